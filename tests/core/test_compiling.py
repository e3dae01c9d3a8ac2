"""Machine code on disk is reused only while all the sources behind it are unchanged."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core.errors import NumbaError

from alphapurse.compiling import compiled, compiled_in_place

SOURCES = {
    "__init__": "",
    "constants": "BONUS = 1.0\n",
    "inner": (
        "from alphapurse.compiling import inlined\n"
        "from sample.constants import BONUS\n"
        "@inlined\n"
        "def reward(x):\n"
        "    return 2 * x + BONUS\n"
    ),
    "outer": (
        "from alphapurse.compiling import compiled\n"
        "from sample import inner\n"
        "@compiled\n"
        "def run(x):\n"
        "    return inner.reward(x)\n"
    ),
}


def test_a_change_to_an_inlined_function_or_constant_is_compiled_again(tmp_path):
    package = tmp_path / "sample"
    package.mkdir()
    for name, source in SOURCES.items():
        (package / f"{name}.py").write_text(source)

    def result_and_cache_hits():
        script = "from sample.outer import run; print(run(1.0), len(run.stats.cache_hits))"
        environment = {
            **os.environ,
            "PYTHONDONTWRITEBYTECODE": "1",
            "NUMBA_CACHE_DIR": str(tmp_path / "code"),
        }
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert result_and_cache_hits() == ["3.0", "0"]
    assert result_and_cache_hits() == ["3.0", "1"]
    (package / "inner.py").write_text(SOURCES["inner"].replace("2 * x", "5 * x"))
    assert result_and_cache_hits() == ["6.0", "0"]
    (package / "constants.py").write_text("BONUS = 2.0\n")
    assert result_and_cache_hits() == ["7.0", "0"]


def test_numbas_private_switch_for_reference_counting_still_works():
    def allocates():
        return np.zeros(3).sum()

    assert compiled(allocates)() == 0
    with pytest.raises(NumbaError):
        compiled_in_place(allocates)()
