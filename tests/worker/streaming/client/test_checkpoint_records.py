import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from alphapurse.errors import InputError
from alphapurse.weights import Checkpoint
from alphapurse_worker.streaming.client.checkpoint_records import (
    CHECKPOINT,
    PIN,
    UNPIN,
    ModelLog,
    model_record,
)
from tests.support.wire import trained_checkpoint


def apply(log, record):
    log.apply(SimpleNamespace(offset=log.position, **record._asdict()))
    return log.in_force and log.in_force.version


def version(number):
    return trained_checkpoint().stamped(version=number)


def test_a_pin_holds_against_checkpoints_and_withdrawals_until_it_is_lifted():
    log = ModelLog()
    assert apply(log, model_record(CHECKPOINT, version(1))) == 1
    assert apply(log, model_record(CHECKPOINT, Checkpoint(2))) is None
    assert apply(log, model_record(PIN, version(1))) == 1
    assert apply(log, model_record(CHECKPOINT, Checkpoint(3))) == 1
    assert apply(log, model_record(CHECKPOINT, version(4))) == 1
    assert apply(log, model_record(PIN)) is None
    assert apply(log, model_record(UNPIN)) == 4


@pytest.mark.parametrize(
    ("key", "change", "reason"),
    [
        (CHECKPOINT, {}, "not above the latest"),
        (CHECKPOINT, {"value": None}, "checkpoint"),
        (None, {"value": b"garbage", "headers": [("format", None)]}, "checkpoint"),
        (PIN, {"value": b"garbage"}, "checkpoint"),
        (PIN, {"headers": [("format", b"2")]}, "upgrade"),
    ],
)
def test_a_bad_record_changes_nothing(key, change, reason):
    log = ModelLog()
    apply(log, model_record(CHECKPOINT, version(2)))
    with pytest.raises(InputError, match=reason):
        apply(log, model_record(key, version(1))._replace(**change))
    assert (log.in_force.version, log.pin, log.position) == (2, None, 2)


def test_records_of_format_1_still_read():
    log, seen = ModelLog(), []
    for offset, line in enumerate(Path(__file__).with_name("models_topic_v1.jsonl").read_text().splitlines()):
        key, value, headers = json.loads(line)
        headers = [(name, text.encode()) for name, text in headers.items()]
        log.apply(
            SimpleNamespace(offset=offset, key=key.encode(), value=bytes.fromhex(value), headers=headers)
        )
        seen.append((log.latest_version, log.pin and log.pin.version))
    assert seen == [(1, None), (1, 1), (2, 1), (2, 0), (2, None)]
    assert log.latest.offsets == {0: 70}
