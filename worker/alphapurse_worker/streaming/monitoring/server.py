"""/metrics, /healthz and /readyz, from a thread of their own so that a stuck loop can still be seen."""

import contextlib
import logging
import socket
import threading
from collections.abc import Iterable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Protocol

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric as Family

from alphapurse.errors import UsageError

log = logging.getLogger(__name__)


class Monitor(Protocol):
    """Its methods are called from the server's threads."""

    def collect(self) -> Iterable[Family]: ...

    def why_dead(self) -> str | None: ...

    def why_unready(self) -> str | None: ...


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, address: tuple[str, int], monitor: Monitor) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.monitor = monitor
        self.registry = CollectorRegistry(auto_describe=False)
        self.registry.register(monitor)
        ProcessCollector(registry=self.registry)
        super().__init__(address, _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        status, body = self._answer(self.path.partition("?")[0].rstrip("/"))
        with contextlib.suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

    do_HEAD = do_GET

    def _answer(self, path: str) -> tuple[HTTPStatus, bytes]:
        monitor = self.server.monitor
        if path == "/metrics":
            return HTTPStatus.OK, generate_latest(self.server.registry)
        if path not in ("/healthz", "/readyz"):
            return HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n"
        if fault := monitor.why_dead() or (path == "/readyz" and monitor.why_unready()):
            return HTTPStatus.SERVICE_UNAVAILABLE, f"{fault}\n".encode()
        return HTTPStatus.OK, b"ok\n"

    def log_message(self, *arguments: object) -> None:
        """A line per probe would drown the log."""


@contextlib.contextmanager
def serve(address: tuple[str, int], monitor: Monitor) -> Iterator[int]:
    """Serve while the block runs. Gives the port, which the system chooses when asked for 0."""
    try:
        server = _Server(address, monitor)
    except OSError as error:
        raise UsageError(
            f"Can't serve metrics on {address[0]}:{address[1]}: {error.strerror}. Choose another --http."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.2,), name="http", daemon=True).start()
        port = server.server_address[1]
        log.info("Serving metrics and probes", extra={"http": f"{address[0]}:{port}"})
        try:
            yield port
        finally:
            server.shutdown()
