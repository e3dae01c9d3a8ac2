"""State that is stale, damaged or contradicted, and that the worker puts right by itself."""

import shutil

import pytest

from alphapurse_worker.local.broker import LocalBroker
from tests.support.kafka import create_topics, produce, read_json, read_records, wait_until
from tests.support.processes import Deployment
from tests.support.promise import Load, assert_promise_kept
from tests.support.tampering import Tamperer


def test_a_stale_or_damaged_directory_and_a_rewound_group(
    broker, app, topics, send, work_off, tamper, tmp_path
):
    send(500)
    work_off()
    shutil.copytree(tmp_path / "data", tmp_path / "stale")
    send(500)
    work_off()

    [damaged] = (tmp_path / "stale").rglob("wealth-1.db")
    (damaged / "CURRENT").write_text("damaged")
    tamper.move_group(app, topics.hypotheses, {0: 0, 1: 17})
    send(500)
    log = work_off(data="stale").log

    assert_promise_kept(broker, app)
    assert "Rebuilding it from the changelog" in log
    assert "rewound to 17" in log


@pytest.mark.slow
def test_keys_keep_their_rule_and_alpha_after_the_group_has_expired(broker, app, topics, work_off, tamper):
    produce(broker, topics.hypotheses, [("old", {"p": 0.5})])
    work_off("--rule", "lord++", "--alpha", 0.1)
    tamper.delete_group(app)
    produce(broker, topics.hypotheses, [("old", {"p": 0.5}), ("new", {"p": 0.5})])
    log = work_off("--rule", "addis", "--alpha", 0.01).log

    decisions = read_json(broker, topics.decisions)
    assert sorted((each["key"], each["index"], each["rule"], each["alpha"]) for each in decisions) == [
        ("new", 1, "addis", 0.01),
        ("old", 1, "lord++", 0.1),
        ("old", 2, "lord++", 0.1),
    ]
    assert "'old' keeps its stored rule" in log


@pytest.mark.slow
def test_a_directory_from_before_a_compaction_or_none_at_all(app, tmp_path):
    eager_cleaner = {"log.cleaner.backoff.ms": 200}
    with (
        LocalBroker(None, tmp_path / "broker", properties=eager_cleaner) as local,
        Deployment(broker := local.address, app, tmp_path) as deployment,
    ):
        topics = create_topics(broker, app, partitions=2)
        Tamperer(broker).configure(
            topics.changelog, {"segment.ms": "500", "min.cleanable.dirty.ratio": "0.01"}
        )

        def is_compacted():
            records = [each for each in read_records(broker, topics.changelog) if each.value]
            return max(record.offset for record in records) > 10 * len(records)

        with Load(broker, topics.hypotheses):
            deployment.worker(data="old").wait_until_deciding().terminate()
            deployment.worker(fault="killed_before_committing").wait()
            worker = deployment.worker().wait_until_deciding()
            wait_until(is_compacted, "a compaction")
            worker.terminate()
            deployment.worker(data="old").wait_until_deciding().terminate()
            deployment.worker(data="new").wait_until_deciding()
        assert_promise_kept(broker, app)
