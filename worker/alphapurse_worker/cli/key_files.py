"""`alphapurse keys export` and `import`."""

import tempfile
import warnings
from pathlib import Path
from typing import IO, TYPE_CHECKING

import click

from alphapurse.errors import AlphapurseError, AssumptionWarning, UsageError
from alphapurse_worker.cli.courier_options import partitioner_option, wait_option
from alphapurse_worker.cli.dead_letters import checked_lines, send_once
from alphapurse_worker.cli.kafka_options import kafka_options
from alphapurse_worker.cli.options import command, option
from alphapurse_worker.streaming.client import Connection, Topics
from alphapurse_worker.streaming.codec.limits import MAX_REPEAT_WINDOW

if TYPE_CHECKING:
    from alphapurse_worker.streaming.client.cluster import Cluster
    from alphapurse_worker.streaming.keys.tables import Tables


@command("export")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--undecided",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the events that are not yet decided to this file, for `import`. Stop the workers first.",
)
@click.option(
    "--from-decisions",
    is_flag=True,
    help="Rebuild the keys from the decisions, as if the changelog were lost.",
)
@click.option(
    "--since",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Rebuild from this earlier export of the app and the decisions after it.",
)
@option("--repeat-window", type=click.IntRange(0, MAX_REPEAT_WINDOW), metavar="N", help="The workers' own.")
@kafka_options
def export_keys(
    file: Path,
    undecided: Path | None,
    from_decisions: bool,
    since: Path | None,
    repeat_window: int | None,
    connection: Connection,
    topics: Topics,
) -> None:
    """Write every key, with its open tests and repeat window, to FILE.

    `keys import`, `decide --state` and `Decider.load` can go on from it. If the changelog is lost, the keys
    are rebuilt from the decisions.
    """
    from alphapurse_worker.streaming.client.cluster import Cluster
    from alphapurse_worker.streaming.client.plain_errors import run_plainly
    from alphapurse_worker.streaming.keys.exporting import export_tables, fill_tables
    from alphapurse_worker.streaming.keys.tables import open_tables

    for path in filter(None, (file, undecided)):
        if not path.parent.is_dir():
            raise UsageError(f"There is no folder {path.parent} to write {path.name} in.")

    async def run(tables: "Tables") -> None:
        async with Cluster(connection) as cluster:
            await fill_tables(cluster, topics, tables, from_decisions, since, repeat_window)
            keys, open_tests = export_tables(tables, file, topics.decisions, repeat_window)
            click.echo(f"wrote {keys:,} keys, with {open_tests:,} open tests, to {file}")
            await _account_for_undecided(cluster, topics, tables, undecided)

    with open_tables() as tables:
        run_plainly(run(tables))


async def _account_for_undecided(
    cluster: "Cluster", topics: Topics, tables: "Tables", path: Path | None
) -> None:
    from alphapurse.saving import replace_file
    from alphapurse_worker.streaming.resending.reading import read_undecided

    starts = {number: reach.event for number, reach in tables.reach.items()}
    lines = read_undecided(
        cluster, topics, dict.fromkeys(await cluster.end_offsets(topics.hypotheses), 0) | starts
    )
    if path is None:
        if await anext(lines, None):
            message = "the input has events that this export doesn't count; to move the app, see --undecided"
            warnings.warn(message, stacklevel=1)
        await lines.aclose()
        return
    with tempfile.TemporaryFile() as spool:
        count = 0
        async for line in lines:
            spool.write(line.to_bytes())
            count += 1
        decided = await cluster.group_offsets(topics.app, topics.hypotheses)
        if count and any(offset > starts.get(number, 0) for number, offset in decided.items()):
            raise AlphapurseError(
                f"A worker of {topics.app} has decided events since the export, and they would be decided "
                f"twice. {path} was not written. Stop the workers, and export again."
            )
        spool.seek(0)
        replace_file(path, spool)
    click.echo(f"wrote {count:,} undecided events to {path}")
    first = await cluster.start_offsets(topics.hypotheses)
    if any(0 < offset < first[number] for number, offset in starts.items()):
        warnings.warn(f"some events of {topics.hypotheses} expired before they were decided", stacklevel=1)


@command("import")
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option("--undecided", type=click.File("rb"), help="Then send these events, from `export --undecided`.")
@partitioner_option
@wait_option
@kafka_options
def import_keys(
    file: Path,
    undecided: IO[bytes] | None,
    partitioner: str,
    wait: float,
    connection: Connection,
    topics: Topics,
) -> None:
    """Give the app the keys in FILE: an export, a saved Decider or a folder of `decide --state`.

    A key that has state is left as it is, so the command can be run again after an interruption. Import a key
    before you send its events.
    """
    from alphapurse_worker.streaming.client.cluster import Cluster
    from alphapurse_worker.streaming.client.plain_errors import run_plainly
    from alphapurse_worker.streaming.keys.export_file import read_export
    from alphapurse_worker.streaming.keys.tables import FILE, open_tables

    async def run() -> None:
        async with Cluster(connection) as cluster:
            await _import(cluster, topics, tables, partitioner, wait)
            if lines is not None:
                await send_once(cluster, topics, lines, partitioner, wait)

    with open_tables() as tables, checked_lines(undecided) as lines:
        read_export(file, tables[FILE])
        run_plainly(run())


async def _import(
    cluster: "Cluster", topics: Topics, tables: "Tables", partitioner: str, wait: float
) -> None:
    from alphapurse_worker.streaming.client.courier import in_transactions, open_courier, wait_for_backlog
    from alphapurse_worker.streaming.keys.changelog import check_changelog, read_changelog
    from alphapurse_worker.streaming.keys.importing import Import

    async with open_courier(cluster, topics, "import", wait, partitioner) as courier:
        await check_changelog(cluster, topics)
        await wait_for_backlog(cluster, topics, wait)
        await read_changelog(cluster, topics, tables)
        job = Import(tables, courier.route)
        for events in in_transactions(job.events()):
            await courier.send(events)
        receipt = await courier.answers()
    if receipt.refused:
        raise AlphapurseError(
            f"Of the events for {job.sent:,} keys, the workers refused {receipt.refusals()}. The other keys "
            "were imported. `alphapurse dead-letters list` shows more."
        )
    click.echo(f"imported: {job.sent:,}\nalready there: {job.present + job.kept:,}")
    if job.kept:
        message = (
            f"keys that have another state in {topics.app}, and keep it: {job.kept:,}; the first is "
            f"{job.first_kept.decode()!r:.80}. Unless they were imported before, each has had a second budget"
        )
        warnings.warn(message, stacklevel=1)
    if job.misplaced:
        message = f"keys that are not where {partitioner} puts them: {job.misplaced:,}; check --partitioner"
        warnings.warn(message, AssumptionWarning, stacklevel=1)
