"""What the guarantee and replays rest on: no look-ahead, and the same result however a stream is cut."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from alphapurse import Decider
from alphapurse.context import Context
from alphapurse.errors import InputError, UsageError
from alphapurse.learner_settings import LearnerSettings
from alphapurse.rules import make_rule
from alphapurse.training import Learner, rows
from alphapurse.training.descent import forward
from alphapurse.training.learner import FORMAT
from alphapurse.weights.archive import pack
from tests.support.learning import decider, easy_stream, favours_high_x, new_learner, show, teach, trained

OBJECTIVES = pytest.mark.parametrize("objective", ["likelihood", "edr"])


@OBJECTIVES
def test_a_level_depends_on_no_later_p_value_context_or_label(objective):
    p, context, label = easy_stream(1500)
    honest = decider(objective=objective, fit_every=300).test_many(p, context, labels=label)
    for row in (899, 900, 1000):
        p2, context2, label2 = easy_stream(1500, seed=9, sign=-1)
        context2.numbers["x"][:] *= 1e6
        changed = decider(objective=objective, fit_every=300).test_many(
            np.r_[p[:row], p2[row:]],
            Context.concat([context[: row + 1], context2[row + 1 :]]),
            labels=np.r_[label[:row], label2[row:]],
        )
        assert honest.model[row] > 0
        assert np.array_equal(changed.level[: row + 1], honest.level[: row + 1])


@OBJECTIVES
def test_any_cut_with_a_save_and_restore_equals_one_run(objective):
    p, context, label = easy_stream(2400)
    context.numbers["noise"][:700] = np.nan
    label = np.where(np.arange(2400) < 1500, label, ~label)
    whole, parts = (new_learner(objective, fit_every=300) for _ in range(2))
    expected = teach(whole, p, context, label)
    published = []
    for start, stop in [(0, 1), (1, 300), (300, 650), (650, 1777), (1777, 2400)]:
        rebuilt = Context.from_records(context[start:stop].records())
        published += teach(parts, p[start:stop], rebuilt, label[start:stop])
        parts = Learner.from_bytes(parts.to_bytes())
    assert len(expected) > 2
    assert [c.to_bytes() for c in published] == [c.to_bytes() for c in expected]
    assert parts.to_bytes() == whole.to_bytes()


def test_the_seed_alone_decides_and_global_state_is_left_alone():
    def fitted(seed):
        return teach(new_learner(seed=seed, fit_every=400), *easy_stream(1200)[:2])[-1].to_bytes()

    plain, threads = fitted(1), torch.get_num_threads()
    torch_state, numpy_state = torch.get_rng_state(), np.random.get_state()[1].copy()
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode():
            assert fitted(1) == plain
    finally:
        torch.set_default_dtype(torch.float32)
    assert fitted(2) != plain
    assert torch.equal(torch.get_rng_state(), torch_state)
    assert np.array_equal(np.random.get_state()[1], numpy_state)
    assert torch.get_num_threads() == threads


def test_the_caller_may_reuse_its_arrays():
    p, context, _ = easy_stream(50)
    learner = new_learner()
    show(learner, p, context)
    before = learner.to_bytes()
    p[:], context.numbers["x"][:], context.categories["region"][:] = 0, 0, "mars"
    assert learner.to_bytes() == before


@OBJECTIVES
def test_the_compiled_forward_pass_is_the_network_that_was_trained(objective):
    model = Learner.from_bytes(trained(objective)).checkpoint.model
    inputs = model.encoding.encode(easy_stream(200, seed=3)[1])
    arrays = (inputs.scores, inputs.tokens, *model.network.arrays())
    expected = forward(*map(torch.from_numpy, arrays)).numpy()
    np.testing.assert_allclose(model.network.outputs(inputs), expected, atol=1e-4)


def test_weighing_restoring_and_fitting_no_context_need_no_torch(tmp_path):
    (tmp_path / "learner").write_bytes(trained())
    script = f"""
import sys
from tests.support.learning import *
Learner.from_bytes(open({str(tmp_path / "learner")!r}, "rb").read()).checkpoint.weights(easy_stream(9)[1])
teach(new_learner(), np.full(500, 0.5), Context(500))
sys.exit("torch" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[3]).returncode == 0


def test_memory_stops_growing_even_with_ids_and_invented_names(monkeypatch):
    monkeypatch.setattr(rows, "WINDOW", 1000)
    learner, sizes = new_learner(fit_every=1000), []
    for turn in range(8):
        p, context, _ = easy_stream(1000, seed=turn)
        ids = np.array([f"{turn}-{row:04}" for row in range(1000)], dtype=object)
        names = {f"f{turn}-{i}": np.where(np.arange(1000) == i, 1.0, np.nan) for i in range(150)}
        show(learner, p, Context(1000, {**context.numbers, **names}, {"id": ids}))
        learner.fit()
        sizes.append(len(learner.to_bytes()))
    assert sizes[-1] < 1.02 * sizes[4]
    assert learner.report.fields == ("noise", "x")


def test_one_fit_of_a_backlog_publishes_and_a_second_has_nothing_new():
    learner = new_learner()
    show(learner, *easy_stream(3000)[:2])
    assert (learner.is_due, learner.room) == (True, 1)
    assert favours_high_x(learner.fit())
    assert learner.fit() is None


@OBJECTIVES
def test_a_restarted_trainer_carries_on_from_its_checkpoint(objective):
    last = Learner.from_bytes(trained(objective)).checkpoint.stamped(version=40)
    learner = Learner.resume(LearnerSettings(objective), make_rule("paced", alpha=0.1), last)
    assert learner.fit() is None
    p, context, _ = easy_stream(400, seed=1)
    (published,) = teach(learner, p, context)
    assert published.version == 41
    assert np.corrcoef(np.log([published.weights(context), last.weights(context)]))[0, 1] > 0.8


def test_a_frozen_model_helps_on_another_stream_and_stays_as_it_is():
    frozen = Decider(alpha=0.1, model=Learner.from_bytes(trained()).checkpoint)
    p, context, _ = easy_stream(4000, seed=2)
    decisions = frozen.test_many(p, context)
    assert np.array_equal(decisions.weight, frozen.model.weights(context))
    assert decisions.discovery.sum() > Decider(alpha=0.1).test_many(p).discovery.sum()


def test_a_stored_learner_opens_and_learns_on_and_a_newer_one_is_refused():
    learner = Learner.from_bytes((Path(__file__).with_name("golden") / "learner-v1.safetensors").read_bytes())
    assert (learner.report.rows, learner.report.fits, learner.report.feedback.labels) == (450, 4, 450)
    assert favours_high_x(teach(learner, *easy_stream(200, seed=1)[:2])[-1])
    with pytest.raises(InputError, match="upgrade"):
        Learner.from_bytes(pack("learner", FORMAT + 1, {}))


def test_undecided_rows_and_bad_settings_are_refused():
    with pytest.raises(InputError, match="decided tests only"):
        show(new_learner(), np.array([np.nan]), Context(1))
    with pytest.raises(InputError, match="one length"):
        show(new_learner(), np.array([0.5]), Context(2))
    for settings in ({"objective": "best"}, {"seed": -1}, {"fit_every": 0}):
        with pytest.raises(UsageError, match=next(iter(settings))):
            LearnerSettings(**settings)
