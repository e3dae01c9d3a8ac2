"""--objective, --seed and --fit-every as one LearnerSettings, and --model as a frozen Checkpoint."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from alphapurse.errors import InputError
from alphapurse.learner_settings import OBJECTIVES, LearnerSettings
from alphapurse_worker.cli.options import option, option_group

if TYPE_CHECKING:
    from alphapurse.weights import Checkpoint


def read_model(path: Path) -> "Checkpoint":
    from alphapurse.weights.checkpoint import MAX_BYTES, Checkpoint

    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        return Checkpoint.from_bytes(data)
    except InputError as error:
        raise InputError(f"{path}: {error}. `decide --save-model` writes a model.", error.reason) from None


learner_options = option_group(
    "learning",
    LearnerSettings,
    option(
        "--objective",
        type=click.Choice(OBJECTIVES),
        default="likelihood",
        help="What the weights are trained for; edr is the paper's Algorithm 1.",
    ),
    option("--seed", type=int, default=0, help="The seed of the learner."),
    option(
        "--fit-every", type=int, metavar="N", help="Tests between fits. By default it grows with the stream."
    ),
)

model_option = option_group(
    "model",
    lambda model_path: None if model_path is None else read_model(model_path),
    option(
        "--model",
        "model_path",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="Weigh with this saved model, and learn nothing.",
    ),
)
