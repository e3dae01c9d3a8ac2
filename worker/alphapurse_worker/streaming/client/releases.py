"""A warning about the releases of Kafka whose transactions can't be relied on."""

import logging

from alphapurse_worker.streaming.client.cluster import Cluster

log = logging.getLogger(__name__)

# A broker doesn't tell its release, but 4.3 is the first to take version 5 of this request.
_DESCRIBE_LOG_DIRS = 35
_SINCE_KAFKA_4_3 = 5


async def warn_of_unsafe_release(cluster: Cluster) -> None:
    """Not a refusal, since a release that mends the fault will look the same from here."""
    if (await cluster.request_versions()).get(_DESCRIBE_LOG_DIRS, 0) >= _SINCE_KAFKA_4_3:
        log.warning(
            "Kafka at %s seems to be 4.3 or later. Releases 4.3.0 to 4.4.0 leave a transaction unfinished "
            "if one of its partitions has no leader as it ends (KAFKA-20734), which can lose or repeat "
            "decisions. Use 4.2 or a release that mends it, or run `alphapurse audit` after each outage.",
            cluster.connection.address,
        )
