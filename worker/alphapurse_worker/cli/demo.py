"""`alphapurse demo`."""

import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from alphapurse.learner_settings import LearnerSettings
from alphapurse_worker.cli.file_options import file_options
from alphapurse_worker.cli.learner_options import learner_options
from alphapurse_worker.cli.options import command
from alphapurse_worker.cli.rule_options import rule_options
from alphapurse_worker.offline.options import FileOptions

if TYPE_CHECKING:
    from alphapurse.policy import Policy

EXAMPLE = Path(__file__).parents[1] / "local" / "example" / "airway.csv.gz"


def _file_or_example(ctx: click.Context, _argument: click.Parameter, file: Path | None) -> Path:
    if file is None:
        ctx.default_map = {"alpha": 0.1, "context": ["log_count"], **(ctx.default_map or {})}
    return file or EXAMPLE


@command("demo", short_help="Stream a file through Kafka, a worker and a trainer.")
@click.argument(
    "file",
    required=False,
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    is_eager=True,
    callback=_file_or_example,
)
@rule_options
@file_options
@learner_options
def demo(file: Path, policy: "Policy", columns: FileOptions, learning: LearnerSettings) -> None:
    """Start Kafka, a worker and a trainer, stream FILE through them, and stop them again.

    With no FILE it streams the airway example, 33,469 genes with log_count as context, at alpha 0.1.
    """
    from alphapurse.policy import require_streamable
    from alphapurse_worker.local.demo.show import YARDSTICKS, show
    from alphapurse_worker.offline.preflight import fit_to_rules
    from alphapurse_worker.offline.reading.reader import open_rows

    for rule in policy.rules:
        require_streamable(rule)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with open_rows(file, fit_to_rules(columns, policy)) as opened:
        result = show(opened, policy, learning, _say)
    headline = f"discoveries: {result.discoveries}"
    _say(f"\nrule: {policy.default}\ntests: {result.tests}\ncheckpoints used: {len(result.checkpoints)}")
    if result.dead_letters:
        _say(f"dead letters: {result.dead_letters}")
    _say(headline)
    _say("with no context: " + ", ".join(f"{name} {result.yardsticks[name]}" for name in YARDSTICKS))
    if not os.path.sameopenfile(1, 2):
        click.echo(headline)


def _say(line: str) -> None:
    # The progress bar swaps sys.stderr for a stream that writes above it.
    print(line, file=sys.stderr, flush=True)
