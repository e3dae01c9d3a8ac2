"""The demo's broker, worker and trainer: real processes, which end with the demo however it ends."""

import asyncio
import contextlib
import http.client
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import tomli_w
from prometheus_client.parser import text_string_to_metric_families

from alphapurse.errors import AlphapurseError
from alphapurse.learner_settings import LearnerSettings
from alphapurse.policy import Policy
from alphapurse_worker.local.broker import LocalBroker, TetheredProcess, free_port
from alphapurse_worker.local.broker.ports import LOOPBACK
from alphapurse_worker.streaming.monitoring.metric import Metric

# A first start compiles, and loads torch from a cold disk.
_PATIENCE_SECONDS = 300.0


class Service:
    """One `alphapurse` command with its HTTP port."""

    def __init__(self, name: str, config: Path) -> None:
        self.name, self._port, self._log = name, free_port(), config.with_name(f"{name}.log")
        # The user's own settings may name another broker.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("ALPHAPURSE_")}
        options = ["--config", str(config), "--http", f"{LOOPBACK}:{self._port}"]
        command = [sys.executable, "-P", "-m", "alphapurse_worker", name, *options]
        self.process = TetheredProcess(command, self._log, environment)

    def is_ready(self) -> bool:
        return self._get("/readyz") is not None

    def read(self, *metrics: Metric) -> int:
        """The sum of these metrics over all their labels."""
        names = {metric.name for metric in metrics}
        families = text_string_to_metric_families(self._get("/metrics") or "")
        return int(
            sum(sample.value for family in families for sample in family.samples if sample.name in names)
        )

    def failure(self, what: str) -> AlphapurseError:
        ending = "\n".join(self._log.read_text(errors="replace").splitlines()[-15:])
        return AlphapurseError(f"The demo's {self.name} {what}. Its log ends:\n{ending}")

    def _get(self, path: str) -> str | None:
        with contextlib.closing(http.client.HTTPConnection(LOOPBACK, self._port, timeout=10)) as connection:
            try:
                connection.request("GET", path)
                response = connection.getresponse()
                return response.read().decode() if response.status == 200 else None
            except (OSError, http.client.HTTPException):
                return None

    async def until(self, condition: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            if self.process.poll() is not None:
                raise self.failure(f"ended before it could {what}")
            if time.monotonic() > deadline:
                raise self.failure(f"did not {what} within {_PATIENCE_SECONDS:.0f} s")
            await asyncio.sleep(0.05)


@contextlib.contextmanager
def running(
    folder: Path, policy: Policy, learning: LearnerSettings
) -> Iterator[tuple[str, Service, Service]]:
    """The broker's address, the worker and the trainer."""
    with contextlib.ExitStack() as started:
        broker = LocalBroker(None, folder / "broker")
        # Its data is thrown away, so there is no orderly shutdown to wait for.
        started.callback(broker.kill)
        broker.start()
        config = folder / "demo.toml"
        config.write_text(
            tomli_w.dumps(_settings(broker.address, folder, policy, learning)), encoding="utf-8"
        )
        services: list[Service] = []
        for name in ("worker", "trainer"):
            services.append(Service(name, config))
            started.callback(services[-1].process.kill)
        yield broker.address, services[0], services[1]


def _settings(address: str, folder: Path, policy: Policy, learning: LearnerSettings) -> dict[str, Any]:
    entries: Sequence[dict[str, Any]] = [
        {"pattern": pattern, "rule": rule.name, "alpha": rule.alpha, "parameters": rule.parameters}
        for pattern, rule in (*policy.patterns, ("*", policy.default))
    ]
    trainer = {name: value for name, value in vars(learning).items() if value is not None}
    return {
        "broker": address,
        "keys": entries,
        "worker": {"data": str(folder / "worker"), "partitions": 2},
        "trainer": {**trainer, "publish-every": 0},
    }
