"""An event's way through the worker: decode, weigh, decide, commit."""

import time
from dataclasses import dataclass

from alphapurse_worker.streaming.client.models_topic import ModelsTopic
from alphapurse_worker.streaming.codec.batches import now_ms
from alphapurse_worker.streaming.codec.records import Records
from alphapurse_worker.streaming.monitoring.worker import WorkerMonitor
from alphapurse_worker.streaming.worker.deciding import Processor
from alphapurse_worker.streaming.worker.transaction import Partition


@dataclass
class Agent:
    """The worker's `Feed` for one restored partition."""

    partition: Partition
    processor: Processor
    models: ModelsTopic
    monitor: WorkerMonitor

    @property
    def offset(self) -> int:
        return self.partition.position.offset

    async def process(self, records: Records) -> None:
        started = time.monotonic()
        partition = self.partition

        checkpoint = self.models.log.in_force  # read once, so that a swap falls between batches
        done = self.processor.process(
            partition.number, records, partition.table.get_many, checkpoint, now_ms()
        )
        await partition.commit(
            partition.position.after(records), done.changes, done.decisions, done.dead_letters
        )

        self.monitor.committed(partition.number, done, time.monotonic() - started)
