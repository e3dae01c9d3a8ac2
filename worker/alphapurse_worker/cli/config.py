"""The TOML file of --config.

A top-level setting goes to every command that has such an option, a table such as [worker] to that
command alone, and each [[keys]] entry gives a rule to the keys that match its pattern.
"""

import difflib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from alphapurse.errors import UsageError

_KEYS = "keys"
_KEY_ENTRIES = "alphapurse.key_entries"


def apply_config(ctx: click.Context, _option: click.Parameter, path: Path | None) -> None:
    """Make the file's settings the running command's defaults."""
    if path is None:
        return
    settings = _load(path)
    ctx.meta[_KEY_ENTRIES] = settings.pop(_KEYS, [])
    root = ctx.find_root()
    assert isinstance(root.command, click.Group)
    commands = root.command.list_commands(root)
    tables = {name: _dashed(settings.pop(name)) for name in commands if isinstance(settings.get(name), dict)}
    options = dict(_options(ctx.command, root))
    if not settings.keys() <= options.keys():
        _refuse_unknown(settings, dict(_options(root.command, root)), str(path))
    for name, table in tables.items():
        _refuse_unknown(table, dict(_options(root.command.get_command(root, name), root)), f"{path} [{name}]")
    settings |= tables.get(str(root.invoked_subcommand), {})
    ctx.default_map = dict(ctx.default_map or {}) | {
        str(options[name].name): _as_typed(options[name], value)
        for name, value in settings.items()
        if name in options
    }


def key_entries() -> Any:
    """The [[keys]] entries of the running command's file, unchecked."""
    return click.get_current_context().meta.get(_KEY_ENTRIES, [])


def _load(path: Path) -> dict[Any, Any]:
    try:
        return _dashed(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{path} is not TOML in UTF-8: {error}") from None


def _dashed(table: Mapping[str, Any]) -> dict[str, Any]:
    """Options may be spelled with underscores. Names inside an option's value stay as they are."""
    return {name.replace("_", "-"): value for name, value in table.items()}


def _options(command: click.Command | None, ctx: click.Context) -> Iterator[tuple[str, click.Parameter]]:
    """The options of a command and of those under it, by flag."""
    for parameter in command.params if command else ():
        yield from ((flag[2:], parameter) for flag in parameter.opts if flag.startswith("--"))
    if isinstance(command, click.Group):
        for name in command.list_commands(ctx):
            yield from _options(command.get_command(ctx, name), ctx)


def _refuse_unknown(settings: Mapping[str, Any], known: Mapping[str, object], where: str) -> None:
    for name in settings:
        if name not in known:
            hint = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1))
            raise UsageError(f"{where}: there is no option {name!r}{hint}")


def _as_typed(option: click.Parameter, value: Any) -> Any:
    """The value as it would be typed after the flag, so that one parser checks both."""
    if isinstance(value, dict):
        value = [
            f"{name}={str(item).lower() if isinstance(item, bool) else item}" for name, item in value.items()
        ]
    items = [str(item) for item in value] if isinstance(value, list) else [str(value)]
    return items if option.multiple else ",".join(items)
