"""What one fetch brought from one partition: a single event, as far as Faust can tell."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from alphapurse_worker.streaming.codec.records import Records, unpack
from alphapurse_worker.streaming.faust_hooks.reader import Fetched
from alphapurse_worker.streaming.worker.transaction import COMMIT_SECONDS, Partition, UncertainState

# How long a rebalance or a stop waits for a transaction under way.
GRACE_SECONDS = 4.0
# A batch under way takes about its unpacked size, and this much more for each event.
_BYTES_AN_EVENT = 700


class Delivery:
    def __init__(self, partition: Partition, fetched: Fetched) -> None:
        self.partition = partition
        self.is_withdrawn = False
        self.memory = 0
        self._fetched = fetched
        self._deadline: asyncio.Timeout | None = None
        self._ended = asyncio.Event()
        self._error: Exception | None = UncertainState("the agent was cancelled")

    def unpack(self) -> Records:
        records = unpack(self._fetched.data, self.partition.position.offset, self._fetched.aborted)
        self.memory = int(records.sizes.sum()) + _BYTES_AN_EVENT * len(records)
        del self._fetched  # Faust holds on to each agent's last event
        return records

    @asynccontextmanager
    async def deciding(self) -> AsyncIterator[None]:
        """An error goes to the partition's owner. Faust would log it and go on with the next event."""
        try:
            async with asyncio.timeout(COMMIT_SECONDS) as self._deadline:
                yield
            self._error = None
        except Exception as error:
            self._error = error
        finally:
            self._deadline = None
            self._ended.set()

    async def committed(self) -> None:
        """Wait for the agent. If cancelled, return only once the agent has let go of the partition."""
        try:
            await self._ended.wait()
        except asyncio.CancelledError:
            self.is_withdrawn = True
            if self._deadline is not None and not self._deadline.expired():
                self._deadline.reschedule(asyncio.get_running_loop().time() + GRACE_SECONDS)
            while self._deadline is not None:
                with suppress(asyncio.CancelledError):
                    await self._ended.wait()
            raise
        if self._error is not None:
            raise self._error
