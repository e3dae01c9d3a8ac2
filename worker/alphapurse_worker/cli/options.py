"""Options that come from a flag, else the environment, else the config file."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from alphapurse_worker.cli.config import apply_config

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]


def option(*declarations: str, **settings: Any) -> Decorator:
    """`click.option`, also read from ALPHAPURSE_ and the flag's name."""
    flag = next(declaration for declaration in declarations if declaration.startswith("--"))
    variable = "ALPHAPURSE_" + flag[2:].split("/")[0].replace("-", "_").upper()
    return click.option(*declarations, **{"envvar": variable, **settings})


config_option = option(
    "--config",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    is_eager=True,
    expose_value=False,
    callback=apply_config,
    help="A TOML file of options.",
)


def command(name: str, **settings: Any) -> Callable[[Callback], click.Command]:
    """`click.command` with --config. Give the result to `group.add_command` for a subcommand."""
    return lambda callback: click.command(name, **settings)(config_option(callback))


def option_group(argument: str, build: Callback, *options: Decorator) -> Decorator:
    """Add the options to a command, and pass it `build(**their values)` as the one `argument`."""

    def declared(add: Decorator) -> str:
        """The name under which click passes the option's value."""
        return str(click.command()(add(lambda: None)).params[0].name)

    names = [declared(add) for add in options]

    def decorate(callback: Callback) -> Callback:
        @functools.wraps(callback)
        def bundled(**values: Any) -> Any:
            built = build(**{name: values.pop(name) for name in names})
            return callback(**values, **{argument: built})

        for add in reversed(options):
            add(bundled)
        return bundled

    return decorate
