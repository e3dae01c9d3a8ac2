import json

from click.testing import CliRunner

from alphapurse import Decider
from alphapurse_worker.cli.main import main
from tests.support.files import write
from tests.support.wire import trained_checkpoint


def status(*arguments):
    return CliRunner().invoke(main, ["status", *map(str, arguments)], catch_exceptions=False)


def test_it_shows_the_level_that_the_next_run_gives_and_changes_nothing(tmp_path):
    decide = [
        "decide",
        str(write(tmp_path, "p\n0.0001\n0.7\n")),
        "--state",
        str(tmp_path),
        "--format",
        "jsonl",
    ]
    CliRunner().invoke(main, decide)
    before = (tmp_path / "state").read_bytes()
    [key] = json.loads(status("--state", tmp_path, "--json").stdout)["keys"]
    assert (key["tests"], key["discoveries"], (tmp_path / "state").read_bytes()) == (2, 1, before)
    write(tmp_path, "p\n0.5\n")
    assert json.loads(CliRunner().invoke(main, decide).stdout)["level"] == key["next_level"]


def test_it_shows_open_tests_and_the_level_of_a_planned_test_under_an_old_or_new_key(tmp_path):
    decider, context = Decider(model=trained_checkpoint()), {"x": 2.0, "region": "eu"}
    decider.start("exp-17", key="checkout")
    decider.start("exp-18", key="checkout")
    decider.save(tmp_path / "saved")
    assert "open tests: 2, holding 0.0" in (text := status("--state", tmp_path / "saved").stdout)
    assert "the oldest is 'exp-17' of key 'checkout'" in text
    for name in ("checkout", "new"):
        shown = status(name, "--state", tmp_path / "saved", "--test-context", json.dumps(context), "--json")
        assert json.loads(shown.stdout)["keys"][0]["next_level"] == decider.test(0.5, context, name).level


def test_a_folder_with_no_state_or_a_context_that_is_not_json_is_refused(tmp_path):
    assert "holds no state" in status("--state", tmp_path).stderr
    assert "expected JSON" in status("--state", tmp_path, "--test-context", "x=1").stderr
