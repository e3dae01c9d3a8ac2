"""Where OAUTHBEARER tokens come from. Each source is asked again for every new connection.

No message here holds a token, or anything that a token endpoint or a provider said which might.
"""

import base64
import http.client
import math
import pkgutil
import re
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from alphapurse.errors import UsageError
from alphapurse_worker.streaming.client.errors import AccessDenied, BrokerUnreachable

#: Returns a token, and may block. Raises AccessDenied, or BrokerUnreachable if waiting may help.
TokenSource = Callable[[], str]

_TIMEOUT_SECONDS = 10
_MAX_ANSWER_BYTES = 2**20
_ASSUMED_LIFETIME = 60.0


@dataclass(frozen=True)
class TokenFile:
    path: Path

    def __call__(self) -> str:
        try:
            return _checked(self.path.read_text("utf-8-sig", "replace").strip(), str(self.path))
        except OSError as error:  # it may be in the middle of being replaced
            raise BrokerUnreachable(f"Can't read the token in {self.path}: {error.strerror}.") from None


class TokenPlugin:
    """`name` is MODULE:FUNCTION. The function returns a token, or a tuple that starts with one."""

    def __init__(self, name: str) -> None:
        self._name = name
        try:
            self._function = pkgutil.resolve_name(name)
        except (ImportError, AttributeError, ValueError) as error:
            raise UsageError(f"--oauth-provider: can't load {name!r} as MODULE:FUNCTION: {error}") from None
        if not callable(self._function):
            raise UsageError(f"--oauth-provider: {name} is not a function.")

    def __call__(self) -> str:
        try:
            token = self._function()
        except Exception as error:
            raise BrokerUnreachable(
                f"The token provider {self._name} raised {type(error).__name__}."
            ) from None
        return _checked(token[0] if isinstance(token, tuple) and token else token, self._name)


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = _ASSUMED_LIFETIME


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any, **keywords: Any) -> None:
        """The secret would go along to the new address."""


@dataclass(eq=False)
class TokenEndpoint:
    """OAuth's client-credentials grant. A token is used for half its life, or all of it in an outage."""

    url: str
    client_id: str
    client_secret: str = field(repr=False)
    scope: str | None = None
    audience: str | None = None

    def __post_init__(self) -> None:
        if not re.match(r"https?://[^/@\s]+(/\S*)?$", self.url):
            raise UsageError("--oauth-token-url: expected https://HOST/PATH, with no credentials in it.")
        self._lock = threading.Lock()
        self._token, self._renew_at, self._expires_at = "", -math.inf, -math.inf

    def __call__(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    grant = self._ask()
                except BrokerUnreachable:
                    if time.monotonic() >= self._expires_at:
                        raise
                    self._renew_at = min(time.monotonic() + _TIMEOUT_SECONDS, self._expires_at)
                else:
                    self._token = _checked(grant.access_token, self._place)
                    self._renew_at, self._expires_at = now + grant.expires_in / 2, now + grant.expires_in
            return self._token

    @property
    def _place(self) -> str:
        return self.url.partition("?")[0]

    def _ask(self) -> _Grant:
        form = {"grant_type": "client_credentials", "scope": self.scope, "audience": self.audience}
        login = ":".join(map(urllib.parse.quote_plus, (self.client_id, self.client_secret)))
        request = urllib.request.Request(
            self.url,
            urllib.parse.urlencode({name: value for name, value in form.items() if value}).encode(),
            {
                "Authorization": f"Basic {base64.b64encode(login.encode()).decode()}",
                "Accept": "application/json",
            },
        )
        try:
            with urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_SECONDS) as answer:
                return msgspec.json.decode(answer.read(_MAX_ANSWER_BYTES), type=_Grant, strict=False)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code >= 500 or error.code in (408, 429):
                raise BrokerUnreachable(f"The token endpoint {self._place} answered {error.code}.") from None
            raise AccessDenied(
                f"Authentication failed: the token endpoint {self._place} answered {error.code} to the "
                f"client {self.client_id!r}. Check the address, the client's id and secret, and the scope."
            ) from None
        except (OSError, http.client.HTTPException) as error:
            cause = error if isinstance(error, OSError) else type(error).__name__
            raise BrokerUnreachable(f"Can't reach the token endpoint {self._place}: {cause}.") from None
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise AccessDenied(
                f"{self._place} gave no JSON with an access_token. Check the address."
            ) from None


def _checked(token: object, source: str) -> str:
    if not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token):
        raise AccessDenied(f"Expected a token from {source}: one word of ASCII, with nothing around it.")
    return token
