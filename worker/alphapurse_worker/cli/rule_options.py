"""--rule, --alpha, --parameter and the config file's [[keys]], as one Policy."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from alphapurse.errors import UsageError
from alphapurse_worker.cli.config import key_entries
from alphapurse_worker.cli.options import option, option_group

if TYPE_CHECKING:
    from alphapurse.policy import Policy
    from alphapurse.rules import Rule

_ENTRY_FIELDS = ("pattern", "rule", "alpha", "parameters")


def _build_policy(rule: str, alpha: float, parameters: tuple[str, ...], lag: str | None) -> "Policy":
    from alphapurse.policy import Policy
    from alphapurse.rules import rule_type

    parameters += () if lag is None else (f"lag={lag}",)
    default = rule_type(rule).create(alpha, dict(map(_parse_parameter, parameters)))
    entries = key_entries()
    if not isinstance(entries, list):
        raise UsageError("--config: write each rule per key as a [[keys]] entry, with double brackets")
    patterns = []
    for number, entry in enumerate(entries, 1):
        try:
            patterns.append(_parse_entry(entry, default))
        except UsageError as error:
            raise UsageError(f"--config, [[keys]] entry {number}: {error}") from None
    return Policy(default, tuple(patterns))


def _parse_parameter(text: str) -> tuple[str, float | str]:
    name, _, value = text.partition("=")
    if name.strip() == "gamma" and value.startswith("@"):
        return "gamma", _read_gamma(Path(value[1:]))
    try:
        return name.strip(), "auto" if value.strip() == "auto" else float(value)
    except ValueError:
        if name.strip() == "gamma":
            return "gamma", value
        raise UsageError(
            f"--parameter: expected NAME=NUMBER, such as w0=0.01 or lag=auto, got {text!r:.80}"
        ) from None


def _read_gamma(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise UsageError(f"--parameter: can't read gamma from {path} ({error.strerror})") from None


def _parse_entry(entry: Any, default: "Rule") -> tuple[str, "Rule"]:
    from alphapurse.rules import rule_type

    if not isinstance(entry, dict) or not isinstance(entry.get("pattern"), str):
        raise UsageError('expected a pattern, such as pattern = "checkout-*"')
    if unknown := entry.keys() - _ENTRY_FIELDS:
        raise UsageError(f"unknown field {min(unknown)!r}; the fields are {', '.join(_ENTRY_FIELDS)}")
    kind = rule_type(str(entry.get("rule", default.name)))
    parameters = entry.get("parameters", {} if "rule" in entry else default.parameters)
    if not isinstance(parameters, dict):
        raise UsageError("parameters must be a table, such as parameters = { w0 = 0.01 }")
    return entry["pattern"], kind.create(entry.get("alpha", default.alpha), parameters)


rule_options = option_group(
    "policy",
    _build_policy,
    option("--rule", default="paced", metavar="NAME", help="The rule; `alphapurse rules` lists them."),
    option("--alpha", type=float, default=0.05, help="The false discovery rate to stay under, per key."),
    option(
        "--parameter",
        "--parameters",
        "parameters",
        multiple=True,
        metavar="NAME=NUMBER",
        help="A parameter of the rule, such as w0, horizon, max_level or window=auto. gamma, a spending "
        "sequence, is numbers with commas between them, or @FILE. May be repeated.",
    ),
    option(
        "--lag",
        metavar="N|auto",
        help="How many of its key's previous tests a test may depend on.  [default: auto for paced, else 0]",
    ),
)
