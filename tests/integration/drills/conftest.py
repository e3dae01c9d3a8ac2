import itertools

import pytest

from tests.support.kafka import create_topics, produce
from tests.support.processes import Deployment
from tests.support.promise import make_events, wait_until_caught_up
from tests.support.tampering import Tamperer


@pytest.fixture
def topics(broker, app):
    return create_topics(broker, app, partitions=2)


@pytest.fixture
def deployment(broker, app, topics, tmp_path):
    with Deployment(broker, app, tmp_path) as running:
        yield running


@pytest.fixture
def tamper(broker):
    return Tamperer(broker)


@pytest.fixture
def send(broker, topics):
    """`send(count)` sends the next events of one seeded stream."""
    events = make_events(seed=1)
    return lambda count: produce(broker, topics.hypotheses, itertools.islice(events, count))


@pytest.fixture
def work_off(broker, app, deployment):
    """`work_off(*options)` runs a worker until it has decided all there is, and stops it."""

    def run(*options, **settings):
        worker = deployment.worker(*options, **settings).wait_until_ready()
        wait_until_caught_up(broker, app)
        assert worker.terminate() == 0
        return worker

    return run
