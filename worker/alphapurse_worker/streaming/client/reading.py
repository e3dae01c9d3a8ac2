"""Reading committed records, outside any consumer group."""

import contextlib
import time
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from alphapurse_worker.streaming.client.cluster import Cluster
from alphapurse_worker.streaming.client.connection import Connection
from alphapurse_worker.streaming.client.errors import BrokerUnreachable
from alphapurse_worker.streaming.client.stopping import stop_client

_STALL_SECONDS = 60.0


@contextlib.asynccontextmanager
async def open_reader(
    connection: Connection, starts: Mapping[TopicPartition, int], **options: Any
) -> AsyncIterator[AIOKafkaConsumer]:
    """A consumer of these partitions, which must exist, from these offsets."""
    options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", **options}
    consumer = AIOKafkaConsumer(**connection.client_options(), enable_auto_commit=False, **options)
    try:
        await consumer.start()
        consumer.assign(list(starts))
        for partition, offset in starts.items():
            consumer.seek(partition, offset)
        yield consumer
    finally:
        await stop_client(consumer)


async def read_to_end(
    cluster: Cluster,
    topic: str,
    starts: Mapping[int, int] | None = None,
    ends: Mapping[int, int] | None = None,
) -> AsyncGenerator[list[ConsumerRecord]]:
    """Yield lists of one partition's records, in order, up to the end that the topic has now.

    `starts` picks partitions and their first offsets; `ends` gives the offsets to stop before.
    """
    await cluster.require(topic)
    earliest = await cluster.start_offsets(topic)
    ends = await cluster.end_offsets(topic) if ends is None else ends
    positions = {
        TopicPartition(topic, partition): max(start, earliest[partition])
        for partition, start in (earliest if starts is None else starts).items()
        if max(start, earliest[partition]) < ends.get(partition, 0)
    }
    if not positions:
        return
    async with open_reader(cluster.connection, positions, fetch_max_wait_ms=50) as consumer:
        moved = time.monotonic()
        while positions:
            fetched = await consumer.getmany(*positions, timeout_ms=50)
            for partition, before in list(positions.items()):
                end = ends[partition.partition]
                if records := [record for record in fetched.get(partition, ()) if record.offset < end]:
                    yield records
                # The position, not the last record, since markers and aborted records take offsets too.
                positions[partition] = await consumer.position(partition)
                if positions[partition] != before:
                    moved = time.monotonic()
                if positions[partition] >= end:
                    consumer.pause(partition)
                    del positions[partition]
            if time.monotonic() - moved > _STALL_SECONDS:
                raise BrokerUnreachable(
                    f"Nothing came from {topic} for {_STALL_SECONDS:.0f} s, short of its end. "
                    "Check the brokers and the network."
                )
