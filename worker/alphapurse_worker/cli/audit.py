"""`alphapurse audit`"""

import click

from alphapurse_worker.cli.kafka_options import kafka_options
from alphapurse_worker.cli.options import command, option
from alphapurse_worker.streaming.client import Connection, Topics


@command("audit")
@option("--show", type=click.IntRange(min=1), default=20, metavar="N", help="Faults to name, of each kind.")
@kafka_options
def audit(show: int, connection: Connection, topics: Topics) -> None:
    """Recompute every decision from the topics.

    Exits 1, naming them, if any decision is missing, doubled or different, was weighed by a checkpoint that
    had seen its event, or answers no event. It only reads, and can run beside the workers.
    """
    from rich.console import Console
    from rich.progress import Progress

    from alphapurse_worker.streaming.audit.findings import Findings
    from alphapurse_worker.streaming.audit.topics import audit_topics

    findings = Findings(show)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Auditing", total=None)
        audit_topics(
            connection, topics, findings, lambda done, total: bar.update(task, completed=done, total=total)
        )
    for line in findings.lines():
        click.echo(line)
    if findings.faults:
        raise SystemExit(1)
