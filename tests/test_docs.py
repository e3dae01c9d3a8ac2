"""The manual is held to the code. A page in docs/ or at the root is tested as soon as it is there.

Examples. A page's blocks run from top to bottom, in one empty folder:
- Every `python` block runs, and they share their names. One must `assert` or show its output.
- An `sh` block runs if it shows its output or begins with `alphapurse simulate`. It has no broker.
- To show a block's output, put a `text` block right after it, with only blank lines between. It must match
  what was printed, a command's standard error included. Spacing is ignored, and `...` stands for any text:
  use it for figures that depend on learned weights, which differ a little between processors.
- A line `<!-- not run -->` above a block keeps it from running, as for one that needs Kafka.
- `toml` blocks must parse, and `json` blocks hold one or more values.

Names. What stands in backticks must exist: a command, a flag, a `make` target, a metric, an environment
variable, a path in the repository, a Python name such as `Decider.test`. Any other single word, such as a
rule or a field, must occur in the product or in the page's own examples. Commands are checked in `sh` blocks
too. A name that belongs to another project goes in tests/foreign_names.txt.

Links must lead to a file and a heading.
"""

import contextlib
import doctest
import io
import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest

from alphapurse.rules import rule_types
from tests.support.mentions import ROOT, unknown_in_command, unknown_in_span, words_of

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("core/*.md"), *(ROOT / "docs").rglob("*.md")])
FOREIGN = set(re.sub("#.*", "", (ROOT / "tests" / "foreign_names.txt").read_text()).split())
BLOCK = re.compile(
    r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```$(?=\n+```text\n(.*?)^```$|)", re.MULTILINE | re.DOTALL
)


class Block(NamedTuple):
    language: str
    code: str
    output: str | None
    runs: bool


def blocks(text):
    for match in BLOCK.finditer(text):
        held_back, language, code, output = match.groups()
        is_shell_example = language == "sh" and (output is not None or code.startswith("alphapurse simulate"))
        yield Block(language, code, output, not held_back and (language == "python" or is_shell_example))


def links(text):
    return re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text))


def each_page(having=bool):
    chosen = [page for page in PAGES if having(page.read_text())]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: str(page.relative_to(ROOT)))


def run_examples(text):
    names = {"__name__": "example"}
    examples = [block for block in blocks(text) if block.runs]
    python = [block for block in examples if block.language == "python"]
    assert not python or any(block.output or "assert " in block.code for block in python), "show a result"
    for block in examples:
        printed = run_python(block.code, names) if block.language == "python" else run_shell(block.code)
        if block.output is not None:
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            matches = doctest.OutputChecker().check_output(block.output, printed, flags)
            assert matches, f"{block.code}\nprinted:\n{printed}\nbut the page shows:\n{block.output}"


def run_python(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def run_shell(script):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", f"exec 2>&1\n{script}"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{script}\nfailed:\n{done.stdout}"
    return done.stdout


def unknown_names(text):
    examples = list(blocks(text))
    own_words = words_of("\n".join(block.code for block in examples))
    spans = re.findall(r"`([^`]+)`", BLOCK.sub("", text).replace("\n", " "))
    scripts = [block.code.replace("\\\n", " ") for block in examples if block.language == "sh"]
    lines = [line for script in scripts for line in script.splitlines()]
    unknown = {name for span in spans for name in unknown_in_span(span, own_words)}
    return unknown.union(*map(unknown_in_command, lines)) - FOREIGN


@each_page(lambda text: any(block.runs for block in blocks(text)))
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, own_rules):
    monkeypatch.chdir(tmp_path)
    run_examples(page.read_text())


@each_page(lambda text: "`" in text)
def test_every_name_in_backticks_exists(page):
    assert unknown_names(page.read_text()) == set()


@each_page(lambda text: "```toml" in text or "```json" in text)
def test_the_toml_and_json_examples_parse(page):
    for language, code, *_ in blocks(page.read_text()):
        if language == "toml":
            assert tomllib.loads(code)
        while language == "json" and (code := code.lstrip()):
            code = code[json.JSONDecoder().raw_decode(code)[1] :]


@each_page(links)
def test_every_link_leads_to_a_file_and_heading(page):
    for path, anchor in links(page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            }


@pytest.mark.parametrize(
    "span",
    [
        "--no-such-flag",
        "decide --session-timeout 3",
        "alphapurse undecide",
        "models shuffle",
        "make nothing",
        "alphapurse_no_such_total{key}",
        "ALPHAPURSE_" + "NO_SUCH",
        "streaming/worker/nowhere.py",
        "python -m benchmarks.nowhere",
        "Decider.no_such()",
        "alphapurse.measures.no_such",
        "no-such-rule",
        "no_such_parameter=1",
    ],
)
def test_a_name_that_does_not_exist_is_caught(span):
    assert unknown_names(f"See `{span}`.")


@pytest.mark.parametrize(("language", "code"), [("python", "print(2, 3)"), ("sh", "echo 2 3 >&2")])
def test_a_wrong_output_is_caught(language, code):
    page = f"```{language}\n{code}\n```\n\n```text\nSHOWN\n```\n"
    run_examples(page.replace("SHOWN", "2 ..."))
    run_examples(f"<!-- not run -->\n{page}")
    with pytest.raises(AssertionError, match="but the page shows"):
        run_examples(page)


@pytest.mark.parametrize("kind", rule_types().values(), ids=rule_types())
def test_the_table_of_rules_gives_each_ones_guarantee_monotonicity_and_parameters(kind):
    page = (ROOT / "docs" / "rules.md").read_text()
    rows = page.split("\n## Guarantees\n")[1].split("\n## ")[0].splitlines()
    (row,) = [row for row in rows if row.startswith(f"| `{kind.name}` |")]
    _, _, guarantee, monotone, parameters, *_ = (cell.strip() for cell in row.split("|"))
    assert (guarantee, monotone) == (kind.guarantee.value, "yes" if kind.monotone else "no")
    assert re.findall(r"`(\w+)`", parameters) == list(kind().defaults())
