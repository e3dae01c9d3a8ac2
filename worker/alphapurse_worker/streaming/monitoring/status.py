"""Wealth and lag as the topics have them, so that no worker has to be running."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

import numpy as np

from alphapurse.state import read_rule, read_standing
from alphapurse_worker.streaming.client.cluster import Cluster
from alphapurse_worker.streaming.client.reading import read_to_end
from alphapurse_worker.streaming.client.topics import Topics
from alphapurse_worker.streaming.faust_hooks.partitioner import HASHES, partition_of

# No UTF-8 text starts with these, which is how the table marks records that are not a key's state.
_NOT_A_KEY = (b"\xfe", b"\xff")


@dataclass(frozen=True)
class PartitionStatus:
    partition: int
    decided_to: int | None
    end: int
    lag: int


@dataclass(frozen=True)
class KeyStatus:
    key: str
    partition: int
    rule: str
    alpha: float
    tests: int
    discoveries: int
    wealth: float
    next_level: float
    estimated_fdp: float


@dataclass(frozen=True)
class WealthStatus:
    """`poorest` holds the keys with the lowest next level, lowest first."""

    keys: int
    tests: int
    discoveries: int
    poorest: list[KeyStatus]


async def read_lag(cluster: Cluster, topics: Topics) -> list[PartitionStatus]:
    await cluster.require(topics.hypotheses)
    decided = await cluster.group_offsets(topics.app, topics.hypotheses)
    starts = await cluster.start_offsets(topics.hypotheses)
    return [
        PartitionStatus(number, decided.get(number), end, max(end - decided.get(number, starts[number]), 0))
        for number, end in (await cluster.end_offsets(topics.hypotheses)).items()
    ]


async def read_wealth(
    cluster: Cluster, topics: Topics, only: str | None, limit: int, everywhere: bool = False
) -> WealthStatus:
    """Of the key `only`, or of all.

    A key is looked for where the usual hashes put it, and then in the other partitions. The search ends at
    the first that has it, unless `everywhere`.
    """
    keys = tests = discoveries = 0
    poorest: list[KeyStatus] = []
    async for partition, states in _tables(cluster, topics.changelog, only):
        names, standing = list(states), read_standing(list(states.values()))
        keys += len(names)
        tests += int(standing.tests.sum())
        discoveries += int(standing.discoveries.sum())
        estimated_fdp = standing.estimated_fdp
        poorest += [
            KeyStatus(
                names[row].decode(errors="replace"),
                partition,
                read_rule(states[names[row]]).name,
                float(standing.alpha[row]),
                int(standing.tests[row]),
                int(standing.discoveries[row]),
                float(standing.wealth[row]),
                float(standing.next_level[row]),
                float(estimated_fdp[row]),
            )
            for row in np.argsort(standing.next_level, kind="stable")[:limit].tolist()
        ]
        if only is not None and names and not everywhere:
            break
    poorest.sort(key=lambda status: status.next_level)
    return WealthStatus(keys, tests, discoveries, poorest if only is not None else poorest[:limit])


async def _tables(
    cluster: Cluster, changelog: str, only: str | None
) -> AsyncIterator[tuple[int, dict[bytes, bytes]]]:
    """One partition at a time, which bounds the memory."""
    wanted = None if only is None else only.encode(errors="surrogateescape")
    count = await cluster.require(changelog)
    likely = [] if wanted is None else [partition_of(wanted, count, name) for name in HASHES]
    for partition in dict.fromkeys([*likely, *range(count)]):
        states = {}
        async for records in read_to_end(cluster, changelog, {partition: 0}):
            for record in records:
                if (
                    wanted in (None, record.key)
                    and record.value
                    and record.key
                    and not record.key.startswith(_NOT_A_KEY)
                ):
                    states[record.key] = record.value
        yield partition, states
