"""`alphapurse broker`."""

import signal
import time
from pathlib import Path

import click

from alphapurse_worker.cli.options import command, option
from alphapurse_worker.streaming import logs


@command("broker")
@option("--port", type=click.IntRange(1, 65535), default=9092, help="The port to listen on, at 127.0.0.1.")
@option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    default="alphapurse-broker",
    help="Where topics are kept. A later start on the same directory finds them again.",
)
def broker(port: int, data: Path) -> None:
    """Run a single-node Apache Kafka on loopback, for trials and tests.

    It needs no Docker, Java or Maven. The first start fetches 44 MB of jars. Ctrl-C stops it.
    """
    from alphapurse_worker.local.broker import LocalBroker

    logs.configure()
    # SIGINT too, because a shell starts its background jobs with it ignored.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.default_int_handler)
    try:
        with LocalBroker(port, data) as node:
            click.echo(f"Kafka is ready on {node.address}", err=True)
            while node.pid is not None:
                time.sleep(0.5)
            raise node.failure("stopped by itself")
    except KeyboardInterrupt:
        click.echo("Kafka has stopped", err=True)
