"""`alphapurse broker` and the local cluster, on brokers of their own."""

import contextlib
import os
import subprocess
import sys

import psutil
import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from alphapurse.errors import UsageError
from alphapurse_worker.local.broker import LocalBroker, LocalCluster, free_port
from tests.support.kafka import create_topics, has_ended, on_cluster, produce, read_json, wait_until
from tests.support.processes import Deployment
from tests.support.streams import as_decisions, scenario_events


@contextlib.contextmanager
def broker_command(port, data):
    command = [sys.executable, "-m", "alphapurse_worker", "broker", "--port", str(port), "--data", data]
    no_java = {**os.environ, "PATH": "", "JAVA_HOME": "/nowhere"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=no_java) as process:
        try:
            assert any(f"ready on 127.0.0.1:{port}" in line for line in process.stderr)
            yield process, [child.pid for child in psutil.Process(process.pid).children()]
        finally:
            process.kill()


@pytest.mark.slow
def test_it_leaves_nothing_behind_and_starts_again_on_its_data(tmp_path):
    data, port = tmp_path / "my dätä", free_port()
    address = f"127.0.0.1:{port}"
    with broker_command(port, data) as (process, children):
        listening = [
            link
            for pid in children
            for link in psutil.Process(pid).net_connections()
            if link.status == "LISTEN"
        ]
        assert {link.laddr.ip.removeprefix("::ffff:") for link in listening} == {"127.0.0.1"}
        on_cluster(address, lambda cluster: cluster.ensure_topic("kept", 1))
        produce(address, "kept", [("k", {"p": 0.5})], **{"enable.idempotence": False})
        with pytest.raises(UsageError, match="Another broker is using"):
            LocalBroker(None, data).start()
        with pytest.raises(UsageError, match="in use"):
            LocalBroker(port, tmp_path / "other").start()
        process.kill()
    wait_until(lambda: all(map(has_ended, children)), "Java to end")

    with broker_command(port, data) as (process, children):
        assert read_json(address, "kept") == [{"p": 0.5}]
        process.terminate()
        assert process.wait(60) == 0
        assert all(map(has_ended, children))


@pytest.mark.slow
def test_topics_take_the_clusters_replication_and_outlive_a_node(tmp_path):
    with LocalCluster(3, tmp_path) as cluster:
        topics = create_topics(cluster.address, "app", partitions=3)
        listed = AdminClient({"bootstrap.servers": cluster.address}).list_topics(timeout=60).topics.values()
        assert {len(each.replicas) for topic in listed for each in topic.partitions.values()} == {3}
        produce(cluster.address, topics.hypotheses, [("k", {"p": 0.5}, number) for number in range(3)])
        cluster.nodes[0].kill()
        assert len(read_json(cluster.address, topics.hypotheses)) == 3


@pytest.mark.slow
def test_a_commit_reaches_a_partition_that_had_no_leader_at_the_time(tmp_path):
    """A test of the locked release: Kafka 4.3.2 fails it (KAFKA-20734)."""
    with LocalCluster(3, tmp_path) as cluster:
        settings = {"bootstrap.servers": cluster.address, "log_level": 0}
        admin, holder = AdminClient(settings), cluster.nodes[-1]
        topic = NewTopic("lone", 1, replica_assignment=[[holder.node]], config={"min.insync.replicas": "1"})
        admin.create_topics([topic])["lone"].result()
        on_cluster(cluster.address, lambda kafka: kafka.wait_for_topic("lone", timeout=60))
        producer = Producer({**settings, "transactional.id": "lone"})
        producer.init_transactions()
        producer.begin_transaction()
        producer.produce("lone", b'{"p": 0.5}')
        assert producer.flush(60) == 0

        holder.stop()
        wait_until(lambda: admin.list_topics("lone", 60).topics["lone"].partitions[0].leader < 0, "no leader")
        producer.commit_transaction(60)
        holder.start()

        assert wait_until(lambda: read_json(cluster.address, "lone"), "the commit to show") == [{"p": 0.5}]


@pytest.mark.slow
def test_the_trainer_outlasts_a_broker_that_is_down_at_its_start_and_later(tmp_path):
    broker = LocalBroker(None, tmp_path / "broker")
    decisions = as_decisions(scenario_events("sparse", 8000, seed=1)[0])
    with Deployment(broker.address, "app", tmp_path) as deployment, contextlib.ExitStack() as running:
        trainer = deployment.trainer("--publish-every", 0)
        running.callback(broker.kill)
        for part in (decisions[:6000], decisions[6000:]):
            trainer.wait_until(lambda: "the broker" in trainer.get("/readyz")[1], "it waited for the broker")
            assert trainer.get("/healthz")[0] == 200
            before = trainer.metric("alphapurse_trainer_published_total")
            produce(broker.start().address, create_topics(broker.address, "app").decisions, part)
            trainer.wait_until(
                lambda before=before: trainer.metric("alphapurse_trainer_published_total") > before,
                "it published",
            )
            broker.kill()
        assert trainer.terminate() == 0
    assert "Traceback" not in trainer.log
