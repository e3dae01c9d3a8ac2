"""The settings of a node that is both broker and controller, sized for a laptop."""

from collections.abc import Mapping

from alphapurse_worker.local.broker.ports import LOOPBACK


def node_properties(
    node: int, port: int, controller_ports: Mapping[int, int], listeners: Mapping[str, int]
) -> dict[str, object]:
    """`listeners` gives the ports of listeners besides PLAINTEXT, by security protocol."""
    ports = {"PLAINTEXT": port, **listeners}
    advertised = ",".join(f"{name}://{LOOPBACK}:{number}" for name, number in ports.items())
    protocols = ",".join(f"{name}:{name}" for name in ports)
    replicas = min(len(controller_ports), 3)
    in_sync = replicas // 2 + 1
    return {
        "process.roles": "broker,controller",
        "node.id": node,
        "controller.quorum.voters": ",".join(
            f"{voter}@{LOOPBACK}:{number}" for voter, number in controller_ports.items()
        ),
        "listeners": f"{advertised},CONTROLLER://{LOOPBACK}:{controller_ports[node]}",
        "advertised.listeners": advertised,
        "controller.listener.names": "CONTROLLER",
        "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
        "auto.create.topics.enable": "false",
        "default.replication.factor": replicas,
        "min.insync.replicas": in_sync,
        "offsets.topic.replication.factor": replicas,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": replicas,
        "transaction.state.log.min.isr": in_sync,
        "transaction.state.log.num.partitions": 1,
        "share.coordinator.state.topic.replication.factor": replicas,
        "share.coordinator.state.topic.min.isr": in_sync,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
        "log.cleaner.dedupe.buffer.size": 8 * 2**20,
    }


def as_text(properties: Mapping[str, object]) -> str:
    return "".join(f"{name}={_escaped(str(value))}\n" for name, value in properties.items())


def _escaped(value: str) -> str:
    # Java reads the file as Latin-1, so anything else in a path must be spelled in UTF-16 units.
    return "".join(
        character
        if " " <= character <= "~" and character != "\\"
        else "\\u" + character.encode("utf-16-be").hex(" ", 2).replace(" ", "\\u")
        for character in value
    )
