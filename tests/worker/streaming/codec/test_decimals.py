"""The compiled reader of numbers gives Python's float, or declines."""

import math
import re
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alphapurse_worker.streaming.codec.decimals import DECLINED, read_number

JSON_NUMBER = r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]+)?"


def read(text):
    # The digit after the end must not be read.
    end, value, is_integer = read_number(np.frombuffer(text.encode() + b"7", np.uint8), 0, len(text))
    if end == DECLINED:
        return None
    assert re.fullmatch(JSON_NUMBER, text[:end])
    assert value.hex() == float(text[:end]).hex()
    assert is_integer == text[:end].lstrip("-").isdigit()
    return value


def test_the_floats_that_programs_print_are_read_exactly():
    random = np.random.default_rng(0)
    values = random.normal(size=30_000) * 10.0 ** random.integers(-250, 250, 30_000)
    values = [*values.tolist(), *random.random(30_000).tolist()]
    assert [read(repr(value)) for value in values].count(None) < len(values) / 1000  # Exact ties.


@pytest.mark.parametrize(
    "text", ["0", "-0.0", "1", "0.5", "1E5", "1e+05", "0.50000000000000000", "0.000", "1e23"]
)
def test_round_numbers_are_right_or_declined(text):
    assert read(text) == float(text) or text == "1e23"  # That one lies exactly between two floats.


def test_numbers_beside_a_tie_round_the_right_way():
    random = np.random.default_rng(1)
    for value in (random.random(10_000) * 10.0 ** random.integers(-30, 30, 10_000)).tolist():
        tie = (Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2
        assert read(f"{tie:.18e}") in (None, value, math.nextafter(value, math.inf))
    assert [read(str(2**53 + step)) for step in range(3)] == [2**53, None, 2**53 + 2]


@settings(max_examples=500, derandomize=True, deadline=None)
@given(st.integers(0, 10**21), st.integers(-330, 330))
def test_any_digits_at_any_scale(digits, exponent):
    assert read(f"{digits}e{exponent}") in (None, float(f"{digits}e{exponent}"))


@settings(max_examples=500, derandomize=True, deadline=None)
@given(st.text("0123456789-+.eE", max_size=8))
def test_only_json_is_read(text):
    assert read(text) is None or re.match(JSON_NUMBER, text)
