"""`alphapurse keys list` and `retire`, and the group that `export` and `import` join."""

import heapq
import sys
from collections.abc import Iterable
from fnmatch import fnmatchcase
from operator import attrgetter
from typing import TYPE_CHECKING

import click

from alphapurse.errors import AlphapurseError, UsageError
from alphapurse_worker.cli.courier_options import wait_option
from alphapurse_worker.cli.kafka_options import kafka_options
from alphapurse_worker.cli.key_files import export_keys, import_keys
from alphapurse_worker.cli.listing import echo_table, json_option
from alphapurse_worker.cli.options import command, option
from alphapurse_worker.streaming.client import Connection, Topics

if TYPE_CHECKING:
    from alphapurse_worker.streaming.client.courier import Receipt
    from alphapurse_worker.streaming.keys.listing import KeyRow

_ORDERS = ("key", "partition", "rule", "alpha", "tests", "discoveries", "wealth", "next-level", "open")
_LISTED, _SHOWN_TO_RETIRE = 1000, 50


@click.group("keys")
def keys() -> None:
    """List or retire keys, or move them between apps and files."""


@command("list")
@click.argument("pattern", default="*")
@option("--sort", type=click.Choice(_ORDERS), default="key", help="The column to sort by, lowest first.")
@option("--reverse", is_flag=True, help="Highest first.")
@option(
    "--limit", type=click.IntRange(1), help=f"How many to show.  [default: {_LISTED}, or all with --json]"
)
@json_option
@kafka_options
def list_command(
    pattern: str,
    sort: str,
    reverse: bool,
    limit: int | None,
    as_json: bool,
    connection: Connection,
    topics: Topics,
) -> None:
    """List the keys that match PATTERN, such as 'checkout-*', with their rules and wealth."""
    import msgspec

    from alphapurse_worker.streaming.client.cluster import Cluster
    from alphapurse_worker.streaming.client.plain_errors import run_plainly
    from alphapurse_worker.streaming.keys.changelog import read_changelog
    from alphapurse_worker.streaming.keys.listing import list_keys
    from alphapurse_worker.streaming.keys.tables import open_tables

    async def read() -> None:
        async with Cluster(connection) as cluster:
            await read_changelog(cluster, topics, tables)

    order, limit = attrgetter(sort.replace("-", "_")), limit or (None if as_json else _LISTED)
    with open_tables() as tables:
        run_plainly(read())
        rows: Iterable[KeyRow] = list_keys(tables, lambda key: fnmatchcase(key, pattern))
        if limit:
            rows = (heapq.nlargest if reverse else heapq.nsmallest)(limit + (not as_json), rows, order)
        elif reverse or sort != "key":
            rows = sorted(rows, key=order, reverse=reverse)
        if not as_json:
            _echo_rows(list(rows), limit or _LISTED, "there are more; raise --limit, or use --json")
            return
        sys.stdout.buffer.write(b"[")
        sys.stdout.buffer.writelines(
            (b",\n" if n else b"\n") + msgspec.json.encode(row) for n, row in enumerate(rows)
        )
        sys.stdout.buffer.write(b"\n]\n")


@command("retire")
@click.argument("names", metavar="KEY...", nargs=-1)
@click.option("--pattern", help="Also retire every key that matches this, such as 'trial-*'.")
@click.option("--partition", type=click.IntRange(0), help="Only the copy on this partition.")
@click.option("--yes", is_flag=True, help="Don't ask first.")
@wait_option
@kafka_options
def retire(
    names: tuple[str, ...],
    pattern: str | None,
    partition: int | None,
    yes: bool,
    wait: float,
    connection: Connection,
    topics: Topics,
) -> None:
    """End the life of each KEY. Its next test starts afresh, under the workers' present rule and alpha.

    The guarantee holds for each life. Retiring a key because it has found nothing voids it.
    """
    from alphapurse_worker.streaming.client.cluster import Cluster
    from alphapurse_worker.streaming.client.courier import (
        Outgoing,
        in_transactions,
        open_courier,
        wait_for_backlog,
    )
    from alphapurse_worker.streaming.client.plain_errors import run_plainly
    from alphapurse_worker.streaming.codec.messages import encode_event
    from alphapurse_worker.streaming.keys.changelog import check_changelog, read_changelog
    from alphapurse_worker.streaming.keys.listing import list_keys
    from alphapurse_worker.streaming.keys.tables import open_tables

    if not names and pattern is None:
        raise UsageError("Name the keys to retire, or give --pattern.")
    named, event = set(names), encode_event(action="retire")

    async def find() -> list["KeyRow"]:
        async with Cluster(connection) as cluster:
            await check_changelog(cluster, topics)
            # An earlier run's retirement may still be waiting, and a second would end the next life.
            await wait_for_backlog(cluster, topics, wait)
            with open_tables() as tables:
                await read_changelog(cluster, topics, tables)
                rows = list_keys(tables, lambda key: key in named or fnmatchcase(key, pattern or ""))
                return [row for row in rows if partition in (None, row.partition)]

    async def send() -> "Receipt":
        async with Cluster(connection) as cluster, open_courier(cluster, topics, "retire", wait) as courier:
            for events in in_transactions(Outgoing(row.partition, row.key.encode(), event) for row in rows):
                await courier.send(events)
            return await courier.answers()

    rows = run_plainly(find())
    if (unknown := named - {row.key for row in rows}) or not rows:
        where = "" if partition is None else f" on partition {partition}"
        raise UsageError(
            f"The app {topics.app} has no key {min(unknown, default=pattern)!r}{where}, so nothing was "
            "retired. `alphapurse keys list` shows those that it has."
        )
    _echo_rows(rows, _SHOWN_TO_RETIRE, f"and {len(rows) - _SHOWN_TO_RETIRE:,} more")
    click.echo(
        "\nRetiring drops these keys' wealth, open tests and repeat windows for good.\n"
        "The guarantee holds for each life. Retiring a key because it has found nothing voids it."
    )
    if not yes:
        click.confirm(f"Retire {len(rows):,} of the keys of {topics.app}?", abort=True)
    receipt = run_plainly(send())
    click.echo(f"retired: {receipt.decided:,}")
    if receipt.refused:
        raise AlphapurseError(f"The workers refused {receipt.refusals()}.")


def _echo_rows(rows: list["KeyRow"], limit: int, if_more: str) -> None:
    import msgspec

    echo_table([msgspec.structs.asdict(row) for row in rows[:limit]])
    if len(rows) > limit or not rows:
        click.echo(if_more if rows else "no key matches", err=True)


for subcommand in (list_command, retire, export_keys, import_keys):
    keys.add_command(subcommand)
