"""Kafka in a container, for machines where Docker runs."""

import contextlib

from alphapurse_worker.local.broker import free_port
from alphapurse_worker.local.broker.jars import kafka_version
from alphapurse_worker.local.broker.properties import node_properties

# Kafka's own default, which the local broker turns off. No command may set it off by accident.
PROPERTIES = {"auto.create.topics.enable": "true", "log.cleaner.backoff.ms": 500}


def docker_runs():
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextlib.contextmanager
def kafka_container():
    """Gives the address of the local broker's release of Kafka, with the same settings."""
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    port = free_port()
    properties = node_properties(1, port, {1: 9093}, {}) | PROPERTIES
    properties["listeners"] = f"PLAINTEXT://:{port},CONTROLLER://127.0.0.1:9093"
    container = DockerContainer(f"apache/kafka:{kafka_version()}").with_bind_ports(port, ("127.0.0.1", port))
    for name, value in properties.items():
        container.with_env(f"KAFKA_{name.upper().replace('.', '_')}", str(value))
    with container.waiting_for(LogMessageWaitStrategy("Kafka Server started")):
        yield f"127.0.0.1:{port}"
