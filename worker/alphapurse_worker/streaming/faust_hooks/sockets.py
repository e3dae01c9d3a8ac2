"""Makes aiokafka's connections safe on uvloop.

aiokafka hears that a socket has closed a few turns of the loop after it has. A write in between is harmless
on asyncio's own loop. uvloop raises RuntimeError, which ends whichever of aiokafka's tasks was writing.
"""

import functools
from collections.abc import Callable
from typing import Any

from aiokafka.conn import AIOKafkaConnection, CloseReason


def notice_closed_sockets() -> None:
    """From now on such a write raises KafkaConnectionError, on every connection of this process."""
    AIOKafkaConnection.send = _checked(AIOKafkaConnection.send)
    AIOKafkaConnection._send_sasl_token = _checked(AIOKafkaConnection._send_sasl_token)


def _checked(write: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(write)
    def checked(connection: AIOKafkaConnection, *arguments: Any, **keywords: Any) -> Any:
        if connection._writer is not None and connection._writer.is_closing():
            connection.close(reason=CloseReason.CONNECTION_BROKEN)
        return write(connection, *arguments, **keywords)

    return checked
