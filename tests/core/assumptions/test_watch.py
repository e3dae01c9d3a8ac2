import numpy as np
import pytest
from scipy import signal, stats

from alphapurse.assumptions import COARSE, SERIAL, Watch
from alphapurse.scenarios import simulate


def correlated(n, rho, seed=0):
    noise = np.random.default_rng(seed).normal(size=n) * np.sqrt(1 - rho**2)
    return 2 * stats.norm.sf(np.abs(signal.lfilter([1], [1, -rho], noise)))


def feed(watch, p, level=1e-4, key="k"):
    p = np.asarray(p, dtype=float)
    raised = watch.observe([key], np.zeros(len(p), np.int64), p, np.full(len(p), level))
    return [finding.kind for finding in raised]


def ever_raised(p, level=1e-4):
    watch = Watch()
    return [kind for start in range(0, len(p), 200) for kind in feed(watch, p[start : start + 200], level)]


@pytest.mark.parametrize(("rho", "n"), [(0.99, 1500), (0.9, 1000), (0.7, 10_000)])
def test_serial_correlation_is_raised_once(rho, n):
    assert ever_raised(correlated(n, rho)) == [SERIAL]


def test_the_correlated_key_is_told_from_its_neighbour():
    p = np.column_stack([np.random.default_rng(1).random(2000), correlated(2000, 0.9)]).ravel()
    watch = Watch()
    [finding] = watch.observe(["calm", "sticky"], np.tile([0, 1], 2000), p, np.full(4000, 1e-3))
    assert (finding.kind, finding.key) == (SERIAL, "sticky")
    assert "'sticky'" in finding.message
    assert watch.findings() == [finding]
    assert watch.counts() == {SERIAL: 1, COARSE: 0}


def test_an_alarm_can_come_late_and_goes_off_when_its_cause_has_gone():
    watch, rng = Watch(), np.random.default_rng(2)
    assert feed(watch, rng.random(500_000)) == []
    assert feed(watch, correlated(5000, 0.9)) == [SERIAL]
    feed(watch, rng.random(100_000))
    assert watch.findings() == []


@pytest.mark.parametrize("name", ["paper", "sparse", "bump", "drift", "blind", "bursts", "null"])
def test_independent_scenarios_raise_nothing(name):
    assert ever_raised(simulate(name, 100_000, 3)[0], level=1e-7) == []


def test_ten_thousand_independent_keys_raise_nothing():
    watch, rng = Watch(), np.random.default_rng(4)
    keys = [f"key-{number}" for number in range(10_000)]
    for _ in range(50):
        slots = rng.integers(0, len(keys), 100_000)
        assert watch.observe(keys, slots, rng.random(len(slots)), np.full(len(slots), 1e-6)) == []


def test_equal_or_lumpy_independent_p_values_are_not_called_correlated():
    rng = np.random.default_rng(5)
    for p in (np.full(5000, 0.37), rng.choice([0.2, 1.0], 200_000, p=[0.02, 0.98])):
        assert SERIAL not in ever_raised(p)


GRIDS = {
    "two decimals": (np.random.default_rng(6).integers(1, 101, 60) / 100, 0.01),
    "rounded to zero": (np.random.default_rng(6).random(500).round(3), 0.001),
    "clipped": (np.random.default_rng(6).random(3000).clip(0.00321), 0.00321),
    "permutations": (np.random.default_rng(6).integers(1, 302, 3000) / 301, 1 / 301),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_grid_is_coarse_only_where_the_levels_fall_below_it(grid):
    p, step = GRIDS[grid]
    watch = Watch()
    assert feed(watch, p, level=step / 10) == [COARSE]
    assert watch.findings()[0].size == pytest.approx(step)
    assert ever_raised(p, level=step * 2) == []


def test_ranks_among_the_earlier_tests_are_coarse():
    earlier = np.arange(2, 5002)
    watch = Watch()
    assert feed(watch, np.random.default_rng(7).integers(1, earlier + 1) / earlier, level=1e-6) == [COARSE]
    assert watch.findings()[0].size == pytest.approx(1 / 5000, rel=0.01)


def test_rows_that_were_not_tested_are_passed_over():
    p = correlated(4000, 0.9)
    with_gaps, without = Watch(), Watch()
    feed(with_gaps, np.column_stack([p, np.full(4000, np.nan)]).ravel())
    feed(without, p)
    assert with_gaps.findings() == without.findings() != []


def test_one_fine_p_value_shows_that_a_key_is_not_coarse():
    assert ever_raised([1e-12, 5e-324, 0, 1, *[0.5] * 100], level=1e-9) == []


def test_a_forgotten_key_takes_its_alarm_along():
    watch = Watch()
    feed(watch, correlated(2000, 0.9))
    watch.forget(["k", "never seen"])
    assert watch.counts() == {SERIAL: 0, COARSE: 0}


def test_a_busy_key_wins_a_place_in_a_full_watch():
    watch = Watch(capacity=8)
    for number in range(8):
        feed(watch, [0.5], key=f"idle-{number}")
    p = correlated(100_000, 0.9)
    assert [kind for _ in range(12) for kind in feed(watch, p, key="busy")] == [SERIAL]
