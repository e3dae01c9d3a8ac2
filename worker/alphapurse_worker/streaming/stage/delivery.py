"""What one fetch brought from one partition: a single event, as far as Faust can tell."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from faust.types import StreamT

from alphapurse_worker.streaming.codec.records import unpack
from alphapurse_worker.streaming.faust_hooks.reader import Fetched
from alphapurse_worker.streaming.stage.claim import COMMIT_SECONDS, Feed, UncertainState

# How long a rebalance or a stop waits for a transaction under way.
GRACE_SECONDS = 4.0
# A batch under way takes about its unpacked size, and this much more for each event.
_BYTES_AN_EVENT = 700


class Delivery:
    def __init__(self, feed: Feed, fetched: Fetched) -> None:
        self._feed = feed
        self.is_withdrawn = False
        self.memory = 0
        self._fetched = fetched
        self._deadline: asyncio.Timeout | None = None
        self._ended = asyncio.Event()
        self._error: Exception | None = UncertainState("the agent was cancelled")

    async def process(self) -> None:
        records = unpack(self._fetched.data, self._feed.offset, self._fetched.aborted)
        self.memory = int(records.sizes.sum()) + _BYTES_AN_EVENT * len(records)
        del self._fetched  # Faust holds on to each agent's last event
        await self._feed.process(records)

    @asynccontextmanager
    async def processing(self) -> AsyncIterator[None]:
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


async def process_deliveries(batches: StreamT[Delivery]) -> None:
    """The Faust agent. Several run side by side; a partition's next batch is fetched only after its last."""
    async for batch in batches:
        if not batch.is_withdrawn:
            async with batch.processing():
                await batch.process()
