"""A transactional producer that sends batches packed elsewhere, and mends three traps of aiokafka's.

It commits even when a send has failed, so `send` returns only what the broker has confirmed. Its sequence
numbers turn negative after 2³¹ records. And it retries without end, even while being stopped.
"""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.structs import RecordMetadata

from alphapurse_worker.streaming.codec.batches import PackedBatch

SEQUENCE_NUMBERS = 2**31


class Writer:
    """Entering it fences every earlier writer with the same id, and settles their open transaction."""

    def __init__(self, client_options: Mapping[str, Any], transactional_id: str) -> None:
        self._producer = AIOKafkaProducer(**client_options, transactional_id=transactional_id)
        self._producer._txn_manager.increment_sequence_number = self._advance_sequence

    async def __aenter__(self) -> Self:
        try:
            await self._producer.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *error: object) -> None:
        """Drop the connections. An open transaction is left for the next writer to abort."""
        await asyncio.shield(self._close())

    async def begin(self) -> None:
        await self._producer.begin_transaction()

    async def send(
        self, batches: Mapping[tuple[str, int], Sequence[PackedBatch]]
    ) -> dict[tuple[str, int], list[RecordMetadata]]:
        """Send the batches of each (topic, partition) in order, and return where each was written."""
        sends = [asyncio.create_task(self._send_in_order(*place, each)) for place, each in batches.items()]
        try:
            return dict(zip(batches, await asyncio.gather(*sends), strict=True))
        finally:
            for send in sends:
                send.cancel()

    def enlist(self, partition: int, topics: Iterable[str]) -> None:
        """The transaction's markers will go to these topics too, even if it sends them nothing."""
        for topic in topics:
            self._producer._txn_manager.maybe_add_partition_to_txn(TopicPartition(topic, partition))

    async def send_offset(self, group: str, topic: str, partition: int, offset: int) -> None:
        await self._producer.send_offsets_to_transaction({TopicPartition(topic, partition): offset}, group)

    async def commit(self) -> None:
        await self._producer.commit_transaction()

    async def _close(self) -> None:
        self._producer._closed = True
        sender = self._producer._sender.sender_task
        # A cancelled sender waits for its requests in turn, and each further cancellation ends one.
        while sender is not None and sender.cancel():
            await asyncio.wait([sender], timeout=0.01)
        await self._producer.client.close()

    async def _send_in_order(
        self, topic: str, partition: int, batches: Sequence[PackedBatch]
    ) -> list[RecordMetadata]:
        # One at a time costs nothing, since aiokafka keeps only one batch of a partition in flight.
        return [
            await (await self._producer.send_batch(_Builder(batch), topic, partition=partition))
            for batch in batches
        ]

    def _advance_sequence(self, partition: TopicPartition, records: int) -> None:
        numbers = self._producer._txn_manager._sequence_numbers
        numbers[partition] = (numbers[partition] + records) % SEQUENCE_NUMBERS


class _Builder:
    """What aiokafka asks of its own BatchBuilder once a batch is full."""

    def __init__(self, batch: PackedBatch) -> None:
        self._batch = batch
        self._sealed = b""

    def record_count(self) -> int:
        return self._batch.count

    def close(self) -> None:
        """It is closed from the start."""

    def closed(self) -> bool:
        return True

    def _set_producer_state(self, producer_id: int, producer_epoch: int, base_sequence: int) -> None:
        self._sealed = self._batch.seal(producer_id, producer_epoch, base_sequence)

    def _build(self) -> bytes:
        return self._sealed
