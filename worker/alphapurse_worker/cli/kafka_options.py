"""The options of every command that talks to Kafka."""

import os
from pathlib import Path
from typing import Any

import click

from alphapurse.errors import UsageError
from alphapurse_worker.cli.oauth_options import oauth_options, token_source
from alphapurse_worker.cli.options import Callback, option, option_group
from alphapurse_worker.streaming.client.connection import SASL_MECHANISMS, Connection
from alphapurse_worker.streaming.client.topics import ROLES, Topics

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def read_secret(file: Path | None, variable: str) -> str | None:
    """No flag takes a secret itself, as any user of the machine can read a process's arguments."""
    if file is None:
        return os.environ.get(variable) or None
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise UsageError(f"{file} should hold a password in UTF-8, and nothing else.") from None


def _connection(
    broker: str, sasl_password_file: Path | None, tls_key_password_file: Path | None, **settings: Any
) -> Connection:
    secret = read_secret(settings.pop("oauth_client_secret_file"), "ALPHAPURSE_OAUTH_CLIENT_SECRET")
    names = ("token_file", "provider", "token_url", "client_id", "scope", "audience")
    source = token_source(secret, *(settings.pop(f"oauth_{name}") for name in names))
    return Connection(
        broker,
        token_source=source,
        sasl_password=read_secret(sasl_password_file, "ALPHAPURSE_SASL_PASSWORD"),
        tls_key_password=read_secret(tls_key_password_file, "ALPHAPURSE_TLS_KEY_PASSWORD"),
        **settings,
    )


def _topics(app: str, **names: str | None) -> Topics:
    return Topics.of(app, **{role: names[f"{role}_topic"] for role in ROLES})


_connection_options = option_group(
    "connection",
    _connection,
    option("--broker", default="127.0.0.1:9092", metavar="HOST:PORT", help="Brokers, joined by commas."),
    option("--client-id", default=Connection.client_id, metavar="NAME", help="The name that quotas go by."),
    option("--tls", is_flag=True, help="Use TLS, trusting the system's authorities. Implied by a TLS file."),
    option("--tls-ca", type=_FILE, help="PEM certificates of the authorities to trust instead."),
    option("--tls-cert", type=_FILE, help="The PEM client certificate, for mutual TLS."),
    option("--tls-key", type=_FILE, help="Its PEM private key, unless the certificate's file holds it."),
    option("--tls-key-password-file", type=_FILE, help="Or set ALPHAPURSE_TLS_KEY_PASSWORD."),
    option("--sasl-mechanism", type=click.Choice(SASL_MECHANISMS, case_sensitive=False), help="Log in so."),
    option("--sasl-username", metavar="NAME", help="The SASL user."),
    option("--sasl-password-file", type=_FILE, help="Or set ALPHAPURSE_SASL_PASSWORD."),
    *oauth_options,
)

_topic_options = option_group(
    "topics",
    _topics,
    option("--app", default="alphapurse", metavar="NAME", help="Names the topics and the consumer group."),
    *(
        option(f"--{role}-topic", metavar="NAME", help=f"In place of APP-{role}.")
        for role in (role.replace("_", "-") for role in ROLES)
    ),
)


def kafka_options(callback: Callback) -> Callback:
    """Passes `connection: Connection` and `topics: Topics`."""
    return _topic_options(_connection_options(callback))
