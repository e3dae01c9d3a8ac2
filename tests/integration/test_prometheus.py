"""A real Prometheus, with the shipped configuration and alerts, scraping each of the services."""

import json
import subprocess
import urllib.parse
import urllib.request

import numpy as np
import pytest
import yaml

from alphapurse_worker.local.broker import TetheredProcess, free_port
from tests.support.intake import create_source, start_intake
from tests.support.kafka import produce, wait_until
from tests.support.monitoring import DEPLOY, alert_rules, dashboard_queries
from tests.support.processes import Deployment
from tests.support.streams import scenario_events

pytestmark = pytest.mark.prometheus


def promtool(*arguments, page=None):
    result = subprocess.run(["promtool", *arguments], input=page, capture_output=True, text=True, check=False)
    return result.returncode, result.stdout + result.stderr


class Prometheus(TetheredProcess):
    def __init__(self, directory, ports):
        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        for job in config["scrape_configs"]:
            job.pop("dns_sd_configs", None)
            job["static_configs"] = [{"targets": [f"127.0.0.1:{ports[job['job_name']]}"]}]
        (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
        self.address = f"127.0.0.1:{free_port()}"
        options = [
            f"--config.file={directory / 'prometheus.yml'}",
            f"--storage.tsdb.path={directory / 'tsdb'}",
            f"--web.listen-address={self.address}",
        ]
        super().__init__(["prometheus", *options], directory / "prometheus.log")

    def query(self, expression):
        expression = expression.replace("$instance", ".*").replace("$__rate_interval", "5m")
        url = f"http://{self.address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as answer:
                series = json.load(answer)["data"]["result"]
        except OSError:
            return []
        return [each for each in series if each["value"][1] != "NaN"]

    def alerts(self):
        return {each["metric"]["alertname"]: each["metric"] for each in self.query("ALERTS")}


@pytest.fixture(scope="module")
def stack(broker, tmp_path_factory):
    """A healthy stream has been decided, learned from and labelled, all while Prometheus watched."""
    app, directory = f"prometheus-{free_port()}", tmp_path_factory.mktemp("prometheus")
    with Deployment(broker, app, directory) as deployment:
        worker, trainer = deployment.worker("--alpha", 0.1), deployment.trainer("--publish-every", 0)
        worker.wait_until_ready()
        create_source(broker, app)
        intake = start_intake(deployment).wait_until_ready()
        services = {"worker": worker, "trainer": trainer, "intake": intake}
        prometheus = Prometheus(
            directory, {f"alphapurse-{name}": each.port for name, each in services.items()}
        )
        try:
            wait_until(lambda: len(prometheus.query("up == 1")) == 3, "the first scrapes")
            events, labels = scenario_events("sparse", 10_000, seed=1)
            produce(broker, f"{app}-hypotheses", events[:6000])
            trainer.wait_until(lambda: worker.metric("alphapurse_model_version"), "a checkpoint was in force")
            produce(broker, f"{app}-hypotheses", events[6000:])
            feedback = [("stream", {"id": row, "label": labels[row]}) for row in range(6000, 10_000)]
            produce(broker, f"{app}-feedback", feedback)
            wait_until(
                lambda: prometheus.query("alphapurse_feedback_informative == 1"), "a verdict on the labels"
            )
            wait_until(lambda: prometheus.query("alphapurse_tests_total == 10000"), "all to be decided")
            yield prometheus, services, f"{app}-hypotheses"
        finally:
            prometheus.kill()


def test_the_configuration_is_valid():
    code, output = promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert code == 0, output
    assert f"{len(alert_rules())} rules found" in output


def test_each_alert_fires_and_stays_quiet_as_its_cases_say():
    code, output = promtool("test", "rules", DEPLOY / "prometheus/alerts_test.yml")
    assert code == 0, output


def test_the_pages_follow_the_conventions(stack):
    for process in stack[1].values():
        assert promtool("check", "metrics", page=process.get("/metrics")[1]) == (0, "")


def test_every_query_of_the_dashboard_returns_data(stack):
    assert [query for query in dashboard_queries() if not stack[0].query(query)] == []


def test_no_alert_on_a_healthy_stream_then_one_before_a_key_starves(stack, broker):
    prometheus, services, topic = stack
    worker = services["worker"]
    wait_until(lambda: not prometheus.alerts(), "no alert to be pending or firing", timeout=30)
    nulls = iter(np.random.default_rng(1).uniform(0.01, 1, 100_000).tolist())

    def send_nulls():
        decided = worker.metric("alphapurse_tests_total")
        produce(broker, topic, [("fading", {"p": next(nulls)}) for _ in range(25)])
        worker.wait_until(
            lambda: worker.metric("alphapurse_tests_total") == decided + 25, "they were decided"
        )

    send_nulls()
    wait_until(lambda: prometheus.query('alphapurse_wealth{key="fading"}'), "the key's first scrape")
    while worker.metric("alphapurse_level", key="fading") >= 1e-5:
        send_nulls()
    alert = wait_until(lambda: prometheus.alerts().get("AlphapurseWealthRunningOut"), "the alert")
    assert (alert["alertstate"], alert["key"]) == ("firing", "fading")
    assert worker.metric("alphapurse_starving_keys") == 0
