import numpy as np
import pytest

from alphapurse.context import Context
from alphapurse.measures import fdp
from alphapurse.scenarios import simulate
from alphapurse.training import Learner, feedback
from alphapurse.training.feedback import FeedbackCheck
from alphapurse.training.rows import DecidedTests
from tests.support.learning import decider, easy_stream, favours_high_x, new_learner, teach, trained


def reveal(learner, p, context, labels):
    learner.reveal(context, np.ones(len(p)), p <= 0.01, labels)
    return learner.fit()


def test_the_report_gives_the_mean_weights_and_the_observed_fdp():
    p, context, label = easy_stream(3000)
    learning = decider(fit_every=500)
    decisions = learning.test_many(p, context, labels=label)
    report = learning.learner.report.feedback
    assert (report.labels, report.informative, report.fallbacks) == (3000, True, 0)
    assert report.fdp == fdp(decisions.discovery, label)
    weight, real = decisions.weight[2000:2500], label[2000:2500]
    expected = weight[~real].mean(), weight[real].mean()
    assert (report.null_weight, report.signal_weight) == pytest.approx(expected, rel=0.1)


def test_late_labels_against_the_weights_bring_back_unit_weights_until_they_agree_again():
    learner = Learner.from_bytes(trained())
    p, context, label = easy_stream(1000, seed=1)
    assert reveal(learner, p, context, ~label).is_unit
    assert (learner.report.feedback.fallbacks, learner.report.in_use) == (1, False)
    assert "went back to unit weights" in learner.report.reason
    assert teach(learner, p, context) == []
    assert favours_high_x(reveal(learner, p, context, label))


def test_a_bad_verdict_lapses_when_labels_stop(monkeypatch):
    monkeypatch.setattr(feedback, "WINDOW", 900)
    learner = Learner.from_bytes(trained())
    p, context, label = easy_stream(1000, seed=1)
    assert reveal(learner, p, context, ~label).is_unit
    assert favours_high_x(teach(learner, p, context)[-1])


def test_the_last_good_model_comes_back_if_it_still_passes():
    good = Learner.from_bytes(trained()).checkpoint
    bad = teach(new_learner(fit_every=500), *easy_stream(1500, sign=-1)[:2])[-1]
    p, context, label = easy_stream(1000, seed=1)
    rows = DecidedTests(context, p, p, np.ones(1000), p <= 0.01, label.astype(float))
    check = FeedbackCheck()
    check.watch(rows)
    check.take(rows, good)
    assert check.choose(good) is good
    check.take(rows, bad)
    assert check.choose(bad) is good


def test_labels_mostly_of_discoveries_do_not_condemn_good_weights():
    p, context, label = easy_stream(40_000, seed=1)
    model = Learner.from_bytes(trained()).checkpoint
    weight = model.weights(context)
    rows = DecidedTests(context, p, 0.02 * weight, weight, p <= 0.02 * weight, label.astype(float))
    check = FeedbackCheck()
    check.watch(rows)
    check.take(rows[rows.discovery], model)
    assert check.informative is None
    check.take(rows[~rows.discovery][:3000], model)
    assert check.informative
    assert check.report(rows[:0]).null_weight == pytest.approx(weight[~label].mean(), rel=0.25)


def test_weights_that_follow_effect_sizes_survive_equal_means():
    p, context, label = simulate("paper", 8000, seed=1, share=0.5)
    learning = decider(fit_every=500)
    models = learning.test_many(p, context, labels=label).model
    assert (models[4000:] > 0).mean() > 0.85


def test_labels_alone_never_start_a_model():
    learner = new_learner()
    assert reveal(learner, np.full(200, 0.5), Context(200), np.arange(200) % 2) is None
    assert learner.report.feedback.labels == 200


def test_a_fit_for_the_sake_of_labels_leaves_a_partial_batch_waiting():
    learner = Learner.from_bytes(trained())
    p, context, label = easy_stream(20, seed=1)
    teach(learner, p, context)
    assert reveal(learner, p, context, label) is None
    assert (learner.room, learner.report.fits) == (480, 6)
