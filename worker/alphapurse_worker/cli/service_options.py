"""The options of the long-running commands: logs, the HTTP address and monitoring."""

import functools

import click

from alphapurse_worker.cli.options import Callback, Decorator, option, option_group
from alphapurse_worker.streaming import logs
from alphapurse_worker.streaming.monitoring.settings import MonitorSettings
from alphapurse_worker.streaming.stage.settings import StageSettings
from alphapurse_worker.streaming.stage.start import Start

_DEFAULTS = MonitorSettings()


def _http_address(_ctx: click.Context, _option: click.Parameter, text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise click.BadParameter(f"expected HOST:PORT, such as 127.0.0.1:9464, but got {text!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


def http_option(default_port: int) -> Decorator:
    """Passes `http: tuple[str, int]`."""
    return option(
        "--http",
        default=f"127.0.0.1:{default_port}",
        metavar="HOST:PORT",
        callback=_http_address,
        help="Where to serve /metrics, /healthz and /readyz. Port 0 takes any free one.",
    )


def log_options(callback: Callback) -> Callback:
    """Sets up logging before the command runs, and passes nothing."""
    configured = option_group(
        "logging",
        lambda log_format, log_level: logs.configure(log_format, log_level),
        option("--log-format", type=click.Choice(logs.FORMATS), default="text", help="One line an event."),
        option("--log-level", type=click.Choice(logs.LEVELS, case_sensitive=False), default="info"),
    )

    @functools.wraps(callback)
    def without_logging(logging: None, **values: object) -> object:
        return callback(**values)

    return configured(without_logging)


# The fields of StageSettings, for the option group of a class that extends it.
stage_options = (
    option(
        "--from",
        "start",
        metavar="earliest|latest|TIME",
        callback=lambda _ctx, _option, text: Start.parse(text),
        help="Where to start in a partition that this app has never read. TIME is ISO 8601, and UTC if it "
        "names no zone.  [default: earliest]",
    ),
    option("--skip-expired", is_flag=True, help="Go on past records that expired before they were read."),
    option(
        "--session-timeout",
        type=click.FloatRange(1, 1800),
        default=StageSettings.session_timeout,
        metavar="SECONDS",
        help="How long this process may be silent before others take over its partitions.",
    ),
    option(
        "--give-up-after",
        type=click.FloatRange(5),
        default=StageSettings.give_up_after,
        metavar="SECONDS",
        help="Exit with 1 after this long without progress, as when Kafka is down.",
    ),
)

stuck_after_option = option(
    "--stuck-after",
    type=click.FloatRange(5),  # an idle worker hears from the broker every 4 s
    default=_DEFAULTS.stuck_after,
    metavar="SECONDS",
    help="/healthz fails after this long without progress.",
)

monitor_options = option_group(
    "monitoring",
    MonitorSettings,
    option(
        "--metric-key",
        "listed_keys",
        multiple=True,
        metavar="KEY",
        help="A key that always has series of its own. May be repeated.",
    ),
    option(
        "--key-series",
        type=click.IntRange(0, 100_000),
        default=_DEFAULTS.key_series,
        help="How many other keys get series of their own.",
    ),
    option(
        "--starving-level",
        type=click.FloatRange(0, 1),
        default=_DEFAULTS.starving_level,
        help="A key counts as starving when its next level is below this.",
    ),
    stuck_after_option,
)
