"""Runs every measurement on a broker of its own, and prints one line of JSON for each."""

import asyncio
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import click

from alphapurse_worker.local.broker import LocalBroker
from alphapurse_worker.streaming.client import Connection
from alphapurse_worker.streaming.client.cluster import Cluster
from benchmarks.sizes import TINY, sized, tiny_option
from benchmarks.streaming.latency import PARTITIONS, run_latency
from benchmarks.streaming.rig import Rig
from benchmarks.streaming.systems import ALPHAPURSE, COPY_LOOP, SYSTEMS, peer_command
from benchmarks.streaming.throughput import run_peer, run_worker
from benchmarks.streaming.workload import Workload

PARTS = ("throughput", "latency", "restore", "scaling")
KEYS = sized((1, 1000, 1_000_000), [1000])
PARTITIONS_AND_WORKERS = sized(((1, 1), (16, 1), (64, 1), (4, 2)), [(1, 1)])


def report(part, **figures):
    click.echo(json.dumps({"part": part, **figures}))


async def compare(rig, systems, commands, keys, events, beside):
    async with rig.input(keys, events) as source:
        ours = None
        for system in systems:
            if system is ALPHAPURSE:
                result = await run_worker(rig, source, restore=keys >= 1_000_000)
                ours = result["per_cpu_second"]
            elif system is not COPY_LOOP or keys == 1000:
                result = await run_peer(rig, source, system, commands[system])
            else:
                continue
            ratio = ours and round(ours / result["per_cpu_second"], 2)
            report("throughput", system=system.title, keys=keys, alphapurse_ratio=ratio, **result)
    if beside:
        # At the same time, because a machine's speed drifts by more than two versions differ.
        async with rig.input(keys, max(keys, events // 3)) as source:
            both = await asyncio.gather(*(run_worker(r, source) for r in (rig, replace(rig, python=beside))))
        here, other = (result["per_cpu_second"] for result in both)
        report("beside", keys=keys, here=here, other=other, alphapurse_ratio=round(here / other, 2))


async def run(
    address, directory, workload, parts, systems, commands, *, key_counts, events, seconds, intervals, beside
):
    async with Cluster(Connection(address)) as cluster:
        rig = Rig(cluster, directory, workload)
        if "throughput" in parts:
            for keys in key_counts:
                await compare(rig, systems, commands, keys, events, beside)
        if "restore" in parts:
            async with rig.input(KEYS[-1], KEYS[-1]) as source:
                for each in (rig, replace(rig, python=beside)) if beside else (rig,):
                    result = await run_worker(each, source, restore=True, audit=True)
                    report("restore", python=each.python, keys=KEYS[-1], **result)
        if "scaling" in parts:
            for partitions, workers in PARTITIONS_AND_WORKERS:
                async with rig.input(1000, events // 3, partitions) as source:
                    result = await run_worker(rig, source, workers)
                    report("scaling", partitions=partitions, workers=workers, **result)
        if "latency" in parts:
            if not TINY:
                await run_latency(rig, seconds)  # or the first to be measured would meet a cold broker
            # Each partition has its own transactions, so the least delay is on one.
            for interval, partitions in [(each, PARTITIONS) for each in intervals] + sized([(0, 1)], []):
                result = await run_latency(rig, seconds, "--batch-interval", interval, partitions=partitions)
                setting = {"batch_interval": interval, "partitions": partitions}
                report("latency", system=ALPHAPURSE.title, **setting, **result)
            if beside:
                report("latency", system=beside, **await run_latency(replace(rig, python=beside), seconds))


@click.command(context_settings={"show_default": True})
@click.option("--part", "parts", type=click.Choice(PARTS), multiple=True, default=PARTS)
@click.option("--system", "names", type=click.Choice([system.name for system in SYSTEMS]), multiple=True)
@click.option("--keys", "key_counts", type=click.IntRange(1), multiple=True, default=KEYS)
@click.option("--events", type=click.IntRange(1), default=sized(10_000_000, 3000), help="In each backlog.")
@click.option("--seconds", type=click.IntRange(1, 90), default=sized(30, 1), help="Of each latency run.")
@click.option(
    "--batch-interval",
    "intervals",
    type=int,
    multiple=True,
    default=sized((0, 50, 500), [0]),
    help="The worker's, in a latency run each.",
)
@click.option(
    "--beside",
    type=click.Path(exists=True, dir_okay=False),
    metavar="PYTHON",
    help="Of another installation, whose worker and audit are measured too.",
)
@click.option("--seed", default=0)
@tiny_option
@click.option(
    "--cache",
    type=click.Path(file_okay=False, resolve_path=True, path_type=Path),
    default=Path.home() / ".cache" / "alphapurse" / "benchmark",
    help="Where the peers are installed.",
)
def main(parts, names, seed, cache, **asked):
    """Needs a JDK, Maven, uv, 15 GB of temporary disk and an otherwise idle machine."""
    if asked["events"] < max(asked["key_counts"]):
        raise click.UsageError("--events must be at least --keys")
    names = names or sized((), [ALPHAPURSE.name])  # The peers would have to be installed.
    systems = [system for system in SYSTEMS if not names or system.name in names]
    peers = [system for system in systems if system is not ALPHAPURSE and "throughput" in parts]
    commands = {system: peer_command(system, cache) for system in peers}
    workload = Workload(seed)
    report("workload", event_bytes=round(workload.event_bytes), events=asked["events"])
    with (
        tempfile.TemporaryDirectory(prefix="alphapurse-benchmark-") as directory,
        LocalBroker(
            None,
            Path(directory) / "broker",
            properties={"log.segment.delete.delay.ms": 0},
            java_options=["-XX:TieredStopAtLevel=4"],
        ) as broker,
    ):
        asyncio.run(run(broker.address, Path(directory), workload, parts, systems, commands, **asked))


main()
