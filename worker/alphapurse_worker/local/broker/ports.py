"""Loopback ports for servers that are stopped and started again."""

import random
import socket

LOOPBACK = "127.0.0.1"

# Below the kernel's range for outgoing connections, one of which could otherwise take a
# server's port while it restarts.
_PORTS = range(20_000, 32_000)
_handed_out: set[int] = set()


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def free_port() -> int:
    """A port that nothing listens on, and that this process has not been given before."""
    while True:
        port = random.SystemRandom().choice(_PORTS)
        if port not in _handed_out and is_free(port):
            _handed_out.add(port)
            return port
