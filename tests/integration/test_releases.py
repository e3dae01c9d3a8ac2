"""The warning about releases of Kafka that break transactions."""

import pytest

from alphapurse_worker.streaming.client.cluster import Cluster
from alphapurse_worker.streaming.client.releases import warn_of_unsafe_release
from tests.support.kafka import on_cluster

DESCRIBE_LOG_DIRS = 35


def test_the_broker_tells_the_versions_of_its_requests(broker):
    assert on_cluster(broker, lambda cluster: cluster.request_versions())[DESCRIBE_LOG_DIRS] >= 1


@pytest.mark.parametrize(
    ("versions", "is_warned"),
    [
        pytest.param({DESCRIBE_LOG_DIRS: 4}, False, id="4.2"),
        pytest.param({DESCRIBE_LOG_DIRS: 5}, True, id="4.3"),
        pytest.param({}, False, id="another make"),
    ],
)
def test_only_4_3_and_later_get_the_warning(broker, monkeypatch, caplog, versions, is_warned):
    async def request_versions(_cluster):
        return versions

    monkeypatch.setattr(Cluster, "request_versions", request_versions)
    on_cluster(broker, warn_of_unsafe_release)
    assert ("KAFKA-20734" in caplog.text) == is_warned
