"""A commit reaches its partitions one by one, so one topic can show it a moment before another does."""

import asyncio
import time

from alphapurse_worker.streaming.client.cluster import Cluster

_SETTLE_SECONDS = 5.0


async def settled_ends(cluster: Cluster, topic: str) -> dict[int, int]:
    """The committed ends, once the transactions now under way have ended, or after a few seconds."""
    written = await cluster.end_offsets(topic, committed=False)
    deadline = time.monotonic() + _SETTLE_SECONDS
    while True:
        ends = await cluster.end_offsets(topic)
        if all(ends[number] >= end for number, end in written.items()) or time.monotonic() >= deadline:
            return ends
        await asyncio.sleep(0.05)
