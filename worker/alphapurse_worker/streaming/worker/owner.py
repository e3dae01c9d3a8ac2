"""One task for each assigned partition: fence, restore, then fetch and hand over a batch at a time.

A task that meets trouble with Kafka never goes on from memory. It drops the partition and claims it again,
once the coordinator has confirmed that it is still this worker's: a zombie must not fence its successor.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

from aiokafka import errors

from alphapurse_worker.streaming.client import AccessDenied, Connection, Topics
from alphapurse_worker.streaming.client.plain_errors import plain_error
from alphapurse_worker.streaming.client.topic_setup import TopicSetup
from alphapurse_worker.streaming.faust_hooks.app import BatchApp
from alphapurse_worker.streaming.faust_hooks.reader import Reader
from alphapurse_worker.streaming.faust_hooks.store import BatchTable, Shard
from alphapurse_worker.streaming.faust_hooks.writer import Writer
from alphapurse_worker.streaming.monitoring.worker import WorkerMonitor
from alphapurse_worker.streaming.worker.delivery import Delivery
from alphapurse_worker.streaming.worker.fetch_size import largest_fetch, next_fetch
from alphapurse_worker.streaming.worker.recovery import Recovery
from alphapurse_worker.streaming.worker.refusals import Refusal
from alphapurse_worker.streaming.worker.repeats import WINDOW_PREFIX
from alphapurse_worker.streaming.worker.transaction import Partition, UncertainState
from alphapurse_worker.streaming.worker.watchdog import Watchdog

log = logging.getLogger(__name__)

_IDLE_POLL_SECONDS = 4.0
# A transaction costs the same however few events it holds, so a trickle is gathered for this long.
_BATCH_INTERVAL_SECONDS = 0.04
_RETRY_SECONDS = 0.25


@dataclass
class Owner:
    app: BatchApp
    table: BatchTable
    connection: Connection
    topics: Topics
    layout: TopicSetup
    skip_expired: bool
    monitor: WorkerMonitor
    watchdog: Watchdog
    fail: Callable[[BaseException], None]
    _tasks: dict[int, asyncio.Task[None]] = field(default_factory=dict)
    _is_closed: bool = False

    async def assigned(self, partitions: set[int], generation: int) -> None:
        await self.revoked()
        if self._is_closed:
            return
        log.info("Joined the group", extra={"partitions": sorted(partitions)})
        self.monitor.assigned(partitions)
        self.watchdog.watch(partitions)
        for number in partitions:
            self._tasks[number] = asyncio.create_task(self._keep(number, generation))

    async def revoked(self) -> None:
        """Returns once the batches under way have been committed, or given up."""
        tasks = dict(self._tasks)
        # Once is not enough: aiokafka swallows a cancellation here and there.
        while running := [task for task in tasks.values() if task.cancel()]:
            await asyncio.wait(running, timeout=_RETRY_SECONDS)
        self._tasks.clear()
        self.monitor.revoked(tasks)

    async def close(self) -> None:
        self._is_closed = True
        await self.revoked()

    async def _keep(self, number: int, generation: int) -> None:
        try:
            while True:
                try:
                    await self._hold(number, generation)
                except (errors.KafkaError, UncertainState, TimeoutError) as error:
                    _raise_if_lasting(error)
                    self.monitor.restoring(number, 0)
                    self.watchdog.failed(number, error)
                except Refusal:
                    # To a worker that has lost the partition, its successor's records look like damage.
                    if await self.app.group.is_member(generation):
                        raise
                await asyncio.sleep(_RETRY_SECONDS)
        except Exception as error:
            self.fail(error)

    async def _hold(self, number: int, generation: int) -> None:
        """Fence, restore and feed the agent. Returns only if the assignment can't be confirmed."""
        topics, options, group = self.topics, self.connection.client_options(), self.app.group
        started = time.monotonic()
        if not await group.is_member(generation):
            return
        async with Writer(options, f"{topics.app}-{topics.hypotheses}-{number}") as writer:
            # Asked again, so that whoever is given the partition next is sure to fence this writer.
            if not await group.is_member(generation):
                return
            async with Reader(options) as reader:
                with self.table.store.open(number, len(self._tasks)) as shard:
                    partition = await self._restore(number, writer, reader, shard, started)
                    await self._feed(partition, reader)

    async def _restore(
        self, number: int, writer: Writer, reader: Reader, shard: Shard, started: float
    ) -> Partition:
        def on_progress(records_left: int) -> None:
            self.watchdog.progressed(number)
            self.monitor.restoring(number, records_left)

        topics, size = self.topics, largest_fetch(len(self._tasks))
        group_offset = await self.app.group.committed_offset(topics.hypotheses, number)
        recovery = Recovery(number, topics, reader, shard, group_offset, size, self.skip_expired, on_progress)
        partition = await recovery.run(writer, self.layout.max_message_bytes(topics.changelog))
        with closing(shard.items(below=WINDOW_PREFIX)) as states:
            await self.monitor.restored(number, time.monotonic() - started, states)
        seconds, offset = round(time.monotonic() - started, 2), partition.position.offset
        log.info("Restored a partition", extra={"partition": number, "offset": offset, "seconds": seconds})
        return partition

    async def _feed(self, partition: Partition, reader: Reader) -> None:
        topic, number = self.topics.hypotheses, partition.number
        largest = largest_fetch(len(self._tasks))
        size, wait = largest // 8, 0.0  # the first answer comes at once, so that the lag is known
        while True:
            offset = partition.position.offset
            fetched = await reader.fetch(topic, number, offset, size, wait)
            wait, began = _IDLE_POLL_SECONDS, time.monotonic()
            if fetched.data:
                self.monitor.polled(number, fetched.end - offset)
                batch = Delivery(partition, fetched)
                await self.app.deliver(topic, number, offset, batch)
                await batch.committed()
                size = next_fetch(largest, len(fetched.data), batch.memory)
            self.monitor.polled(number, fetched.end - partition.position.offset)
            self.watchdog.progressed(number)
            if partition.position.offset >= fetched.end:
                await asyncio.sleep(max(began + _BATCH_INTERVAL_SECONDS - time.monotonic(), 0))


def _raise_if_lasting(error: Exception) -> None:
    """Trying again can't mend a missing permission, or a topic whose size limit has been lowered."""
    for cause in (error, error.__cause__):
        too_large = isinstance(cause, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError)
        if cause and (too_large or isinstance(plain_error(cause), AccessDenied)):
            raise plain_error(cause) from error
