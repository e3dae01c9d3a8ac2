"""`alphapurse-core` and `alphapurse`, built and installed as a user would, outside the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from alphapurse import Decider, UsageError
from alphapurse.training import Learner
from tests.support.learning import easy_stream, trained

ROOT = Path(__file__).parents[1]
WHOLE, CORE = (tomllib.loads((at / "pyproject.toml").read_text())["project"] for at in (ROOT, ROOT / "core"))
UV = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

USE_THE_CORE = """
import importlib, importlib.util, pkgutil, sys
import alphapurse
from alphapurse.rules import rule_types
from alphapurse.scenarios import simulate

assert alphapurse.__file__.startswith(sys.prefix)
assert not any(map(importlib.util.find_spec, ["torch", "faust", "click", "alphapurse_worker"]))
for module in pkgutil.walk_packages(alphapurse.__path__, "alphapurse."):
    if module.name != "alphapurse.training.descent":
        importlib.import_module(module.name)
assert alphapurse.decide([1e-9, 0.9]).discovery.tolist() == [True, False]

model = alphapurse.Checkpoint.from_bytes(open("model", "rb").read())
assert alphapurse.Decider(model=model).test(0.5, {"x": 2}).weight == model.weight({"x": 2}) > 1
try:
    alphapurse.decide(*simulate("sparse", 10)[:2])
except alphapurse.UsageError as error:
    print(alphapurse.__version__, error)
"""
USE_EVERY_RULE = """
for name, kind in rule_types().items():
    given = {"e": [1e9, 0.1]} if kind.takes_e else {"p": [1e-9, 0.9]}
    given |= {kind.waits_for: [2, 2]} if kind.waits_for else {}
    assert alphapurse.decide(**given, rule=name).discovery.tolist() == [True, False], name
"""


def test_the_core_has_the_products_version_and_ranges():
    assert (CORE["version"], CORE["requires-python"]) == (WHOLE["version"], WHOLE["requires-python"])
    assert {*CORE["dependencies"], *CORE["optional-dependencies"]["learn"]} <= set(WHOLE["dependencies"])


def test_without_torch_learning_names_the_extra_and_spends_nothing(monkeypatch):
    learner, (p, context, _) = Learner.from_bytes(trained()), easy_stream(10)
    monkeypatch.setitem(sys.modules, "torch", None)
    decider = Decider()
    with pytest.raises(UsageError, match=r"alphapurse-core\[learn\]"):
        decider.test_many(p, context)
    assert decider.keys() == []
    with pytest.raises(UsageError, match="needs torch"):
        learner.fit()
    assert Decider(model=learner.checkpoint).test_many(p, context).model.all()


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the sources as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    for name in ("core", "worker"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    run("git", *author, "commit", "-m", "sources", cwd=folder)
    return folder


def build_wheel(source, folder):
    """By way of the source distribution, which must therefore be whole."""
    run(UV, "build", "--python", sys.executable, "--out-dir", folder / "dist", source, cwd=folder)
    return next((folder / "dist").glob("*.whl"))


def install(requirement, folder, *options):
    run(UV, "venv", "--python", sys.executable, "venv", cwd=folder)
    locked = ("--constraints", ROOT / "requirements.lock")
    run(UV, "pip", "install", "--python", "venv", *locked, *options, requirement, cwd=folder)
    return folder / "venv" / "bin"


@pytest.mark.slow
def test_the_cores_wheel_is_light_and_runs_every_rule_and_a_frozen_model(repository, tmp_path):
    programs = install(build_wheel(repository / "core", tmp_path), tmp_path, "--compile-bytecode")
    (tmp_path / "model").write_bytes(Learner.from_bytes(trained()).checkpoint.to_bytes())
    megabytes = sum(path.lstat().st_size for path in programs.parent.rglob("*")) / 1e6
    print(f"alphapurse-core takes {megabytes:.0f} MB")
    assert megabytes < 600
    said = run(programs / "python", "-c", USE_THE_CORE + USE_EVERY_RULE, cwd=tmp_path)
    assert said.startswith(f"{CORE['version']} learning weights from context needs torch")
    assert not (programs / "alphapurse").exists()


@pytest.mark.slow
def test_the_core_installs_from_a_git_url(repository, tmp_path):
    programs = install(f"git+{repository.as_uri()}#subdirectory=core", tmp_path)
    (tmp_path / "model").write_bytes(Learner.from_bytes(trained()).checkpoint.to_bytes())
    assert "alphapurse-core[learn]" in run(programs / "python", "-c", USE_THE_CORE, cwd=tmp_path)


@pytest.mark.slow
def test_the_whole_product_installs_from_a_git_url_and_learns(repository, tmp_path):
    alphapurse = install(f"git+{repository.as_uri()}", tmp_path) / "alphapurse"
    (tmp_path / "tests.csv").write_text(run(alphapurse, "simulate", "bump", "--n", 3000, cwd=tmp_path))
    run(alphapurse, "decide", "tests.csv", "--context", "x0,x1", "--save-model", "model", cwd=tmp_path)
    assert (tmp_path / "model").stat().st_size
    assert "--repeat-window" in run(alphapurse, "worker", "--help", cwd=tmp_path)


@pytest.mark.slow
def test_the_whole_products_wheel_holds_every_file_of_both_packages(repository, tmp_path):
    tracked = run("git", "ls-files", "core/alphapurse", "worker", cwd=repository).splitlines()
    with zipfile.ZipFile(build_wheel(repository, tmp_path)) as wheel:
        assert {path.partition("/")[2] for path in tracked} <= set(wheel.namelist())
