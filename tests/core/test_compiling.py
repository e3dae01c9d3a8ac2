"""Machine code on disk is reused only while its sources are unchanged, and compiling is told of."""

import os
import pty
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


RUN = "from sample.outer import run; print(run(1.0), len(run.stats.cache_hits))"
# Root may write anywhere, so the refusal comes from a hook.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""
SLOWLY = """
import time, alphapurse.compiling
from numba.core import event
class Delay(event.RecordingListener):
    def on_start(self, _):
        time.sleep(1.5)
event.register("numba:compile", Delay())
"""


@pytest.fixture
def python(tmp_path):
    """`python(script)` runs beside the package `sample`, and gives what was printed."""
    (tmp_path / "sample").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "sample" / f"{name}.py").write_text(source)
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(tmp_path / "code")}

    def run(script, stderr=subprocess.STDOUT):
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, stderr=stderr, text=True)

    return run


def test_a_change_to_an_inlined_function_or_constant_is_compiled_again(python, tmp_path):
    assert python(RUN) == "3.0 0\n"
    assert python(RUN) == "3.0 1\n"
    (tmp_path / "sample/inner.py").write_text(SOURCES["inner"].replace("2 * x", "5 * x"))
    assert python(RUN) == "6.0 0\n"
    (tmp_path / "sample/constants.py").write_text("BONUS = 2.0\n")
    assert python(RUN) == "7.0 0\n"


def test_a_read_only_folder_is_read_and_what_it_lacks_is_compiled(python):
    python(RUN)
    assert python(f"{READ_ONLY}{RUN}; print(run(2))") == "3.0 1\n5.0\n"


def test_a_log_that_takes_info_names_each_function_that_is_compiled(python):
    logged = f"import logging; logging.basicConfig(level='INFO', format='%(message)s %(function)s'); {RUN}"
    assert python(logged) == "Compiling sample.outer.run\n3.0 0\n"
    assert python(logged) == "3.0 1\n"


def test_a_terminal_is_told_once_of_slow_compiling_and_a_pipe_never(python):
    def on_a_terminal(script):
        screen, terminal = pty.openpty()
        python(f"{script}; import sys; print('end', file=sys.stderr)", stderr=terminal)
        shown = os.read(screen, 1000).decode()
        os.close(screen), os.close(terminal)
        return shown.splitlines()[:-1]

    note = "alphapurse: compiling to machine code, which is kept for later runs"
    assert on_a_terminal(f"{SLOWLY}{RUN}; run(2)") == [note]
    assert on_a_terminal(f"{SLOWLY}{RUN}") == []
    assert python(f"{SLOWLY}{RUN}; run(True)") == "3.0 1\n"


def test_the_collectors_settings_are_put_back_after_compiling_even_if_it_fails(python):
    failing = "import contextlib\nwith contextlib.suppress(Exception): run('text')"
    script = f"import gc; gc.set_threshold(123, 4, 5); {RUN}\n{failing}\nprint(gc.get_threshold())"
    assert python(script) == "3.0 0\n(123, 4, 5)\n"


def test_numbas_private_switch_for_reference_counting_still_works():
    def allocates():
        return np.zeros(3).sum()

    assert compiled(allocates)() == 0
    with pytest.raises(NumbaError):
        compiled_in_place(allocates)()
