import pytest

from alphapurse.errors import AlphapurseError
from alphapurse_worker.streaming.client import Topics
from alphapurse_worker.streaming.client.topic_setup import ensure_topics
from tests.support.kafka import on_cluster


def lay_out(broker, topics, existing, partitions, settings, replicas=None):
    async def run(cluster):
        await cluster.ensure_topic(existing, partitions, settings=settings)
        return await ensure_topics(cluster, topics, 2, replicas)

    return on_cluster(broker, run)


def test_the_topics_follow_an_input_that_exists(broker, app):
    topics = Topics.of(app)
    layout = lay_out(broker, topics, topics.hypotheses, 3, {"max.message.bytes": "3000000"})
    assert layout.partitions == on_cluster(broker, lambda cluster: cluster.require(topics.changelog)) == 3
    assert min(map(layout.max_message_bytes, (topics.decisions, topics.dead_letters))) > 3_000_000


@pytest.mark.parametrize(
    ("role", "partitions", "policy", "refusal"),
    [
        ("decisions", 1, "delete", "partition counts differ"),
        ("changelog", 2, "compact,delete", "compact alone"),
        ("decisions", 2, "compact", "is compacted"),
        ("dead_letters", 2, "compact,delete", "is compacted"),
    ],
)
def test_a_topic_that_would_lose_records_is_refused(broker, app, role, partitions, policy, refusal):
    topics = Topics.of(app)
    with pytest.raises(AlphapurseError, match=refusal):
        lay_out(broker, topics, getattr(topics, role), partitions, {"cleanup.policy": policy})


def test_more_replicas_than_brokers_is_refused_in_the_brokers_words(broker, app):
    topics = Topics.of(app)
    with pytest.raises(AlphapurseError, match="eplication factor"):
        lay_out(broker, topics, topics.hypotheses, 1, {}, replicas=99)
