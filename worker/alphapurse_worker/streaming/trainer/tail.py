"""The recent end of a topic. A trainer that is far behind jumps ahead, as only recent tests are fitted."""

import contextlib
from collections.abc import AsyncIterator
from operator import attrgetter

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from alphapurse.training.rows import WINDOW
from alphapurse_worker.streaming.client.cluster import Cluster
from alphapurse_worker.streaming.client.reading import open_reader

_ROUND_RECORDS = 20_000
_ROUND_BYTES = 32 * 2**20


class Tail:
    def __init__(self, cluster: Cluster, topic: str, consumer: AIOKafkaConsumer) -> None:
        self._cluster = cluster
        self._topic = topic
        self._consumer = consumer
        self.lag = 0
        self.skipped = 0

    async def read(self, wait_ms: int) -> list[ConsumerRecord]:
        """A round of records, oldest first. `lag` is then what is left of those that were waiting."""
        ends = await self._cluster.end_offsets(self._topic)
        lags = await self._lags(ends)
        self.skipped = 0
        if (total := sum(lags.values())) > 2 * WINDOW:
            for partition, lag in lags.items():
                skip = lag - lag * WINDOW // total
                self._consumer.seek(partition, await self._consumer.position(partition) + skip)
                self.skipped += skip
        records: list[ConsumerRecord] = []
        size = 0
        while True:
            fetched = await self._consumer.getmany(timeout_ms=500 if any(lags.values()) else wait_ms)
            for batch in fetched.values():
                records += batch
                size += sum(record.serialized_value_size for record in batch)
            lags = await self._lags(ends)
            self.lag = sum(lags.values())
            if not (fetched and self.lag) or len(records) >= _ROUND_RECORDS or size >= _ROUND_BYTES:
                return sorted(records, key=attrgetter("timestamp"))

    async def _lags(self, ends: dict[int, int]) -> dict[TopicPartition, int]:
        return {
            partition: max(ends.get(partition.partition, 0) - await self._consumer.position(partition), 0)
            for partition in self._consumer.assignment()
        }


@contextlib.asynccontextmanager
async def open_tail(cluster: Cluster, topic: str) -> AsyncIterator[Tail]:
    starts = {
        TopicPartition(topic, partition): offset
        for partition, offset in (await cluster.start_offsets(topic)).items()
    }
    async with open_reader(cluster.connection, starts, fetch_max_bytes=8 * 2**20) as consumer:
        yield Tail(cluster, topic, consumer)
