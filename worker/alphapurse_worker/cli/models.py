"""`alphapurse models list`, `pin`, `unpin` and `publish`."""

import contextlib
from collections import deque
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from alphapurse.errors import UsageError
from alphapurse_worker.cli.kafka_options import kafka_options
from alphapurse_worker.cli.learner_options import read_model
from alphapurse_worker.cli.listing import echo_json, echo_table, json_option
from alphapurse_worker.cli.options import command, option
from alphapurse_worker.streaming.client import Connection, Topics

if TYPE_CHECKING:
    from alphapurse.weights import Checkpoint
    from alphapurse_worker.streaming.client.checkpoint_records import ModelLog
    from alphapurse_worker.streaming.client.models_topic import ModelsTopic

_T = TypeVar("_T")


@click.group("models")
def models() -> None:
    """Look at checkpoints, roll back to one, or publish a frozen model."""


@command("list")
@option("--last", type=click.IntRange(1), default=50, help="How many of the newest to show.")
@json_option
@kafka_options
def list_models(last: int, as_json: bool, connection: Connection, topics: Topics) -> None:
    """List checkpoints, oldest first, and say which is in force."""

    async def read(topic: "ModelsTopic") -> tuple[list[dict[str, object]], str]:
        newest: deque[Checkpoint] = deque(maxlen=last)
        async for checkpoint in topic.history():
            newest.append(checkpoint)
        return [_row(checkpoint, topic.log) for checkpoint in newest], topic.log.summary

    rows, summary = _on_models_topic(connection, topics, read)
    if as_json:
        echo_json(rows)
    else:
        echo_table(rows)
    click.echo(f"In force: {summary}", err=True)


@command("pin")
@click.argument("version", type=click.IntRange(0))
@kafka_options
def pin(version: int, connection: Connection, topics: Topics) -> None:
    """Hold the workers at VERSION until `unpin`. Version 0 is unit weights.

    The trainer goes on publishing, and decisions already made stand.
    """

    async def find(topic: "ModelsTopic") -> "Checkpoint":
        async with contextlib.aclosing(topic.history()) as history:
            async for checkpoint in history:
                if checkpoint.version == version:
                    return checkpoint
        raise UsageError(
            f"{topic.name} has no version {version}. `alphapurse models list` shows what it has."
        )

    async def write(topic: "ModelsTopic") -> None:
        await topic.pin(await find(topic) if version else None)

    _on_models_topic(connection, topics, write)
    click.echo(f"Pinned version {version}" if version else "Pinned unit weights")


@command("unpin")
@kafka_options
def unpin(connection: Connection, topics: Topics) -> None:
    """Let the workers follow the latest checkpoint again."""

    async def write(topic: "ModelsTopic") -> str:
        if topic.log.pin is None:
            return "Nothing was pinned"
        await topic.unpin()
        await topic.catch_up()
        return f"Unpinned. In force: {topic.log.summary}"

    click.echo(_on_models_topic(connection, topics, write))


@command("publish")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@option("--pin/--no-pin", "hold", default=True, help="Pin it, so that a trainer can't replace it.")
@kafka_options
def publish(file: Path, hold: bool, connection: Connection, topics: Topics) -> None:
    """Publish the model in FILE, from `decide --save-model`, under the next version.

    It must not have been trained on the events that it will weigh: that would void the guarantee.
    """
    checkpoint = read_model(file)

    async def write(topic: "ModelsTopic") -> str:
        published = await topic.publish(checkpoint, offsets={})
        if hold:
            await topic.pin(published)
        await topic.catch_up()
        return f"Published version {published.version}. In force: {topic.log.summary}"

    # Creates the topic, so that a model can be in force from a new app's first event.
    click.echo(_on_models_topic(connection, topics, write, create=True))


for subcommand in (list_models, pin, unpin, publish):
    models.add_command(subcommand)


def _on_models_topic(
    connection: Connection,
    topics: Topics,
    act: Callable[["ModelsTopic"], Awaitable[_T]],
    create: bool = False,
) -> _T:
    from alphapurse_worker.streaming.client.cluster import Cluster
    from alphapurse_worker.streaming.client.models_topic import ModelsTopic
    from alphapurse_worker.streaming.client.plain_errors import run_plainly
    from alphapurse_worker.streaming.client.topic_setup import ensure_models_topic

    async def run() -> _T:
        async with Cluster(connection) as cluster:
            if create:
                await ensure_models_topic(cluster, topics)
            async with ModelsTopic(cluster, topics.models) as topic:
                return await act(topic)

    return run_plainly(run())


def _row(checkpoint: "Checkpoint", log: "ModelLog") -> dict[str, object]:
    chosen = log.pin.version if log.pin else log.latest_version
    # A date out of range is possible in a record that is otherwise sound.
    created = datetime.fromtimestamp(min(max(checkpoint.created, 0), 2**37), UTC)
    return {
        "version": checkpoint.version,
        "state": ("pinned" if log.pin else "in force") if checkpoint.version == chosen else None,
        "published": created.isoformat(timespec="seconds"),
        "kind": "withdrawal" if checkpoint.is_unit else checkpoint.objective,
        "tests": checkpoint.rows,
        "gate": checkpoint.gate,
        "fields": list(dict.fromkeys(checkpoint.numeric_names + checkpoint.category_names)),
    }
