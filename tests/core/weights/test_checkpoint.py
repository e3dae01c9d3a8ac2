import functools
import json
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import load, save

from alphapurse.context import Context
from alphapurse.errors import InputError
from alphapurse.weights import Checkpoint
from alphapurse.weights.archive import pack
from alphapurse.weights.checkpoint import FORMAT, MAX_BYTES
from tests.support.learning import easy_stream, new_learner, teach

GOLDEN = Path(__file__).with_name("golden")
STORED = (GOLDEN / "likelihood-v1.safetensors").read_bytes()


@pytest.fixture(params=["likelihood", "edr"])
def checkpoint(request):
    return Checkpoint.from_bytes((GOLDEN / f"{request.param}-v1.safetensors").read_bytes())


def test_a_stored_checkpoint_weighs_as_it_did(checkpoint):
    expected = json.loads((GOLDEN / "weights-v1.json").read_text())
    weights = checkpoint.weights(Context.from_records(expected["context"]))
    assert weights.tolist() == pytest.approx(expected[checkpoint.objective], rel=1e-9)


def test_a_stamp_survives_the_bytes(checkpoint):
    data = checkpoint.stamped(version=7, offsets={2: np.int64(40)}, created=1.5).to_bytes()
    read = Checkpoint.from_bytes(data)
    assert (read.version, read.offsets, read.created, read.gate) == (7, {2: 40}, 1.5, checkpoint.gate)
    assert read.to_bytes() == data


@pytest.mark.parametrize("size", [1, 7, 64, 65, 1000])
def test_a_weight_has_the_same_bits_in_any_batch(checkpoint, size):
    context = easy_stream(20_000, seed=5)[1]
    context.numbers["x"][::5] = np.nan
    pieces = [checkpoint.weights(context[start : start + size]) for start in range(16_000, 17_000, size)]
    assert np.array_equal(np.concatenate(pieces)[:1000], checkpoint.weights(context)[16_000:17_000])


CELLS = st.none() | st.floats() | st.text(max_size=3) | st.booleans() | st.just("eu")


@given(st.lists(st.dictionaries(st.sampled_from(["x", "noise", "region", "new"]), CELLS), max_size=5))
def test_any_context_gets_a_finite_positive_weight(records):
    weights = Checkpoint.from_bytes(STORED).weights(Context.from_records(records))
    assert len(weights) == len(records)
    assert (np.isfinite(weights) & (weights > 0)).all()


ODD_CELLS = st.integers() | st.sampled_from(
    [10**400, "2.5", " -1e0", np.float32(0.3), np.int8(1), Decimal(2)]
)
NAMES = st.sampled_from(["x", "noise", "region", "0", 1, "new"])


@functools.cache
def checkpoints_of_every_kind():
    """Old and new, with gaps, a field of numbers and of text, and the items of an array."""
    p, context, _ = easy_stream(2000)
    x, region = context.numbers["x"], context.categories["region"]
    x[::9], region[::3] = np.nan, None
    made = [Checkpoint.from_bytes(STORED), Checkpoint(1)]
    for objective, numbers in [("likelihood", {"0": x, "1": x**2, "region": x + 1}), ("edr", {"x": x})]:
        mixed = Context(2000, numbers, {"region": region})
        made.append(teach(new_learner(objective, fit_every=500), p, mixed)[-1])
    return made


@given(st.none() | st.dictionaries(NAMES, CELLS | ODD_CELLS) | st.lists(CELLS | ODD_CELLS, max_size=3))
def test_one_record_gets_the_same_bits_as_in_a_batch(record):
    batch = Context.from_records([{"x": 1.0, "region": "us"}, record])
    for checkpoint in checkpoints_of_every_kind():
        assert checkpoint.weight(record) == checkpoint.weights(batch)[1]


@pytest.mark.parametrize("record", ["text", {"new": [1]}, np.ones((2, 2))])
def test_one_record_is_refused_as_in_a_batch(checkpoint, record):
    with pytest.raises(InputError):
        checkpoint.weight(record)


def test_the_repr_names_the_fields_and_no_arrays(checkpoint):
    assert repr(checkpoint).endswith(f"rows={checkpoint.rows}, fields=('noise', 'x', 'region'))")


def test_a_test_with_nothing_known_gets_weight_one(checkpoint):
    strangers = Context.from_records([None, {"new": 1}, {"x": "retyped"}, {"region": "mars"}, {"region": 3}])
    assert checkpoint.weights(strangers).tolist() == [1.0] * 5


@given(st.integers(0, len(STORED) - 1), st.integers(1, 255), st.booleans())
def test_damage_is_refused_or_harmless(position, flip, cut):
    data = bytearray(STORED[: position + 1] if cut else STORED)
    data[position] ^= flip
    try:
        read = Checkpoint.from_bytes(bytes(data))
    except InputError:
        return
    assert read.to_bytes() == Checkpoint.from_bytes(STORED).to_bytes()


def test_foreign_oversized_and_newer_bytes_say_so(checkpoint):
    assert "outline" in load(STORED)
    for data, words in [
        (b"", "not a readable"),
        (save({"weight": np.ones(3)}), "not a readable"),
        (pack("learner", 1, {}), "holds a learner"),
        (pack("checkpoint", FORMAT + 1, checkpoint), "upgrade"),
        (bytes(MAX_BYTES + 1), "at most"),
    ]:
        with pytest.raises(InputError, match=words):
            Checkpoint.from_bytes(data)


def test_parts_that_do_not_fit_never_reach_the_compiled_loops(checkpoint):
    model = checkpoint.model
    network, encoding = model.network, model.encoding
    for change in [
        {"network": replace(network, first=network.first[:-1])},
        {"network": replace(network, last=network.last * np.float32("nan"))},
        {"network": replace(network, last=network.last.astype(np.float64))},
        {"encoding": replace(encoding, knots=encoding.knots[:, :4])},
        {"encoding": replace(encoding, gap_names=("x", "y"))},
        {"floor": 0.0},
        {"cap": float("inf")},
    ]:
        with pytest.raises(InputError):
            Checkpoint.from_bytes(replace(checkpoint, model=replace(model, **change)).to_bytes())
