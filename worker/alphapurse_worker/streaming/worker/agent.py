"""The Faust agent, and an event's way through it: decode, weigh, decide, commit."""

import time

from faust.types import StreamT

from alphapurse_worker.streaming.client.models_topic import ModelsTopic
from alphapurse_worker.streaming.monitoring.worker import WorkerMonitor
from alphapurse_worker.streaming.worker.deciding import Processor
from alphapurse_worker.streaming.worker.delivery import Delivery
from alphapurse_worker.streaming.worker.transaction import now_ms


class Agent:
    def __init__(self, processor: Processor, models: ModelsTopic, monitor: WorkerMonitor) -> None:
        self._processor = processor
        self._models = models
        self._monitor = monitor

    async def decide(self, batches: StreamT[Delivery]) -> None:
        """Several of these run side by side. A partition's next batch is fetched only after its last."""
        async for batch in batches:
            if not batch.is_withdrawn:
                async with batch.deciding():
                    await self._decide(batch)

    async def _decide(self, batch: Delivery) -> None:
        started = time.monotonic()
        partition = batch.partition

        records = batch.unpack()
        checkpoint = self._models.log.in_force  # read once, so that a swap falls between batches
        done = self._processor.process(
            partition.number, records, partition.table.get_many, checkpoint, now_ms()
        )
        await partition.commit(
            partition.position.after(records), done.changes, done.decisions, done.dead_letters
        )

        self._monitor.committed(partition.number, done, time.monotonic() - started)
