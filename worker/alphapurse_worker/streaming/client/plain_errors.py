"""aiokafka's errors in plain words."""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

from aiokafka import errors

from alphapurse.errors import AlphapurseError
from alphapurse_worker.streaming.client.errors import AccessDenied, BrokerUnreachable

log = logging.getLogger(__name__)

_T = TypeVar("_T")

_DENIALS = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


def is_transient(error: BaseException) -> bool:
    return isinstance(error, OSError | errors.KafkaTimeoutError) or getattr(error, "retriable", False)


def plain_error(error: BaseException) -> AlphapurseError:
    what = f"{type(error).__name__}: {error.args[0]}" if error.args else type(error).__name__
    if isinstance(error, _DENIALS):
        return AccessDenied(f"Not authorized ({what}). Grant the ACLs that docs/security.md lists.")
    if is_transient(error):
        return BrokerUnreachable(f"Kafka has stopped answering ({what}). Check the brokers and the network.")
    return AlphapurseError(f"Kafka refused a request ({what}).")


def run_plainly(job: Coroutine[Any, Any, _T]) -> _T:
    """`asyncio.run` for a command: an error from Kafka ends it with a message, not a traceback."""
    if not log.isEnabledFor(logging.DEBUG):
        logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # it logs every retry, ten times a second
    try:
        return asyncio.run(job)
    except errors.KafkaError as error:
        raise plain_error(error) from error
