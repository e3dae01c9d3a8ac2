import json

from click.testing import CliRunner

from alphapurse_worker.cli.main import main
from tests.support.kafka import produce, read_json
from tests.support.processes import Deployment

ODD_KEY = "two\nlines\x1b[2J"


def test_status_shows_what_is_committed_with_no_worker_running(broker, app, tmp_path):
    def status(*arguments):
        options = ["--broker", broker, "--app", app]
        return CliRunner().invoke(main, ["status", *arguments, *options], catch_exceptions=False)

    assert "creates the topics" in status().stderr
    events = [("rich", {"p": 1e-9}, 0)] * 3 + [("poor", {"p": 0.9}, 1)] * 50
    events += [(ODD_KEY, {"p": 0.4}, 0), (ODD_KEY, {"p": 0.4}, 1)]
    with Deployment(broker, app, tmp_path) as deployment:
        worker = deployment.worker().wait_until_ready()
        produce(broker, f"{app}-hypotheses", events)
        worker.wait_until(lambda: worker.metric("alphapurse_tests_total") == len(events), "all were decided")
        assert worker.terminate() == 0
    produce(broker, f"{app}-hypotheses", [("late", {"p": 0.5}, 1)] * 7)

    overview = json.loads(status("--json", "--poorest", "1").stdout)
    assert [overview[name] for name in ("key_count", "tests", "discoveries", "lag", "model")] == [
        4,
        55,
        3,
        7,
        0,
    ]
    assert [each["key"] for each in overview["keys"]] == ["poor"]

    (rich,) = json.loads(status("rich", "--json").stdout)["keys"]
    last = [decision for decision in read_json(broker, f"{app}-decisions") if decision["key"] == "rich"][-1]
    assert (rich["tests"], rich["wealth"], rich["rule"], rich["alpha"]) == (3, last["wealth"], "paced", 0.05)

    assert "several partitions" in status(ODD_KEY, "--all-partitions").stderr
    assert "two\\nlines\\x1b[2J" in status().stdout
    assert status("late").exit_code == 2
