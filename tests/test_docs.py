"""The manual's examples run, its links lead somewhere, and its table of rules is the code's."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from alphapurse.rules import rule_types

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A shell example runs if it makes its own input and needs no broker.
SELF_CONTAINED = "alphapurse simulate"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language, start=""):
    chosen = [page for page in PAGES if any(block.startswith(start) for block in blocks(page, language))]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pages_with("python")
def test_the_python_examples_run(page, tmp_path, monkeypatch, own_rules):
    monkeypatch.chdir(tmp_path)
    examples = "\n".join(blocks(page, "python"))
    assert "assert " in examples, "an example should show what comes out"
    exec(compile(examples, str(page), "exec"), {"__name__": "example"})


@pages_with("sh", SELF_CONTAINED)
def test_the_shell_examples_that_need_no_broker_run(page, tmp_path):
    script = "".join(block for block in blocks(page, "sh") if block.startswith(SELF_CONTAINED))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_flag_that_a_page_gives_a_command_exists(page):
    from alphapurse_worker.cli.main import main

    text = page.read_text().replace("\\\n", " ")
    for name, rest in re.findall(r"(?:^|[`/])alphapurse ([a-z]+)\b([^`#|>\n]*)", text, re.MULTILINE):
        if (command := main.get_command(None, name)) is None:
            assert "--" not in rest, f"no command {name}"
            continue
        commands = [command, *getattr(command, "commands", {}).values()]
        flags = {flag for each in commands for option in each.params for flag in option.opts} | {"--help"}
        assert set(re.findall(r"--[a-z][a-z0-9-]*", rest)) <= flags


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            }


@pytest.mark.parametrize("kind", rule_types().values(), ids=rule_types())
def test_the_table_of_rules_gives_each_ones_guarantee_monotonicity_and_parameters(kind):
    page = (ROOT / "docs" / "rules.md").read_text()
    rows = page.split("\n## Guarantees\n")[1].split("\n## ")[0].splitlines()
    (row,) = [row for row in rows if row.startswith(f"| `{kind.name}` |")]
    _, _, guarantee, monotone, parameters, *_ = (cell.strip() for cell in row.split("|"))
    assert (guarantee, monotone) == (kind.guarantee.value, "yes" if kind.monotone else "no")
    assert re.findall(r"`(\w+)`", parameters) == list(kind().defaults())
