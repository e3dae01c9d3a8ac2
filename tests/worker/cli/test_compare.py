import re
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import signal, stats

from alphapurse.rules import rule_types
from tests.support.files import records, run, scenario, table, write


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def compare(tmp_path):
    def call(content, *options):
        result = run("compare", write(tmp_path, content), "--html", tmp_path / "report.html", *options)
        assert result.exit_code == 0, result.stderr
        return result, Page(tmp_path / "report.html")

    return call


def runs(result):
    """The table's rows by rule and weights."""
    header, *rows = (re.split(r"  +", line) for line in result.stdout.split("\n\n")[0].splitlines())
    return {(row[0], row[1].split()[0]): dict(zip(header, row, strict=True)) for row in rows}


def test_the_table_agrees_with_decide_and_the_page_stands_alone(compare, tmp_path):
    options = ("--context", "x0,x1", "--label-column", "label", "--alpha", 0.1)
    result, page = compare(scenario("sparse", 8000), *options)
    found = runs(result)
    assert {("paced", weights) for weights in ("learned", "none", "shuffled", "constant")} <= found.keys()
    for entry, rule in ((("paced", "learned"), "paced"), (("addis", "none"), "addis")):
        summary = run("decide", tmp_path / "tests.csv", *options, "--rule", rule).stderr
        assert f"discoveries: {found[entry]['discoveries']}\n" in summary
        for measure in ("power", "FDP"):
            exact = float(re.search(rf"{measure}: ([0-9.]+)", summary)[1])
            assert float(found[entry][measure]) == pytest.approx(exact, abs=6e-4)
    assert "Does the context help? Yes" in result.stdout
    assert page.tags.count("svg") == 6
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert not {"script", "link", "iframe"} & set(page.tags)


def test_context_that_knows_nothing_is_not_credited(compare):
    result, _ = compare(scenario("blind", 1500), "--context", "x0", "--rule", "lord++", "--rules", "addis")
    assert "Does the context help? No" in result.stdout
    assert {("lord++", "none"), ("addis", "none"), ("paced", "learned")} <= runs(result).keys()


def test_a_gain_that_any_large_weight_gives_is_not_credited(compare):
    rng = np.random.default_rng(0)
    p = stats.norm.sf(rng.normal(size=5000) + 3 * (rng.random(5000) < 0.3))
    result, _ = compare(table(p=p, w=rng.uniform(3, 5, 5000)), "--weight-column", "w", "--rule", "cwlord++")
    assert "Does the weight column help? Not by itself" in result.stdout


def test_offline_rules_take_each_key_by_itself(tmp_path):
    p = np.random.default_rng(1).random((2, 500)) ** np.array([[1], [8]])
    path = write(tmp_path, table(p=p.T.ravel(), team=["a", "b"] * 500))
    found = runs(run("compare", path, "--key-column", "team"))
    assert int(found["bh", "none"]["discoveries"]) == (stats.false_discovery_control(p, axis=1) <= 0.05).sum()


def test_every_rule_can_be_set_beside_the_others(tmp_path):
    path = write(tmp_path, "p,e\n0.0001,5000\n0.6,0.5\n")
    found = runs(run("compare", path, "--rules", "all", "--e-column", "e"))
    at_once = [name for name, kind in rule_types().items() if not kind.waits_for]
    assert {name for name, _ in found} == {*at_once, "bh", "storey-bh"}
    assert run("compare", path, "--rules", "adis").exit_code == 2


def test_a_rule_is_not_advised_on_data_that_voids_its_guarantee(compare):
    noise = signal.lfilter([0.3], [1, -0.95], np.random.default_rng(2).normal(size=3000))
    p = stats.norm.sf(noise + 4 * (np.arange(3000) % 20 == 0))
    result, page = compare(table(p=p))
    assert "Which rule? paced" in result.stdout
    assert "Its guard tripped" in result.stdout
    assert "serially correlated" in result.stderr
    assert "serially correlated" in page.text
    result, _ = compare(table(p=p), "--rule", "addis", "--rules", "saffron")
    assert "Which rule? None of these" in result.stdout
    assert "Set --lag" in result.stdout
    result, page = compare(table(p=np.sort(p)))
    assert "Which rule? None" in result.stdout
    assert "sorted by p" in page.text


def test_a_moving_window_is_always_run_and_advised_where_p_leans_towards_one(tmp_path):
    rng = np.random.default_rng(4)
    noise, is_signal = rng.normal(size=5000), rng.random(5000) < 0.1
    for null_mean, advice in ((-1, "paced window=auto."), (0, "paced.")):
        p = stats.norm.sf(noise + np.where(is_signal, 3, null_mean))
        result = run("compare", write(tmp_path, table(p=p)), "--alpha", 0.1)
        assert ("paced window=auto", "none") in runs(result)
        assert f"Which rule? {advice}" in result.stdout


def test_a_user_s_text_stays_text(compare):
    rng = np.random.default_rng(3)
    names = np.array(["<script>a()", "$\\bad{$", "=1+1", "实验"])
    kinds = rng.integers(0, 4, 1500)
    p = stats.norm.sf(rng.normal(size=1500) + 3 * (kinds == 0))
    keys = rng.choice(["<script>key()", "<script>other()"], 1500)
    content = table(**{"p": p, "<b>kind": names[kinds], "team": keys}) + "<0.5,x,<script>key()\n"
    result, page = compare(content, "--context", "<b>kind", "--key-column", "team")
    assert not {"script", "b"} & set(page.tags)
    assert all(text in page.text for text in (*names, "<b>kind", "given as a bound"))
    assert result.stderr.count("warning") == 1


@pytest.mark.parametrize("rows", ["", "NA,1,1\n", "0,1,1\n", "1,1,0\n" * 30])
def test_a_file_with_next_to_nothing_gets_a_report(compare, rows):
    result, page = compare("p,x,label\n" + rows, "--context", "x", "--label-column", "label")
    assert "nan" not in result.stdout + page.text
    assert "Every run" in page.text


def test_the_report_never_overwrites_the_input(tmp_path):
    path = write(tmp_path, "p\n0.5\n")
    assert run("compare", path, "--html", path).exit_code == 2
    assert records(path.read_text()) == [{"p": "0.5"}]
