"""The options that say where OAUTHBEARER tokens come from."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from alphapurse.errors import UsageError
from alphapurse_worker.cli.options import option

if TYPE_CHECKING:
    from alphapurse_worker.streaming.client.oauth import TokenSource

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _extensions(_ctx: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if not all(re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", each) for each in given):
        raise click.BadParameter("expected NAME=VALUE, with a name of letters and a value in ASCII")
    return dict(each.split("=", 1) for each in given)


oauth_options = (
    option("--oauth-token-file", type=_FILE, help="Holds the token, and is read again for each connection."),
    option("--oauth-token-url", metavar="URL", help="Or get tokens here, with client credentials."),
    option("--oauth-client-id", metavar="ID", help="The client that asks for them."),
    option("--oauth-client-secret-file", type=_FILE, help="Or set ALPHAPURSE_OAUTH_CLIENT_SECRET."),
    option("--oauth-scope", metavar="SCOPE", help="The scope to ask for."),
    option("--oauth-audience", metavar="NAME", help="The audience to ask for."),
    option("--oauth-provider", metavar="MODULE:FUNCTION", help="Or get tokens from this Python function."),
    option(
        "--oauth-extension",
        "oauth_extensions",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_extensions,
        help="A SASL extension to send with the token. May be repeated.",
    ),
)


def token_source(
    client_secret: str | None,
    file: Path | None,
    provider: str | None,
    url: str | None,
    client_id: str | None,
    scope: str | None,
    audience: str | None,
) -> "TokenSource | None":
    if sum(map(bool, (file, provider, url))) > 1:
        raise UsageError("Give only one of --oauth-token-file, --oauth-token-url and --oauth-provider.")
    if not url and (client_id or scope or audience):
        raise UsageError("--oauth-client-id, --oauth-scope and --oauth-audience need --oauth-token-url.")
    if not (file or provider or url):
        return None
    from alphapurse_worker.streaming.client import oauth

    if file:
        return oauth.TokenFile(file)
    if provider:
        return oauth.TokenPlugin(provider)
    if not (url and client_id and client_secret):
        raise UsageError(
            "--oauth-token-url also needs --oauth-client-id and a secret (--oauth-client-secret-file or "
            "ALPHAPURSE_OAUTH_CLIENT_SECRET)."
        )
    return oauth.TokenEndpoint(url, client_id, client_secret, scope, audience)
