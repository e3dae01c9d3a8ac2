"""What an operator's slip, or time, can do to an app's topics and group."""

import contextlib

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaException, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
)

from tests.support.kafka import on_cluster, wait_until


class Tamperer:
    def __init__(self, broker):
        self._broker = broker
        self._admin = AdminClient({"bootstrap.servers": broker, "log_level": 0})

    def configure(self, topic, settings):
        entries = [
            ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
            for name, value in settings.items()
        ]
        _finish(
            self._admin.incremental_alter_configs([ConfigResource("topic", topic, None, None, None, entries)])
        )
        wait_until(
            lambda: settings.items() <= self._ask(lambda cluster: cluster.topic_settings(topic)).items(),
            "the new settings",
        )

    def expire(self, topic, below=None):
        """Drop the records below these offsets, by partition; all of them by default."""
        below = below or self._ask(lambda cluster: cluster.end_offsets(topic, committed=False))
        offsets = [TopicPartition(topic, partition, offset) for partition, offset in below.items()]
        _retry(lambda: self._admin.delete_records(offsets))

    def empty_compacted(self, topic):
        self.configure(topic, {"cleanup.policy": "delete"})
        self.expire(topic)
        self.configure(topic, {"cleanup.policy": "compact"})

    def delete(self, *topics):
        _finish(self._admin.delete_topics(list(topics)))

    def recreate(self, topic, partitions, settings=None):
        self.delete(topic)
        wait_until(lambda: not self._ask(lambda cluster: cluster.partition_count(topic)), "the deletion")
        self._ask(lambda cluster: cluster.ensure_topic(topic, partitions, None, settings))

    def grow(self, topics, partitions):
        _finish(self._admin.create_partitions([NewPartitions(topic, partitions) for topic in topics]))
        for topic in topics:
            wait_until(
                lambda topic=topic: self._ask(lambda cluster: cluster.partition_count(topic)) == partitions,
                "the new partitions",
            )

    def move_group(self, group, topic, offsets):
        partitions = [TopicPartition(topic, partition, offset) for partition, offset in offsets.items()]
        request = [ConsumerGroupTopicPartitions(group, partitions)]

        def has_moved():
            # One partition's refusal raises nothing, so the offsets are read back.
            _retry(lambda: self._admin.alter_consumer_group_offsets(request))
            return offsets.items() <= self._ask(lambda cluster: cluster.group_offsets(group, topic)).items()

        wait_until(has_moved, "the group's new offsets")

    def delete_group(self, group):
        _retry(lambda: self._admin.delete_consumer_groups([group]))

    def _ask(self, question):
        return on_cluster(self._broker, question)


def _finish(futures):
    for future in futures.values():
        future.result(60)


def _retry(request):
    """A group refuses changes until its last member has gone."""

    def succeeds():
        with contextlib.suppress(KafkaException):
            _finish(request())
            return True

    wait_until(succeeds, "the broker to accept the change", timeout=30)
