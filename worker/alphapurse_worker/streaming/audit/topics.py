"""Audits an app's topics as they are now, while workers may go on.

The ends are taken in an order that leaves no answer behind: the group's offsets, then the decisions, then the
dead letters, then the events and checkpoints. What one end shows as committed lies within those that follow.
"""

import asyncio
import contextlib
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from aiokafka import errors

from alphapurse.errors import AlphapurseError
from alphapurse_worker.streaming.audit.findings import Findings, Unchecked
from alphapurse_worker.streaming.audit.partition import PartitionAudit, PartitionRecords
from alphapurse_worker.streaming.audit.scratch import Scratch
from alphapurse_worker.streaming.client import BrokerUnreachable, Connection, Topics
from alphapurse_worker.streaming.client.cluster import Cluster
from alphapurse_worker.streaming.client.models_topic import ModelsTopic
from alphapurse_worker.streaming.client.plain_errors import plain_error
from alphapurse_worker.streaming.codec.records import Records, unpack
from alphapurse_worker.streaming.faust_hooks.reader import Reader

_Reply = TypeVar("_Reply")

_FETCH_BYTES = 2 * 1024 * 1024
_SETTLE_SECONDS = 5.0
_STALL_SECONDS = 60.0


@dataclass(frozen=True)
class _Extent:
    topic: str
    ends: dict[int, int]
    unsettled: set[int]
    is_compacted: bool


def audit_topics(
    connection: Connection, topics: Topics, findings: Findings, progress: Callable[[float, int], None]
) -> None:
    """`progress` is told how many partitions have been read, and how many there are."""
    with (
        tempfile.TemporaryDirectory(prefix="alphapurse-audit-") as directory,
        Scratch(Path(directory)) as scratch,
        asyncio.Runner() as runner,
    ):
        decided, extents = runner.run(_survey(connection, topics, scratch))
        decisions, letters, events, models = extents
        reader = runner.run(_connect(connection))

        def read(extent: _Extent, partition: int) -> tuple[int, Iterator[Records]]:
            """The start is asked for only now, since retention moves it while other partitions are read."""
            if partition not in extent.ends:
                return 0, iter(())
            start = runner.run(_asking(extent.topic, reader.first_offset(extent.topic, partition)))
            return start, chunks(extent, partition, start)

        def chunks(extent: _Extent, partition: int, offset: int) -> Iterator[Records]:
            end = extent.ends[partition]
            while offset < end:
                records = runner.run(_asking(extent.topic, _fetch(reader, extent.topic, partition, offset)))
                yield records.take(records.offsets < end)
                offset = records.next_offset
                if extent is events:
                    progress(partition + min(offset / end, 1), len(events.ends))

        try:
            for partition in sorted(events.ends.keys() | decisions.ends.keys()):
                events_start, event_chunks = read(events, partition)
                decisions_start, decision_chunks = read(decisions, partition)
                letters_start, letter_chunks = read(letters, partition)
                is_open = partition in decisions.unsettled | letters.unsettled
                findings.unchecked[Unchecked.OPEN_TRANSACTION] += is_open
                history = PartitionRecords(
                    partition,
                    event_chunks,
                    decision_chunks,
                    letter_chunks,
                    events_start=events_start,
                    events_end=events.ends.get(partition, 0),
                    decided_end=0 if is_open else decided.get(partition, 0),
                    events_compacted=events.is_compacted,
                    decisions_cut=decisions_start > 0,
                    dead_letters_cut=letters_start > 0,
                    checkpoints_cut=read(models, 0)[0] > 0 or models.is_compacted,
                )
                PartitionAudit(history, scratch, findings).run()
        finally:
            runner.run(reader.__aexit__())


async def _survey(
    connection: Connection, topics: Topics, scratch: Scratch
) -> tuple[dict[int, int], list[_Extent]]:
    async with Cluster(connection) as cluster:
        for topic in (topics.hypotheses, topics.decisions, topics.dead_letters, topics.models):
            await cluster.require(topic)
        decided = await cluster.group_offsets(topics.app, topics.hypotheses)
        extents = [
            await _extent(cluster, topic, _SETTLE_SECONDS)
            for topic in (topics.decisions, topics.dead_letters)
        ]
        if compacted := [extent.topic for extent in extents if extent.is_compacted]:
            raise AlphapurseError(
                f"{compacted[0]} is compacted down to one record a key, so it can't be audited. "
                "Set its cleanup.policy to delete."
            )
        extents += [await _extent(cluster, topic, 0.0) for topic in (topics.hypotheses, topics.models)]
        async with contextlib.aclosing(ModelsTopic(cluster, topics.models).history()) as checkpoints:
            async for checkpoint in checkpoints:
                scratch.keep(checkpoint)
    return decided, extents


async def _extent(cluster: Cluster, topic: str, patience: float) -> _Extent:
    """A commit reaches its partitions one by one, so wait a little for those under way."""
    written = await cluster.end_offsets(topic, committed=False)
    deadline = time.monotonic() + patience
    while True:
        ends = await cluster.end_offsets(topic)
        unsettled = {partition for partition in written if ends[partition] < written[partition]}
        if not unsettled or time.monotonic() >= deadline:
            break
        await asyncio.sleep(0.05)
    is_compacted = "compact" in (await cluster.topic_settings(topic))["cleanup.policy"]
    return _Extent(topic, ends, unsettled, is_compacted)


async def _connect(connection: Connection) -> Reader:
    return await _asking("the cluster", Reader(connection.client_options()).__aenter__())


async def _fetch(reader: Reader, topic: str, partition: int, offset: int) -> Records:
    while True:
        fetched = await reader.fetch(topic, partition, offset, _FETCH_BYTES, 0.5)
        records = unpack(fetched.data, offset, fetched.aborted)
        if records.next_offset > offset:
            return records


async def _asking(topic: str, request: Awaitable[_Reply]) -> _Reply:
    try:
        return await asyncio.wait_for(request, _STALL_SECONDS)
    except errors.OffsetOutOfRangeError:
        raise AlphapurseError(
            f"Retention removed records of {topic} during the audit. Run it again."
        ) from None
    except errors.KafkaError as error:
        raise plain_error(error) from error
    except TimeoutError:
        raise BrokerUnreachable(
            f"Nothing came from {topic} for {_STALL_SECONDS:.0f} s, short of its end. Check the brokers."
        ) from None
