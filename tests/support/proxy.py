"""A proxy in front of a local broker, which can hold a commit request back and deliver it late."""

import contextlib
import socket
import threading

from alphapurse_worker.local.broker import free_port

_END_TXN = 26


class DelayingProxy:
    """It puts its own port in place of the broker's in every answer, so that clients stay with it."""

    def __init__(self, broker):
        self._broker = ("127.0.0.1", int(broker.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", port := free_port()))
        host = b"127.0.0.1"
        self._places = host + self._broker[1].to_bytes(4), host + port.to_bytes(4)
        self.address = f"127.0.0.1:{port}"
        self._holds_next_commit, self._held = False, None

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def hold_next_commit(self):
        """The client's connection is cut as it asks, and its request kept."""
        self._holds_next_commit = True

    def deliver_held_commit(self):
        """Returns the broker's error code."""
        with socket.create_connection(self._broker) as link, link.makefile("rb") as answers:
            link.sendall(self._held)
            return int.from_bytes(_frame(answers)[-2:])

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.create_connection(self._broker)
                for ends in ((client, server, True), (server, client, False)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, target, is_request):
        with source, contextlib.suppress(OSError), source.makefile("rb") as frames:
            while frame := _frame(frames):
                if is_request and self._holds_next_commit and int.from_bytes(frame[4:6]) == _END_TXN:
                    self._holds_next_commit, self._held = False, frame
                    break
                target.sendall(frame if is_request else frame.replace(*self._places))
            target.shutdown(socket.SHUT_RDWR)


def _frame(stream):
    size = stream.read(4)
    return size + stream.read(int.from_bytes(size))
