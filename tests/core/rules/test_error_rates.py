"""The rules of benchmarks/peer_rules.py keep their error rates in simulation."""

import pytest

from benchmarks.peer_rules import ALPHA, RULES, STREAMS, simulate

ALLOW_CORRELATION = ("batch-prds", "toad", "lond")
RUNS = 200


@pytest.mark.parametrize("name", RULES)
def test_the_error_rate_is_at_most_alpha_and_signals_are_found(name):
    for share, correlation in STREAMS.values():
        if not correlation or name in ALLOW_CORRELATION:
            error, power = simulate(name, share, correlation, RUNS, seed=1)
            assert error.mean() <= ALPHA + 2 * error.std() / RUNS**0.5
            assert power > 0.02 or not share
