"""From a send to its committed decision at a steady rate, and the CPU that an idle worker uses."""

import asyncio
import gc
import time

import numpy as np
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from alphapurse_worker.streaming.codec.messages import encode_event, read_decision
from benchmarks.sizes import sized

RATE, KEYS, PARTITIONS = 1000, 1000, 4
WARM_UP_SECONDS = sized(5, 0)


async def run_latency(rig, seconds, *options, partitions=PARTITIONS):
    async with rig.input(KEYS, 0, partitions) as source, rig.app(source) as topics:
        with rig.worker(topics, *options) as worker:
            async with rig.live_model(topics):
                await worker.ready()
                before, started = worker.usage()[0], time.monotonic()
                delays = await _delays(rig, topics, worker, seconds)
                busy = (worker.usage()[0] - before) / (time.monotonic() - started)
            await asyncio.sleep(sized(2, 0))
            before = worker.usage()[0]
            await asyncio.sleep(seconds / 3)
            idle = (worker.usage()[0] - before) / (seconds / 3)
    median, high, worst = (
        np.percentile(1000 * delays[RATE * WARM_UP_SECONDS :], [50, 99, 100]).round().tolist()
    )
    return {
        "median_ms": median,
        "p99_ms": high,
        "max_ms": worst,
        "busy_percent": round(100 * busy, 1),
        "idle_percent": round(100 * idle, 2),
    }


async def _delays(rig, topics, worker, seconds):
    """Counted from when each event was due, so a sender that falls behind can't hide a stall."""
    count = RATE * (WARM_UP_SECONDS + seconds)
    values = [encode_event(**rig.workload.events[row] | {"id": row}) for row in range(count)]
    arrived = np.full(count, np.nan)
    gc.freeze()  # Or this process's own collections would count as latency.

    async def send():
        for row, value in enumerate(values):
            await asyncio.sleep(due[row] - time.monotonic())
            await producer.send(topics.hypotheses, value, b"key-%d" % (row % KEYS))

    async def receive():
        while np.isnan(arrived).any():
            assert worker.process.poll() is None, worker.log.read_text()
            fetched = await consumer.getmany(timeout_ms=100)
            rows = [read_decision(record.value).id for records in fetched.values() for record in records]
            arrived[rows] = time.monotonic()

    connection = rig.cluster.connection
    partitions = [
        TopicPartition(topics.decisions, n) for n in await rig.cluster.end_offsets(topics.decisions)
    ]
    async with (
        AIOKafkaProducer(**connection.client_options(), enable_idempotence=True, linger_ms=5) as producer,
        AIOKafkaConsumer(
            **connection.client_options(), isolation_level="read_committed", auto_offset_reset="earliest"
        ) as consumer,
        asyncio.timeout(300),
    ):
        consumer.assign(partitions)
        due = time.monotonic() + 0.5 + np.arange(count) / RATE
        await asyncio.gather(send(), receive())
    return arrived - due
