"""One input partition in the hands of its owner, and the transaction that moves it on.

Decisions, dead letters, changed states, the position and the group's offset are committed together or not
at all, and RocksDB is written only afterwards. After any error this object must be thrown away, since
the outcome is unknown: a new one fences it and restores what was really committed.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from alphapurse_worker.streaming.client import Topics
from alphapurse_worker.streaming.codec.batches import PackedBatch, now_ms, pack
from alphapurse_worker.streaming.faust_hooks.store import Shard
from alphapurse_worker.streaming.faust_hooks.writer import Writer
from alphapurse_worker.streaming.stage.claim import UncertainState
from alphapurse_worker.streaming.worker.bookmarks import POSITION_KEY, Position

log = logging.getLogger(__name__)


@dataclass
class Partition:
    number: int
    topics: Topics
    writer: Writer
    table: Shard
    position: Position
    origin_offset: int
    changelog_end: int
    changelog_batch_bytes: int
    _has_committed: bool = field(default=False, init=False)

    async def commit(
        self,
        position: Position,
        changes: Mapping[bytes, bytes],
        decisions: Sequence[PackedBatch] = (),
        dead_letters: Sequence[PackedBatch] = (),
    ) -> None:
        topics = self.topics
        changes = {**changes, POSITION_KEY: position.to_bytes()}
        changelog = pack(list(changes), list(changes.values()), now_ms(), self.changelog_batch_bytes)

        await self.writer.begin()
        output = {topics.decisions: decisions, topics.dead_letters: dead_letters, topics.changelog: changelog}
        written = await self.writer.send({(topic, self.number): each for topic, each in output.items()})
        logged = written[topics.changelog, self.number]
        first, last = logged[0], logged[-1]
        lacks_marker = self._has_committed and first.offset == self.changelog_end - 1
        is_in_place = first.offset == self.changelog_end or lacks_marker
        if not is_in_place or (first.log_start_offset or 0) > self.origin_offset:
            raise UncertainState(f"{topics.changelog} has been changed by something else")
        if lacks_marker:
            self._close_last_commit()
        await self.writer.send_offset(topics.app, topics.hypotheses, self.number, position.offset)
        await self.writer.commit()

        self.changelog_end = last.offset + changelog[-1].count + 1  # the commit marker takes an offset too
        self.table.write(changes, self.changelog_end)
        self.position = position
        self._has_committed = True

    def _close_last_commit(self) -> None:
        """Its records share the fate of this transaction. Claiming the partition again would abort them."""
        log.warning(
            "Kafka confirmed a commit and wrote no marker for it (KAFKA-20734). The next commit stands in "
            "for it. Run `alphapurse audit`, and move the brokers to a release without this fault.",
            extra={"partition": self.number},
        )
        self.writer.enlist(self.number, (self.topics.decisions, self.topics.dead_letters))
