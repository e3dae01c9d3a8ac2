"""What a stage asks of its process: a data directory to itself, one thread of arithmetic, a quiet log."""

import asyncio
import ctypes
import logging
import resource
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import uvloop
from aiokafka.errors import KafkaError
from threadpoolctl import threadpool_limits

from alphapurse.errors import AlphapurseError, UsageError
from alphapurse_worker.streaming.client.plain_errors import plain_error

log = logging.getLogger(__name__)

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h


@contextmanager
def holding_directory(data: Path) -> Iterator[None]:
    try:
        data.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(data / "worker.lock", blocking=False)
        lock.acquire()
    except filelock.Timeout:
        raise AlphapurseError(
            f"Another worker is using the data directory {data}. Give each worker its own --data."
        ) from None
    except OSError as error:
        raise UsageError(
            f"Can't keep the worker's state in {data}: {error.strerror}. Give --data a directory that you "
            "can write to."
        ) from error
    try:
        yield
    finally:
        lock.release()


def run_loop(job: Coroutine[Any, Any, None]) -> None:
    """Unlike `asyncio.run`, doesn't wait for the libraries' tasks, which never end with the broker down."""
    if not log.isEnabledFor(logging.DEBUG):
        # They log each retry, ten times a second. The worker says once what is wrong.
        for library in ("aiokafka", "faust", "mode"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
    with suppress(ValueError, OSError):  # each partition keeps sockets and RocksDB's files open
        resource.setrlimit(resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2)
    _keep_freed_memory()
    loop = uvloop.new_event_loop()
    asyncio.set_event_loop(loop)
    loop.set_exception_handler(_report_unless_abandoned)
    try:
        with threadpool_limits(1):
            loop.run_until_complete(job)
    except KafkaError as error:
        raise plain_error(error) from error
    finally:
        loop.set_exception_handler(lambda _loop, _context: None)


def _keep_freed_memory() -> None:
    """Or glibc returns each batch's buffers to the kernel, and page faults take a fifth of the next one."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def _report_unless_abandoned(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    # A dropped client leaves failed futures that nobody waits for, and maybe a connection half made.
    if not isinstance(context.get("exception"), KafkaError) and "conn" not in context:
        loop.default_exception_handler(context)
