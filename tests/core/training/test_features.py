"""Tests with no context, and numbers that come as text."""

import numpy as np
import pytest

from alphapurse import Checkpoint, Context
from alphapurse.training import Learner
from alphapurse.training.features import MIN_BLANKS, fit_encoding
from tests.support.learning import easy_stream, favours_high_x, new_learner, teach, trained


def as_text(numbers):
    return np.array([repr(number) for number in numbers.tolist()], dtype=object)


@pytest.mark.parametrize("objective", ["likelihood", "edr"])
@pytest.mark.parametrize("blanks", [0, MIN_BLANKS - 1])
def test_a_test_with_no_context_gets_weight_one_although_fields_had_gaps(objective, blanks):
    p, context, _ = easy_stream(2000)
    x, noise = context.numbers.values()
    x[::20], noise[1::20] = np.nan, np.nan
    x[:blanks], noise[:blanks], context.categories["region"][:blanks] = np.nan, np.nan, None
    latest = teach(new_learner(objective, fit_every=500), p, context)[-1]
    records = [None, {}, {"x": None}, {"new": 1}, {"region": "mars"}, {"noise": 0}]
    *unknown, partial = Checkpoint.from_bytes(latest.to_bytes()).weights(Context.from_records(records))
    assert unknown == [1.0] * 5
    assert partial != 1


def test_having_no_context_counts_once_it_has_been_learned_from():
    rng = np.random.default_rng(0)
    blank = rng.random(3000) < 0.2
    p = np.where(rng.random(3000) < np.where(blank, 0.5, 0.01), rng.beta(0.12, 1, 3000), rng.random(3000))
    context = Context(3000, {"x": np.where(blank, np.nan, rng.normal(size=3000))})
    latest = teach(new_learner(fit_every=500), p, context)[-1]
    assert latest.weight(None) > max(1.5, 5 * latest.weight({"x": 0}))


def test_a_number_sent_as_text_weighs_as_the_number():
    checkpoint = Learner.from_bytes(trained()).checkpoint
    records = [{"x": value} for value in (1.5, "1.5", " +15e-1 ", "high", "1,5", "nan", "1e999", "١")]
    weights = checkpoint.weights(Context.from_records(records)).tolist()
    assert weights[0] > 1
    assert weights == [weights[0]] * 3 + [1.0] * 5


def test_learning_goes_on_alike_when_a_field_turns_to_text():
    p, context, _ = easy_stream(1000, seed=1)
    texts = Context(
        1000, {"noise": context.numbers["noise"]}, {**context.categories, "x": as_text(context.numbers["x"])}
    )
    from_numbers, from_text = (teach(Learner.from_bytes(trained()), p, each)[-1] for each in (context, texts))
    assert favours_high_x(from_text)
    assert from_text.to_bytes() == from_numbers.to_bytes()


def test_text_that_is_read_as_a_number_is_left_out_if_it_restates_p():
    p, context, _ = easy_stream(500, seed=1)
    learner = Learner.from_bytes(trained())
    teach(learner, p, Context(500, {"x": context.numbers["x"]}, {"noise": as_text(-np.log(p))}))
    assert learner.report.left_out == ("noise",)


def test_codes_stay_categories_when_a_few_come_as_numbers():
    context = Context.from_records([{"code": "3", "size": "n/a"}] * 50 + [{"code": 3, "size": 2}] * 10)
    assert fit_encoding(context).text_as_number_names == ("size",)
