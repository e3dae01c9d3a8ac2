"""What a page shows on one seed must hold on others. These run the page's own code, with the seed replaced.

The claims of alerts.md and experiments.md are in tests/core/test_alerts.py and tests/core/test_looks.py.
"""

import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from alphapurse_worker.cli.main import main
from tests.test_docs import ROOT, blocks, run_python

SEED = re.compile(r"(?:(?<=seed[= ])|(?<=default_rng\())1\b")
#: Learning takes about a second a seed.
FEW, MANY = range(2, 22), range(2, 102)


def first_seeded_example(page, seeds):
    code = next(each.code for each in blocks((ROOT / "docs" / page).read_text()) if SEED.search(each.code))
    return [SEED.sub(str(seed), code) for seed in seeds]


@pytest.mark.filterwarnings("ignore::alphapurse.AssumptionWarning")
def test_a_lag_brings_the_false_share_of_a_rolling_window_under_alpha():
    printed = [run_python(code, {}) for code in first_seeded_example("dependence.md", MANY)]
    without, with_lag = np.array([re.findall(r"(\d+)%", each) for each in printed], float).mean(axis=0)
    assert with_lag <= 10
    assert without >= 30


@pytest.mark.filterwarnings("always::alphapurse.AssumptionWarning")
def test_a_table_that_was_filtered_by_p_is_noticed():
    for code in first_seeded_example("checks.md", MANY):
        assert run_python(code, {}).startswith("the tests look selected by p")


@pytest.mark.parametrize("page", ["learning.md", "python.md"])
def test_what_the_page_asserts_of_learned_weights_holds(page):
    for code in first_seeded_example(page, FEW):
        assert "assert " in code
        run_python(code, {})


def test_compare_advises_paced_with_context(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for script in first_seeded_example("kafka.md", FEW):
        (_, *simulate, _, file), (_, *compare) = map(shlex.split, script.splitlines())
        (tmp_path / file).write_text(CliRunner().invoke(main, simulate).stdout)
        assert "Which rule? paced with context." in CliRunner().invoke(main, compare).stdout, script
