"""`alphapurse rules`."""

import inspect
from typing import TYPE_CHECKING

import click

from alphapurse_worker.cli.options import command, option

if TYPE_CHECKING:
    from alphapurse.rules import Rule


@command("rules")
@click.argument("name", required=False)
@option("--alpha", type=float, default=0.05, help="The alpha at which to show the parameters' defaults.")
def rules(name: str | None, alpha: float) -> None:
    """List the rules with their guarantees, or describe the one named."""
    from alphapurse.rules import make_rule, rule_types

    if name is not None:
        click.echo(_description(make_rule(name, alpha)))
        return
    rows = [("RULE", "CONTEXT", "GUARANTEE, PER KEY", f"PARAMETERS AT ALPHA {alpha:g}")]
    for kind in rule_types().values():
        rows.append((kind.name, _yes(kind.takes_context), kind.guarantee.value, _defaults(kind(alpha))))
    rows += [(offline, "no", "FDR, offline: in `compare` only", "") for offline in ("bh", "storey-bh")]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    click.echo(
        "\nEvery online rule also takes a horizon. The batch rules need --batch-column and toad needs\n"
        "--deadline-column; the worker runs none of those. `alphapurse rules NAME` gives a rule's formula.",
        err=True,
    )


def _description(rule: "Rule") -> str:
    prose = (inspect.getdoc(rule) or "").partition(">>>")[0].strip()
    return (
        f"{rule.name}: {prose}\n\n"
        f"guarantee:     {rule.guarantee.value}\n"
        f"takes context: {_yes(rule.takes_context)}\n"
        f"monotone:      {_yes(rule.monotone)}\n"
        f"parameters:    {_defaults(rule)} horizon=inf" + (" gamma=TERMS" if rule.takes_gamma else "")
    )


def _defaults(rule: "Rule") -> str:
    return " ".join(f"{name}={value:g}" for name, value in rule.defaults().items())


def _yes(fact: bool) -> str:
    return "yes" if fact else "no"
