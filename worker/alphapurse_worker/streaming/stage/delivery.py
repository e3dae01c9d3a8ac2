"""Records of one partition on their way to its feed: a single event, as far as Faust can tell."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from faust.types import StreamT

from alphapurse_worker.streaming.stage.claim import UncertainState

# How long a rebalance or a stop waits for a transaction under way.
GRACE_SECONDS = 4.0


class Delivery:
    def __init__(self, work: Callable[[], Awaitable[None]], is_in_transaction: Callable[[], bool]) -> None:
        self._work: Callable[[], Awaitable[None]] | None = work
        self._is_in_transaction = is_in_transaction
        self._deadline: asyncio.Timeout | None = None
        self._ended = asyncio.Event()
        self._error: Exception | None = UncertainState("the agent was cancelled")

    async def process(self) -> None:
        """An error goes to the partition's owner. Faust would log it and go on with the next event."""
        work, self._work = self._work, None  # Faust holds on to each agent's last event
        if work is None:
            return
        try:
            async with asyncio.timeout(None) as self._deadline:
                await work()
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
            self._work = None
            if self._deadline is not None:
                grace = GRACE_SECONDS if self._is_in_transaction() else 0
                self._deadline.reschedule(asyncio.get_running_loop().time() + grace)
            while self._deadline is not None:
                with suppress(asyncio.CancelledError):
                    await self._ended.wait()
            raise
        if self._error is not None:
            raise self._error


async def process_deliveries(batches: StreamT[Delivery]) -> None:
    """The Faust agent. Several run side by side; a partition's next batch is fetched only after its last."""
    async for batch in batches:
        await batch.process()
