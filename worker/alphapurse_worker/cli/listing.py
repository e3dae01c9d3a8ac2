"""Results as a plain table for people, or as JSON for programs."""

import json
from collections.abc import Mapping, Sequence

import click

from alphapurse_worker.cli.options import option
from alphapurse_worker.streaming.logs import printable

json_option = option("--json", "as_json", is_flag=True, help="Write JSON, with every digit.")


def echo_json(result: object) -> None:
    click.echo(json.dumps(result, indent=2))


def echo_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Cells are never cut or wrapped, so the output can be searched."""
    if not rows:
        return
    lines = [list(rows[0]), *([printable(_cell(value)) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def _cell(value: object) -> str:
    if isinstance(value, dict):
        value = [f"{name}={_cell(item)}" for name, item in value.items()]
    if isinstance(value, list):
        return ",".join(value) or "-"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "-" if value is None else str(value)
