"""Several local nodes that replicate to each other, for drills that lose a broker."""

from collections.abc import Mapping
from pathlib import Path
from typing import Self

from alphapurse_worker.local.broker.node import LocalBroker, new_cluster_id
from alphapurse_worker.local.broker.ports import free_port


class LocalCluster:
    """Each of `nodes` can be killed and started again on its own."""

    def __init__(self, size: int, data: Path, *, properties: Mapping[str, object] | None = None) -> None:
        controller_ports = {node: free_port() for node in range(1, size + 1)}
        cluster_id = new_cluster_id()
        self.nodes = [
            LocalBroker(
                None,
                data / f"node-{node}",
                properties=properties,
                node=node,
                controller_ports=controller_ports,
                cluster_id=cluster_id,
            )
            for node in controller_ports
        ]
        self.address = ",".join(node.address for node in self.nodes)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *error: object) -> None:
        self.kill()

    def start(self) -> Self:
        try:
            for node in self.nodes:
                node.launch()
            for node in self.nodes:
                node.wait_until_ready(brokers=len(self.nodes))
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self) -> None:
        """There is no orderly stop: the last nodes would wait for a quorum that has gone."""
        for node in self.nodes:
            node.kill()
