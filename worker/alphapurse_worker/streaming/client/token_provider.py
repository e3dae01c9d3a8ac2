"""Hands aiokafka the tokens of a source."""

import asyncio
import logging
from collections.abc import Mapping

from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

from alphapurse.errors import AlphapurseError
from alphapurse_worker.streaming.client.oauth import TokenSource
from alphapurse_worker.streaming.logs import LogBudget

log = logging.getLogger(__name__)


class NoToken(errors.KafkaConnectionError):  # type: ignore[misc]
    """To aiokafka, a connection that failed and can be tried again. Its `__cause__` says why."""


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, source: TokenSource, extensions: Mapping[str, str]) -> None:
        self._source, self._extensions = source, extensions
        self._has_worked = False
        self._complaints = LogBudget(1)

    async def token(self) -> str:
        try:
            token = await asyncio.to_thread(self._source)
        except AlphapurseError as error:
            # At the start, the handshake reports it.
            if self._has_worked and self._complaints.take():
                log.warning("No token for a new connection to Kafka. %s", error)
            raise NoToken(str(error)) from error
        self._has_worked = True
        return token

    def extensions(self) -> Mapping[str, str]:
        return self._extensions
