"""Questions to the cluster about topics and offsets, and the creation of topics.

Asking about a topic never creates it, as aiokafka's admin client would on a cluster with
auto.create.topics.enable, with the wrong settings.
"""

import asyncio
import functools
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, ParamSpec, Self, TypeVar

from aiokafka import AIOKafkaClient, errors
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.client import CoordinationType
from aiokafka.protocol.admin import ApiVersionRequest, CreateTopicsRequest, DescribeConfigsRequest
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest, OffsetResetStrategy

from alphapurse_worker.streaming.client.connection import Connection
from alphapurse_worker.streaming.client.errors import BrokerUnreachable, MissingTopic
from alphapurse_worker.streaming.client.handshake import reach
from alphapurse_worker.streaming.client.plain_errors import is_transient, plain_error

log = logging.getLogger(__name__)

_P = ParamSpec("_P")
_T = TypeVar("_T")

_RETRY_SECONDS = 30.0
_BROKER_DEFAULT = -1


def _retried(ask: Callable[_P, Awaitable[_T]]) -> Callable[_P, Coroutine[Any, Any, _T]]:
    """Ask again while leaders move or load, then fail in plain words."""

    @functools.wraps(ask)
    async def patient(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        deadline = time.monotonic() + _RETRY_SECONDS
        while True:
            try:
                return await ask(*arguments, **keywords)
            except (errors.KafkaError, OSError) as error:
                if not is_transient(error) or time.monotonic() > deadline:
                    raise plain_error(error) from error
            await asyncio.sleep(0.1)

    return patient


def _check(code: int, subject: str) -> None:
    if code:
        raise errors.for_code(code)(subject)


class Cluster:
    """`async with Cluster(connection) as cluster`. It waits `patience` seconds for a broker that is down."""

    def __init__(self, connection: Connection, patience: float = 0.0) -> None:
        self.connection = connection
        self._patience = patience

    async def __aenter__(self) -> Self:
        await reach(self.connection, self._patience)
        self._client = AIOKafkaClient(**self.connection.client_options(), request_timeout_ms=15_000)
        await _retried(self._client.bootstrap)()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._client.close()

    @_retried
    async def request_versions(self) -> dict[int, int]:
        """The newest version of each request that one of the brokers takes, by API key."""
        response = await self._ask_any(ApiVersionRequest())
        return {key: newest for key, _oldest, newest in response.api_versions}

    @_retried
    async def partition_count(self, topic: str) -> int:
        """0 for a topic that does not exist."""
        return len(await self._leaders(topic))

    async def require(self, topic: str) -> int:
        """The partition count of a topic that must exist."""
        if count := await self.partition_count(topic):
            return count
        raise MissingTopic(
            f"There is no topic {topic} at {self.connection.address}. "
            "Check --app, or start `alphapurse worker`, which creates the topics."
        )

    async def wait_for_topic(self, topic: str, timeout: float = float("inf")) -> int:
        """Wait until the topic exists and every partition answers; return their count."""
        deadline = time.monotonic() + timeout
        if not await self.partition_count(topic):
            log.info("Waiting for the topic %s, which the worker creates", topic)
            while not await self.partition_count(topic) and time.monotonic() < deadline:
                await asyncio.sleep(0.25)
            await self.require(topic)
        return len(await self.end_offsets(topic))

    async def ensure_topic(
        self,
        topic: str,
        partitions: int,
        replicas: int | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> int:
        """Create the topic if it is missing, wait until every partition answers, and return their count.

        A producer can lose its first records to a partition that does not answer yet.
        """
        if not await self.partition_count(topic):
            await self._create(topic, partitions, replicas or _BROKER_DEFAULT, settings or {})
        return len(await self.end_offsets(topic))

    @_retried
    async def topic_settings(self, topic: str) -> dict[str, str]:
        request = DescribeConfigsRequest([(ConfigResourceType.TOPIC, topic, None)], False)
        code, _message, _type, _name, entries = (await self._ask_any(request)).resources[0]
        _check(code, f"reading the settings of the topic {topic}")
        return {name: value for name, value, *_ in entries}

    async def max_message_bytes(self, topic: str) -> int:
        return int((await self.topic_settings(topic))["max.message.bytes"])

    async def start_offsets(self, topic: str) -> dict[int, int]:
        return await self._offsets(topic, OffsetResetStrategy.EARLIEST, committed=False)

    async def end_offsets(self, topic: str, *, committed: bool = True) -> dict[int, int]:
        """By partition. With `committed`, the end is where the oldest open transaction starts."""
        return await self._offsets(topic, OffsetResetStrategy.LATEST, committed)

    @_retried
    async def group_offsets(self, group: str, topic: str) -> dict[int, int]:
        """By partition, for those where the group has committed one."""
        coordinator = await self._client.coordinator_lookup(CoordinationType.GROUP, group)
        request = OffsetFetchRequest(group, [(topic, list(await self._leaders(topic)))])
        response = await self._client.send(coordinator, request)
        _check(response.error_code, f"reading the offsets of the group {group}")
        answers = [answer for _topic, partitions in response.topics for answer in partitions]
        for *_, code in answers:
            _check(code, f"reading the offsets of the group {group} in the topic {topic}")
        return {partition: offset for partition, offset, *_ in answers if offset >= 0}

    @_retried
    async def _create(self, topic: str, partitions: int, replicas: int, settings: Mapping[str, str]) -> None:
        await self._client.force_metadata_update()
        if self._client.cluster.controller is None:
            raise errors.NotControllerError(f"creating the topic {topic}")
        request = CreateTopicsRequest([(topic, partitions, replicas, [], [*settings.items()])], 10_000, False)
        response = await self._client.send(self._client.cluster.controller.nodeId, request)
        _topic, code, message = response.topic_errors[0]
        if code != errors.TopicAlreadyExistsError.errno:
            _check(code, f"creating the topic {topic}: {message}")
            log.info("Created a topic", extra={"topic": topic, "partitions": partitions})

    @_retried
    async def _offsets(self, topic: str, position: int, committed: bool) -> dict[int, int]:
        subject = f"reading the offsets of the topic {topic}"
        leaders = await self._leaders(topic)
        if not leaders:
            raise errors.UnknownTopicOrPartitionError(subject)
        offsets = {}
        for leader in set(leaders.values()):
            if self._client.cluster.broker_metadata(leader) is None:
                await self._client.force_metadata_update()
                raise errors.LeaderNotAvailableError(subject)
            led = [(partition, position) for partition in leaders if leaders[partition] == leader]
            response = await self._client.send(leader, OffsetRequest(-1, int(committed), [(topic, led)]))
            for partition, code, _timestamp, offset, *_ in response.topics[0][1]:
                _check(code, subject)
                offsets[partition] = offset
        return dict(sorted(offsets.items()))

    async def _leaders(self, topic: str) -> dict[int, int]:
        response = await self._ask_any(MetadataRequest([topic], allow_auto_topic_creation=False))
        code, _name, _internal, partitions = response.topics[0]
        if code != errors.UnknownTopicOrPartitionError.errno:
            _check(code, f"describing the topic {topic}")
        return {partition: leader for _code, partition, leader, *_ in partitions}

    async def _ask_any(self, request: object) -> Any:
        node = self._client.get_random_node()
        if node is None:
            raise BrokerUnreachable(f"Kafka at {self.connection.address} lists no broker. Is it starting?")
        return await self._client.send(node, request)
