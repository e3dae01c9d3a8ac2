"""Which of several trainers publishes: the one to which their group gives the models topic's partition 0."""

import asyncio
import time
from typing import Self

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors

from alphapurse_worker.streaming.client import Connection, Topics
from alphapurse_worker.streaming.client.stopping import stop_client

# Members are sorted by id, which starts with this. So the oldest leads, and a newcomer disturbs nothing.
_CLIENT_ID = f"alphapurse-trainer-{time.time_ns():020d}"


class _Seat(ConsumerRebalanceListener):  # type: ignore[misc]
    """A leader goes on learning through a rebalance, and stands down only if the result says so."""

    def __init__(self, partition: TopicPartition, member: AIOKafkaConsumer) -> None:
        self.partition = partition
        self._member = member
        self.is_ours = False

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        pass

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._member.pause(*assigned)  # it is here for the seat, and reads nothing
        self.is_ours = self.partition in assigned


class Election:
    def __init__(self, connection: Connection, topics: Topics) -> None:
        self._member = AIOKafkaConsumer(
            **connection.client_options() | {"client_id": _CLIENT_ID},
            group_id=topics.trainer_group,
            enable_auto_commit=False,
            session_timeout_ms=10_000,
            heartbeat_interval_ms=1000,
        )
        self._seat = _Seat(TopicPartition(topics.models, 0), self._member)
        self._member.subscribe([topics.models], listener=self._seat)

    async def __aenter__(self) -> Self:
        try:
            await self._member.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *error: object) -> None:
        await stop_client(self._member)

    async def leads(self) -> bool:
        """As far as this process knows. Call it often: a member that doesn't is taken to be stuck."""
        await self._member.getmany(timeout_ms=0)
        return self._seat.is_ours

    async def confirm(self, position: int) -> bool:
        """Ask the broker, which refuses a commit from a leader that was replaced while it was paused."""
        try:
            await asyncio.wait_for(self._member.commit({self._seat.partition: position}), 30)
        except (errors.CommitFailedError, errors.IllegalStateError, TimeoutError):
            return False
        return True
