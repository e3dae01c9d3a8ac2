"""An app that the release ran, put back record by record, passes the audit and goes on with its levels."""

import itertools
import json
import shutil

import confluent_kafka
import pytest

from tests.release.specimens import assert_as_released, context_of, read_lines, unpack_specimens
from tests.support.kafka import create_topics, produce, read_json, read_records, wait_until
from tests.support.processes import Deployment
from tests.support.promise import wait_until_caught_up
from tests.support.tampering import Tamperer

# The changelog and the data directory name the input topic, so the app keeps its name.
APP = "shop"


@pytest.fixture
def stored(tmp_path):
    return unpack_specimens(tmp_path)


@pytest.fixture
def topics(broker, stored):
    topics, tamper = create_topics(broker, APP, partitions=2), Tamperer(broker)
    records = json.loads((stored / "topics.json").read_text())
    restore(broker, records)
    status = json.loads((stored / "status.json").read_text())
    offsets = {each["partition"]: each["decided_to"] for each in status["partitions"]}
    tamper.move_group(APP, topics.hypotheses, offsets)
    yield topics
    tamper.delete(topics.feedback, *(f"{APP}-{role}" for role in records))


def restore(broker, records):
    """At the same offsets: where the worker's commit left a marker, a transaction ends here too."""
    plain = confluent_kafka.Producer({"bootstrap.servers": broker, "enable.idempotence": True})
    writer = confluent_kafka.Producer({"bootstrap.servers": broker, "transactional.id": "restore"})
    writer.init_transactions(60)
    commits = {}
    for role, rows in records.items():
        for place, (partition, offset, _, key, value, headers) in _numbered_by_partition(rows):
            headers = [(name, text.encode("latin-1")) for name, text in headers]
            record = (f"{APP}-{role}", value.encode("latin-1"), key.encode("latin-1"), partition)
            if role in ("hypotheses", "models"):
                plain.produce(*record, headers=headers)
            else:
                commits.setdefault(offset - place, []).append((record, headers))
    assert plain.flush(60) == 0
    for _, commit in sorted(commits.items()):
        writer.begin_transaction()
        for record, headers in commit:
            writer.produce(*record, headers=headers)
        writer.commit_transaction(60)

    def places(role):
        return sorted([each.partition, each.offset] for each in read_records(broker, f"{APP}-{role}"))

    wait_until(
        lambda: all(places(role) == [row[:2] for row in rows] for role, rows in records.items()),
        "every record to stand at its old offset",
    )


def _numbered_by_partition(rows):
    for _, partition in itertools.groupby(rows, key=lambda row: row[0]):
        yield from enumerate(partition)


def as_record(event):
    fields = {name: event[name] for name in ("id", "p", "e") if name in event}
    return event["key"], fields | {"context": context_of(event)}


def test_the_releases_app_goes_on_as_it_would_have_and_passes_the_audit(broker, stored, topics):
    before, after = (read_lines((stored / f"{name}.jsonl").read_text()) for name in ("before", "after"))
    # One partition goes on from its directory, and the other from the changelog.
    shutil.rmtree(stored / "data" / "v1" / "tables" / "wealth-1.db")
    with Deployment(broker, APP, stored) as app:
        status = app.run("status", "--json", "--poorest", 100)
        assert_as_released(json.loads(status.stdout), json.loads((stored / "status.json").read_text()))

        repeat = [event for event in before if event["key"] == "main"][-1]
        produce(broker, topics.hypotheses, map(as_record, [repeat, *after]))
        worker = app.worker("--config", stored / "keys.toml", "--repeat-window", 8).wait_until_ready()
        wait_until_caught_up(broker, APP)
        assert worker.get("/healthz")[0] == 200
        assert worker.terminate() == 0
        assert "Rebuilding" not in worker.log

        audit = app.run("audit")
        assert audit.returncode == 0, audit.stdout + audit.stderr
        assert f"{len(before) + len(after)} decisions" in audit.stdout
        assert "not checked in full" not in audit.stdout

    found = {decision["id"]: decision for decision in read_json(broker, topics.decisions)}
    released = read_lines((stored / "app-went-on.jsonl").read_text())
    assert len(released) == len(after)
    # The release was sent other bad events, so its offsets differ.
    assert_as_released([found[each["id"]] | {"offset": each["offset"]} for each in released], released)
    first, *_, last = (each for each in read_records(broker, topics.dead_letters) if each.partition == 0)
    assert dict(first.headers).keys() - {"trace"} <= dict(last.headers).keys()
    assert (json.loads(last.value)["id"], dict(last.headers)["error.reason"]) == (repeat["id"], b"repeated")
