"""A child process that can't outlive its parent, however the parent ends.

The child shares a process group with a shell that waits on a pipe from the parent. The kernel
closes the pipe when the parent dies, even of SIGKILL, and the shell then kills the group.
Being in a group of its own, the child does not see the terminal's Ctrl-C, so the parent can stop
its children in the order that it chooses.
"""

import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

_WATCH = "trap '' HUP INT TERM; read -r line; kill -s KILL 0"


class TetheredProcess:
    """Runs `command`, appending both of its output streams to the file `log`."""

    def __init__(
        self, command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        self._watcher = subprocess.Popen(["/bin/sh", "-c", _WATCH], stdin=subprocess.PIPE, process_group=0)
        try:
            with log.open("ab") as output:
                self._child = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.STDOUT,
                    env=environment,
                    process_group=self._watcher.pid,
                )
        except BaseException:
            self._cut()
            raise

    @property
    def pid(self) -> int:
        return self._child.pid

    def poll(self) -> int | None:
        """The exit code, or None while the child runs."""
        return self._child.poll()

    def wait(self, timeout: float | None = None) -> int:
        """Wait for the exit code. The child is killed if the wait is cut short."""
        try:
            self._child.wait(timeout)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()
        return self._child.returncode

    def stop(self, grace: float = 15.0) -> int:
        """Send SIGTERM, then SIGKILL after `grace` seconds."""
        self._child.terminate()
        return self.wait(grace)

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()
        self._cut()

    def _cut(self) -> None:
        assert self._watcher.stdin is not None
        self._watcher.stdin.close()
        self._watcher.wait()
