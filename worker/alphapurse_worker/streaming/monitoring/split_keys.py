"""Noticing a key that lives on two partitions, and so has two budgets."""

import logging

from alphapurse_worker.streaming.logs import LogBudget

log = logging.getLogger(__name__)

_REMEMBERED_KEYS = 200_000
_COUNTED_KEYS = 10_000


class SplitKeys:
    def __init__(self) -> None:
        # By hash, as keys may be long.
        self._partition_of: dict[int, int] = {}
        self._found: set[int] = set()
        self._lines = LogBudget()

    def __len__(self) -> int:
        return len(self._found)

    def see(self, key: str, partition: int) -> None:
        if len(self._partition_of) >= _REMEMBERED_KEYS:
            self._partition_of.clear()
        self._partition_of.setdefault(hash(key), partition)
        self.check(key, partition)

    def check(self, key: str, partition: int) -> None:
        if (first := self._partition_of.get(hash(key), partition)) != partition:
            self.report(key, first, partition)

    def forget(self, key: str, partition: int) -> None:
        """It has been retired there."""
        self._found.discard(hash(key))
        if self._partition_of.get(hash(key)) == partition:
            del self._partition_of[hash(key)]

    def report(self, key: str, *partitions: int) -> None:
        if hash(key) in self._found or len(self._found) >= _COUNTED_KEYS:
            return
        self._found.add(hash(key))
        if self._lines.take():
            log.warning(
                "Assumption at risk: a key was seen on two partitions, so it has two budgets; give all "
                "producers one partitioner (in librdkafka, partitioner=murmur2_random matches Java's)",
                extra={"kind": "split_key", "key": key, "partitions": sorted(partitions)},
            )
