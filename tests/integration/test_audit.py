"""`alphapurse audit` on a real broker, after a real worker."""

import json
import uuid

import confluent_kafka
import pytest
from click.testing import CliRunner
from confluent_kafka.admin import AdminClient

from alphapurse_worker.cli.main import main
from alphapurse_worker.streaming.client.models_topic import ModelsTopic
from tests.support.kafka import create_topics, on_cluster, produce, read_records, wait_until
from tests.support.processes import Deployment
from tests.support.wire import stream, trained_checkpoint

SUMMARY = "600 decisions, 1 dead letters, 5 events not yet decided"


@pytest.fixture(scope="module")
def topics(broker, tmp_path_factory):
    """600 events decided with a model, a dead letter, an aborted event, and 5 that came too late."""
    directory = tmp_path_factory.mktemp("audit")
    topics = create_topics(broker, f"audit-{uuid.uuid4().hex[:12]}", partitions=2)

    async def publish(cluster):
        async with ModelsTopic(cluster, topics.models) as models:
            await models.publish(trained_checkpoint(), {0: 20, 1: 20})

    on_cluster(broker, publish)
    aborting = confluent_kafka.Producer({"bootstrap.servers": broker, "transactional.id": topics.app})
    aborting.init_transactions(60)
    aborting.begin_transaction()
    aborting.produce(topics.hypotheses, b'{"p":0}', b"k0", 0)
    aborting.flush(60)
    aborting.abort_transaction(60)
    events = [(record.key, record.value, record.key[-1] % 2) for record in stream(605, keys=4)]
    produce(broker, topics.hypotheses, [(b"k0", b"garbage", 0), *events[:600]])
    with Deployment(broker, topics.app, directory) as deployment:
        worker = deployment.worker()
        worker.wait_until(lambda: worker.metric("alphapurse_tests_total") == 600, "the decisions")
        assert worker.terminate() == 0
    produce(broker, topics.hypotheses, events[600:])
    return topics


def audit(broker, topics, *options):
    result = CliRunner().invoke(main, ["audit", "--broker", broker, "--app", topics.app, *options])
    return result.exit_code, result.output.splitlines()


def copy_of_decisions(broker, topics, app, edit):
    """`edit` changes the list of partition 0's decisions."""
    decisions = [[], []]
    for record in read_records(broker, topics.decisions):
        decisions[record.partition].append(json.loads(record.value))
    edit(decisions[0])
    name = create_topics(broker, app, partitions=2).decisions
    produce(broker, name, [(d["key"].encode(), d, d["partition"]) for d in decisions[0] + decisions[1]])
    return name


def test_a_sound_history_passes(broker, topics):
    assert {json.loads(record.value)["model"] for record in read_records(broker, topics.decisions)} == {0, 1}
    assert audit(broker, topics) == (0, [f"{SUMMARY}: no faults"])


def test_it_names_what_is_missing_doubled_and_different(broker, topics, app):
    expected = {}

    def edit(decisions):
        decisions[50]["level"] *= 1.001
        decisions.append(decisions[70])
        expected.update(different=decisions[50], doubled=decisions[70], missing=decisions.pop(-2))

    code, lines = audit(broker, topics, "--decisions-topic", copy_of_decisions(broker, topics, app, edit))
    assert (code, len(lines)) == (1, 4)
    for fault, decision in expected.items():
        where = f"partition 0 offset {decision['offset']} key {decision['key']!r} id {decision['id']}"
        assert any(line.startswith(f"{fault}: {where}: ") for line in lines)


def test_it_says_what_retention_has_removed(broker, topics, app):
    name = copy_of_decisions(broker, topics, app, lambda decisions: None)
    admin = AdminClient({"bootstrap.servers": broker})
    for deleted in admin.delete_records([confluent_kafka.TopicPartition(name, 0, 100)]).values():
        deleted.result(60)
    wait_until(lambda: len(read_records(broker, name)) == 500, "the deletion")
    code, lines = audit(broker, topics, "--decisions-topic", name)
    assert code == 0
    assert any(line.startswith("not checked in full: 100 events") and "retention" in line for line in lines)


def test_an_unknown_app_is_bad_usage(broker, app):
    result = CliRunner().invoke(main, ["audit", "--broker", broker, "--app", app])
    assert (result.exit_code, "no topic" in result.output) == (2, True)
