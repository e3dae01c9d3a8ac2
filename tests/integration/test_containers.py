"""Each container's command and environment, run for real. Only addresses and paths are replaced."""

import contextlib
import json
import re
import subprocess
import sys

import pytest

from alphapurse_worker.local.broker import LocalBroker, free_port
from tests.support.kafka import on_cluster, produce
from tests.support.manifests import COMPOSE, containers
from tests.support.processes import Process

pytestmark = pytest.mark.slow

COUNTERS = {
    "worker": "alphapurse_tests_total",
    "trainer": "alphapurse_trainer_decisions_total",
    "intake": "alphapurse_intake_events_total",
}


@pytest.fixture(scope="module")
def compose_kafka(tmp_path_factory):
    """The local broker, with the settings that Compose gives to its Kafka."""
    directory = tmp_path_factory.mktemp("compose")
    ports = {port: free_port() for port in (9092, 19092, 9093)}
    properties = {}
    for variable, value in COMPOSE["services"]["kafka"]["environment"].items():
        for port, replacement in ports.items():
            value = value.replace(f":{port}", f":{replacement}")
        name = variable.removeprefix("KAFKA_").lower().replace("_", ".")
        properties[name] = value.replace("kafka:", "127.0.0.1:").replace("://:", "://127.0.0.1:")
    del properties["log.dirs"]
    with LocalBroker(ports[9092], directory, properties=properties) as broker:
        yield broker.address, f"127.0.0.1:{ports[19092]}"


@pytest.mark.parametrize("platform", ["image", "compose", "kubernetes"])
def test_the_containers_come_up_and_do_their_work(platform, compose_kafka, app, tmp_path, monkeypatch):
    from_host, internal = compose_kafka
    on_cluster(from_host, lambda cluster: cluster.ensure_topic(f"{app}-results", 1))
    processes = {}
    with contextlib.ExitStack() as running:
        for name, (arguments, environment) in containers().items():
            if name.startswith(platform):
                for variable, value in (
                    environment | {"ALPHAPURSE_BROKER": internal, "ALPHAPURSE_APP": app}
                ).items():
                    monkeypatch.setenv(variable, value)
                arguments = [word.replace("/var/lib/alphapurse", str(tmp_path)) for word in arguments]
                arguments = [f"{app}-results" if word == "results" else word for word in arguments]
                # Process adds an --http on loopback, and the last one given wins.
                processes[arguments[0]] = process = Process(arguments, tmp_path / f"{name}.log")
                running.callback(process.kill)
        for name, process in processes.items():
            process.wait_until_ready()
            check = COMPOSE["services"][name]["healthcheck"]["test"][-1]
            check = re.sub("946[456]", str(process.port), check)
            subprocess.run([sys.executable, "-c", check], check=True)
        topic = "results" if "intake" in processes else "hypotheses"
        produce(from_host, f"{app}-{topic}", [("k", {"p": 0.5, "p_value": 0.5, "team": "k"})])
        for name, process in processes.items():
            process.wait_until(
                lambda each=process, name=name: each.metric(COUNTERS[name]) == 1, "it had the event"
            )
            assert process.terminate() == 0
            assert all(json.loads(line)["level"] == "info" for line in process.log.splitlines())
