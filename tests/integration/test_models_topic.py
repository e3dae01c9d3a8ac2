"""The models topic on a real broker, and the `models` commands."""

import asyncio
import json

import pytest
from click.testing import CliRunner

from alphapurse.weights import Checkpoint
from alphapurse_worker.cli.main import main
from alphapurse_worker.streaming.client.models_topic import ModelsTopic
from tests.support.checkpoints import on_models
from tests.support.kafka import create_topics, on_cluster, produce
from tests.support.wire import trained_checkpoint


@pytest.fixture
def models_command(broker, app):
    def run(*arguments):
        options = ["--broker", broker, "--app", app]
        return CliRunner().invoke(main, ["models", *map(str, arguments), *options], catch_exceptions=False)

    return run


def test_publish_list_pin_and_unpin(models_command, tmp_path):
    def states():
        return {row["version"]: row["state"] for row in json.loads(models_command("list", "--json").stdout)}

    assert models_command("list").exit_code == 2
    (tmp_path / "model").write_bytes(trained_checkpoint().to_bytes())
    assert "In force: version 1, pinned" in models_command("publish", tmp_path / "model").stdout
    models_command("publish", tmp_path / "model", "--no-pin")
    assert states() == {1: "pinned", 2: None}
    assert models_command("unpin").stdout == "Unpinned. In force: version 2\n"
    assert states() == {1: None, 2: "in force"}
    assert models_command("pin", 1).exit_code == 0
    assert models_command("pin", 3).exit_code == 2
    assert states() == {1: "pinned", 2: None}
    assert models_command("pin", 0).exit_code == 0
    listing = models_command("list", "--last", 1)
    assert [line.split()[0] for line in listing.stdout.splitlines()] == ["version", "2"]
    assert "unit weights, pinned" in listing.stderr


def test_a_file_that_is_no_model_is_refused(models_command, tmp_path):
    (tmp_path / "model").write_text("p\n0.5\n")
    assert models_command("publish", tmp_path / "model").exit_code == 2


@pytest.mark.parametrize("garbage", [0, 300])
def test_a_new_reader_finds_an_old_pin_without_reading_the_whole_topic(broker, app, garbage):
    topics = create_topics(broker, app)
    produce(broker, topics.models, [(None, b"at the very start")])

    async def write(models):
        await models.pin(await models.publish(trained_checkpoint(), {}))
        for _ in range(50):
            await models.publish(Checkpoint(0), {0: 5})

    async def read(cluster):
        refused = []
        async with ModelsTopic(cluster, topics.models, lambda: refused.append(1)) as models:
            return models.log.in_force.version, models.log.latest_version, len(refused)

    on_models(broker, topics, write)
    produce(broker, topics.models, [("checkpoint", b"garbage")] * garbage)
    assert on_cluster(broker, read) == (1, 51, garbage and garbage + 1)


def test_publishers_at_the_same_moment_get_different_versions(broker, app):
    topics = create_topics(broker, app)

    async def publish(cluster, rows):
        async with ModelsTopic(cluster, topics.models) as models:
            return (await models.publish(Checkpoint(0, rows=rows), {})).version, rows

    async def race(cluster):
        return await asyncio.gather(*(publish(cluster, rows) for rows in (10, 20, 30)))

    async def history(models):
        return [(checkpoint.version, checkpoint.rows) async for checkpoint in models.history()]

    claimed = sorted(on_cluster(broker, race))
    assert [version for version, _ in claimed] == [1, 2, 3]
    assert on_models(broker, topics, history) == claimed
