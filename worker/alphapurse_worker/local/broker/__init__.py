"""Apache Kafka on loopback, for trials and tests, with no Docker, system Java or Maven."""

from alphapurse_worker.local.broker.cluster import LocalCluster
from alphapurse_worker.local.broker.node import LocalBroker
from alphapurse_worker.local.broker.ports import free_port
from alphapurse_worker.local.broker.tether import TetheredProcess

__all__ = ["LocalBroker", "LocalCluster", "TetheredProcess", "free_port"]
