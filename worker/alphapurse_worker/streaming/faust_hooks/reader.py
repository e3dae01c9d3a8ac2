"""Reads partitions as raw record batches, from offsets that the caller names.

There is no position here and no buffer, so a rebalance has nothing to discard: each fetch begins
exactly where the caller's committed state ends.
"""

import asyncio
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

log = logging.getLogger(__name__)

_CONSUMER = -1
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_EARLIEST, _LATEST = -2, -1
_RETRY_SECONDS = 0.25


@dataclass(frozen=True)
class Fetched:
    """`aborted` lists (producer id, first offset). Readers of committed records can go up to `end`."""

    data: bytes
    aborted: list[tuple[int, int]]
    end: int


class Reader:
    """Waits out a change of leader for as long as it takes: the caller sets the deadline."""

    def __init__(self, client_options: Mapping[str, Any]) -> None:
        self._client = AIOKafkaClient(**client_options, request_timeout_ms=15_000)

    async def __aenter__(self) -> Self:
        try:
            await self._client.bootstrap()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *error: object) -> None:
        await asyncio.shield(self._client.close())

    async def partition_count(self, topic: str) -> int:
        return len(await self._client._wait_on_metadata(topic))

    async def first_offset(self, topic: str, partition: int) -> int:
        return await self._list_offset(topic, partition, _EARLIEST)

    async def end_offset(self, topic: str, partition: int) -> int:
        """The offset after the last record, even if that is in a transaction still open."""
        return await self._list_offset(topic, partition, _LATEST)

    async def stable_offset(self, topic: str, partition: int) -> int:
        """The end for readers of committed records: where the oldest open transaction starts."""
        return await self._list_offset(topic, partition, _LATEST, _READ_COMMITTED)

    async def offset_at(self, topic: str, partition: int, timestamp_ms: int) -> int | None:
        """The offset of the first record with this timestamp or a later one, if there is one."""
        offset = await self._list_offset(topic, partition, timestamp_ms, _READ_COMMITTED)
        return offset if offset >= 0 else None

    async def fetch(self, topic: str, partition: int, offset: int, size: int, wait: float) -> Fetched:
        """About `size` bytes, and at least one whole batch; nothing if none came within `wait` seconds."""
        request = FetchRequest(
            int(wait * 1000), 1, size, _READ_COMMITTED, [(topic, [(partition, offset, size)])]
        )
        answer = await self._ask_leader(topic, partition, request)
        # What lies between the two ends of the answer depends on the protocol's version.
        _high_watermark, stable_offset, *between, data = answer
        aborted = next((field for field in between if isinstance(field, list)), [])
        return Fetched(data or b"", aborted, stable_offset)

    async def _list_offset(
        self, topic: str, partition: int, which: int, isolation: int = _READ_UNCOMMITTED
    ) -> int:
        request = OffsetRequest(_CONSUMER, isolation, [(topic, [(partition, which)])])
        _timestamp, offset = await self._ask_leader(topic, partition, request)
        return int(offset)

    async def _ask_leader(self, topic: str, partition: int, request: Any) -> list[Any]:
        await self._client.add_topic(topic)
        warned = False
        while True:
            try:
                leader = self._client.cluster.leader_for_partition(TopicPartition(topic, partition))
                if leader is None or leader < 0:
                    if topic in self._client.cluster.unauthorized_topics:
                        raise errors.TopicAuthorizationFailedError(topic)
                    raise errors.LeaderNotAvailableError
                response = await self._client.send(leader, request)
                [(_topic, [(_partition, code, *answer)])] = response.topics
                if code:
                    raise errors.for_code(code)(topic)
                return list(answer)
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
                if not warned:
                    log.warning("Can't read partition %d of %s yet: %r", partition, topic, error)
                    warned = True
            await asyncio.sleep(_RETRY_SECONDS)
            await self._client.force_metadata_update()
