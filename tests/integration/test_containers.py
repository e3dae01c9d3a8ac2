"""Each container's command and environment, run for real. Only addresses and paths are replaced."""

import contextlib
import json
import subprocess
import sys

import pytest

from alphapurse_worker.local.broker import LocalBroker, free_port
from tests.support.kafka import produce
from tests.support.manifests import COMPOSE, containers
from tests.support.processes import Process

pytestmark = pytest.mark.slow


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
    processes = {}
    with contextlib.ExitStack() as running:
        for name, (arguments, environment) in containers().items():
            if name.startswith(platform):
                for variable, value in (
                    environment | {"ALPHAPURSE_BROKER": internal, "ALPHAPURSE_APP": app}
                ).items():
                    monkeypatch.setenv(variable, value)
                arguments = [word.replace("/var/lib/alphapurse", str(tmp_path)) for word in arguments]
                # Process adds an --http on loopback, and the last one given wins.
                processes[arguments[0]] = process = Process(arguments, tmp_path / f"{name}.log")
                running.callback(process.kill)
        for name, process in processes.items():
            process.wait_until_ready()
            check = COMPOSE["services"][name]["healthcheck"]["test"][-1]
            check = check.replace("9464", str(process.port)).replace("9465", str(process.port))
            subprocess.run([sys.executable, "-c", check], check=True)
        produce(from_host, f"{app}-hypotheses", [("k", {"p": 0.5})])
        for name, process in processes.items():
            counter = "alphapurse_tests_total" if name == "worker" else "alphapurse_trainer_decisions_total"
            process.wait_until(
                lambda each=process, counter=counter: each.metric(counter) == 1, "it had the event"
            )
            assert process.terminate() == 0
            assert all(json.loads(line)["level"] == "info" for line in process.log.splitlines())
