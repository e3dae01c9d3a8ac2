"""Plain, blocking access to a broker. Records go through librdkafka, as another program's would."""

import asyncio
import contextlib
import json
import time

import confluent_kafka
import psutil
from aiokafka import AIOKafkaConsumer, TopicPartition

from alphapurse_worker.streaming.client import Connection, Topics
from alphapurse_worker.streaming.client.cluster import Cluster
from alphapurse_worker.streaming.client.stopping import stop_client
from alphapurse_worker.streaming.client.topic_setup import ensure_topics


def on_cluster(broker, ask):
    """The result of `await ask(cluster)`. `broker` is an address or a Connection."""

    async def run():
        async with Cluster(Connection(broker) if isinstance(broker, str) else broker) as cluster:
            return await ask(cluster)

    return asyncio.run(run())


def create_topics(broker, app, partitions=1):
    topics = Topics.of(app)
    on_cluster(broker, lambda cluster: ensure_topics(cluster, topics, partitions))
    return topics


def produce(broker, topic, records, **settings):
    """Send (key, value) or (key, value, partition) tuples and wait for them. A dict goes as JSON."""
    on_cluster(broker, lambda cluster: cluster.wait_for_topic(topic, timeout=60))
    producer = confluent_kafka.Producer({"bootstrap.servers": broker, "enable.idempotence": True, **settings})
    failures = []
    for count, (key, value, *partition) in enumerate(records, 1):
        producer.produce(
            topic,
            json.dumps(value) if isinstance(value, dict) else value,
            key,
            *partition,
            on_delivery=lambda error, _record: error and failures.append(error),
        )
        if count % 20_000 == 0:
            producer.flush(60)
    assert producer.flush(60) == 0
    assert not failures


def open_consumer(connection, **options):
    options |= {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    return AIOKafkaConsumer(**connection.client_options() | {"client_id": "judge"}, **options)


def read_records(broker, topic):
    """Every committed record that the topic has now, by aiokafka's own consumer and not the product's."""

    async def read(cluster):
        await cluster.require(topic)
        starts, ends = await cluster.start_offsets(topic), await cluster.end_offsets(topic)
        records = []
        if starts == ends:
            return records
        consumer = open_consumer(cluster.connection, fetch_max_wait_ms=10)
        async with contextlib.AsyncExitStack() as running, asyncio.timeout(600):
            running.push_async_callback(stop_client, consumer)
            await consumer.start()
            for number, end in ends.items():
                consumer.assign([partition := TopicPartition(topic, number)])
                consumer.seek(partition, starts[number])
                while await consumer.position(partition) < end:
                    fetched = await consumer.getmany(timeout_ms=20)
                    records += [record for record in fetched.get(partition, ()) if record.offset < end]
        return records

    return on_cluster(broker, read)


def read_json(broker, topic):
    return [json.loads(record.value) for record in read_records(broker, topic)]


def wait_until(condition, what, timeout=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.2)
    return value


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
