"""Where the cluster is, and how to prove who we are."""

import functools
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from alphapurse.errors import UsageError

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
DEFAULT_PORT = 9092


@dataclass(frozen=True)
class Connection:
    """`address` is HOST:PORT, or several joined by commas. Any TLS file turns TLS on."""

    address: str
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    client_id: str = "alphapurse"
    #: For OAUTHBEARER: one of the sources in oauth.py.
    token_source: Callable[[], str] | None = None
    oauth_extensions: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for server in self.address.split(","):
            _host_and_port(server)
        if self.tls_key and not self.tls_cert:
            raise UsageError("--tls-key needs --tls-cert, the certificate that goes with the key.")
        if self.sasl_mechanism == "OAUTHBEARER":
            self._check_oauth()
        else:
            self._check_password()

    def _check_oauth(self) -> None:
        if not self.token_source:
            raise UsageError("OAUTHBEARER needs --oauth-token-file, --oauth-token-url or --oauth-provider.")
        if self.sasl_username:
            raise UsageError("OAUTHBEARER takes no --sasl-username: the token says who we are.")

    def _check_password(self) -> None:
        if self.token_source or self.oauth_extensions:
            raise UsageError("The --oauth options need --sasl-mechanism OAUTHBEARER.")
        sasl = {
            f"--sasl-mechanism ({', '.join(SASL_MECHANISMS)})": self.sasl_mechanism,
            "--sasl-username": self.sasl_username,
            "a password (--sasl-password-file or ALPHAPURSE_SASL_PASSWORD)": self.sasl_password,
        }
        if any(sasl.values()) and not all(sasl.values()):
            raise UsageError(f"SASL also needs {' and '.join(name for name in sasl if not sasl[name])}.")

    @property
    def hosts(self) -> list[tuple[str, int]]:
        return [_host_and_port(server) for server in self.address.split(",")]

    @property
    def servers(self) -> list[str]:
        return [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.hosts]

    @functools.cached_property
    def ssl_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.tls_ca or self.tls_cert):
            return None
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
        except OSError as error:
            raise UsageError(f"--tls-ca: expected PEM certificates in {self.tls_ca}: {error}") from None
        if self.tls_cert:
            try:
                # With no password at all, OpenSSL would stop to ask for one on the terminal.
                context.load_cert_chain(self.tls_cert, self.tls_key, self.tls_key_password or "")
            except OSError as error:
                raise UsageError(
                    f"Can't load the certificate {self.tls_cert} with the key in "
                    f"{self.tls_key or self.tls_cert}: {error}. Both must be PEM and belong together, and an "
                    "encrypted key needs --tls-key-password-file or ALPHAPURSE_TLS_KEY_PASSWORD."
                ) from None
        return context

    def security_options(self) -> dict[str, Any]:
        if not self.sasl_mechanism:
            protocol = "SSL" if self.ssl_context else "PLAINTEXT"
            return {"security_protocol": protocol, "ssl_context": self.ssl_context}
        return {
            "security_protocol": "SASL_SSL" if self.ssl_context else "SASL_PLAINTEXT",
            "ssl_context": self.ssl_context,
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "sasl_oauth_token_provider": self._token_provider,
        }

    @functools.cached_property
    def _token_provider(self) -> object:
        from alphapurse_worker.streaming.client.token_provider import TokenProvider  # it loads aiokafka

        return self.token_source and TokenProvider(self.token_source, self.oauth_extensions)

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client."""
        return {"bootstrap_servers": self.servers, "client_id": self.client_id, **self.security_options()}


def _host_and_port(server: str) -> tuple[str, int]:
    if "@" in server:
        raise UsageError("--broker takes no credentials: use --sasl-username and --sasl-password-file.")
    server = server.strip().removeprefix("kafka://")
    host, _, port = server.rpartition(":")
    if ":" not in server or server.endswith("]"):
        host, port = server, str(DEFAULT_PORT)
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise UsageError(f"--broker: expected HOST:PORT, such as 127.0.0.1:9092, but got {server!r}.")
    return host.strip("[]"), int(port)
