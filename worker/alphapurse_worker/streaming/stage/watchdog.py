"""Ends a stage that has stopped making progress. aiokafka would let it retry, alive and idle, for ever."""

import asyncio
import logging
from collections.abc import Iterable

from alphapurse_worker.streaming.client import BrokerUnreachable

log = logging.getLogger(__name__)

_GROUP = -1


class Watchdog:
    """Counts its own ticks and not the clock, so time spent suspended or compiling is no stall."""

    def __init__(self, patience: float, address: str) -> None:
        self._patience = patience
        self._address = address
        self._stalled_seconds = {_GROUP: 0}
        self._failures: dict[int, str] = {}

    def watch(self, partitions: Iterable[int]) -> None:
        """A partition that is kept stays as stalled as it was: endless rebalances are no progress."""
        self._stalled_seconds = {each: self._stalled_seconds.get(each, 0) for each in (_GROUP, *partitions)}

    def in_group(self) -> None:
        self.progressed(_GROUP)

    def progressed(self, partition: int) -> None:
        self._stalled_seconds[partition] = 0
        self._failures.pop(partition, None)

    def failed(self, partition: int, error: Exception) -> None:
        cause = "the transaction timed out" if isinstance(error, TimeoutError) else str(error)
        if self._failures.get(partition) != cause:
            log.warning("Claiming a partition again", extra={"partition": partition, "cause": cause})
        self._failures[partition] = cause

    async def run(self) -> None:
        while True:
            await asyncio.sleep(1)
            self.tick()

    def tick(self) -> None:
        for subject in self._stalled_seconds:
            self._stalled_seconds[subject] += 1
            if self._stalled_seconds[subject] > self._patience:
                raise BrokerUnreachable(self._describe(subject))

    def _describe(self, subject: int) -> str:
        what = "contact with the consumer group" if subject == _GROUP else f"progress on partition {subject}"
        last = f" (last error: {self._failures[subject]})" if subject in self._failures else ""
        return (
            f"Giving up after {self._patience:g} s without {what}{last}. Check Kafka at {self._address} and "
            "start this again; it goes on from its last commit."
        )
