"""`alphapurse status`."""

import warnings
from dataclasses import asdict
from typing import Any

import click

from alphapurse.errors import AssumptionWarning, UsageError
from alphapurse_worker.cli.kafka_options import kafka_options
from alphapurse_worker.cli.listing import echo_json, echo_table, json_option
from alphapurse_worker.cli.options import command, option
from alphapurse_worker.streaming.client import Connection, Topics


@command("status")
@click.argument("key", required=False)
@option(
    "--poorest", type=click.IntRange(1), default=20, help="How many keys to list, lowest next level first."
)
@option("--all-partitions", is_flag=True, help="Look for KEY in every partition, in case it is on several.")
@json_option
@kafka_options
def status(
    key: str | None, poorest: int, all_partitions: bool, as_json: bool, connection: Connection, topics: Topics
) -> None:
    """Show lag, the model in force and the keys' wealth, or those of one KEY.

    It reads the topics, so it shows what is committed whether or not a worker is running.
    """
    from alphapurse_worker.streaming.client.plain_errors import run_plainly

    found, model = run_plainly(_read(connection, topics, key, poorest, all_partitions))
    if key is not None and not found["keys"]:
        raise UsageError(
            f"The app {topics.app} has decided nothing for the key {key!r}. Check it, and --app."
        )
    if key is not None and len(found["keys"]) > 1:
        message = f"the key {key!r} is on several partitions, with a budget on each; use one partitioner"
        warnings.warn(message, AssumptionWarning, stacklevel=1)
    if as_json:
        echo_json(found)
        return
    for name in ("app", "tests", "discoveries", "lag"):
        click.echo(f"{name}: {found[name]}")
    click.echo(f"model: {model}\n")
    echo_table(found["partitions"])
    if key is None:
        click.echo(f"\n{len(found['keys'])} of {found['key_count']} keys, lowest next level first")
    else:
        click.echo()
    echo_table(found["keys"])


async def _read(
    connection: Connection, topics: Topics, key: str | None, limit: int, everywhere: bool
) -> tuple[dict[str, Any], str]:
    from alphapurse_worker.streaming.client.cluster import Cluster
    from alphapurse_worker.streaming.client.models_topic import ModelsTopic
    from alphapurse_worker.streaming.monitoring.status import read_lag, read_wealth

    async with Cluster(connection) as cluster:
        partitions = await read_lag(cluster, topics)
        wealth = await read_wealth(cluster, topics, key, limit, everywhere)
        async with ModelsTopic(cluster, topics.models) as models:
            log = models.log
    if key is not None:
        homes = {each.partition for each in wealth.poorest}
        partitions = [each for each in partitions if each.partition in homes]
    found = {
        "app": topics.app,
        "key_count": wealth.keys,
        "tests": wealth.tests,
        "discoveries": wealth.discoveries,
        "lag": sum(each.lag for each in partitions),
        "model": log.in_force.version if log.in_force else 0,
        "pinned": log.pin is not None,
        "partitions": [asdict(each) for each in partitions],
        "keys": [asdict(each) for each in wealth.poorest],
    }
    return found, log.summary
