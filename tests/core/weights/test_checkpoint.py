import json
from dataclasses import replace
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
from alphapurse.weights.checkpoint import MAX_BYTES
from tests.support.learning import easy_stream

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
        (pack("checkpoint", 2, checkpoint), "upgrade"),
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
