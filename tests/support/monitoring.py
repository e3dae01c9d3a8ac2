"""Reading a monitor as Prometheus would, and the files of deploy/ that name its metrics."""

import json
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"


def scrape(monitor):
    """{name: value}, and {(name, label's value): value} for series with a label."""
    return {
        (sample.name, *sample.labels.values()) if sample.labels else sample.name: sample.value
        for family in monitor.collect()
        for sample in family.samples
    }


def alert_rules():
    groups = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    return [rule for group in groups for rule in group["rules"]]


def dashboard_queries():
    panels = json.loads((DEPLOY / "grafana/dashboards/alphapurse.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel.get("targets", [])]


class Clock:
    def __init__(self):
        self.now = 0.0

    def __call__(self):
        return self.now
