"""Puts the worker together, and runs it until a signal or a failure."""

import asyncio
import contextlib
import gc
import logging
import signal
from collections.abc import Coroutine
from dataclasses import dataclass
from typing import Any

from aiokafka import errors

from alphapurse.errors import UsageError
from alphapurse.policy import Policy
from alphapurse_worker.streaming.client import Connection, Topics
from alphapurse_worker.streaming.client.cluster import Cluster
from alphapurse_worker.streaming.client.models_topic import ModelsTopic
from alphapurse_worker.streaming.client.plain_errors import is_transient
from alphapurse_worker.streaming.client.releases import warn_of_unsafe_release
from alphapurse_worker.streaming.client.topic_setup import TopicSetup, ensure_topics
from alphapurse_worker.streaming.codec.limits import Limits
from alphapurse_worker.streaming.faust_hooks.app import BatchApp
from alphapurse_worker.streaming.monitoring.worker import WorkerMonitor
from alphapurse_worker.streaming.worker.agent import Agent
from alphapurse_worker.streaming.worker.deciding import Processor
from alphapurse_worker.streaming.worker.owner import Owner
from alphapurse_worker.streaming.worker.settings import WorkerSettings
from alphapurse_worker.streaming.worker.watchdog import Watchdog

log = logging.getLogger(__name__)

# Transactions under way at once. Each holds a batch's output in memory.
_CONCURRENCY = 8
_LEAVE_SECONDS = 3.0


@dataclass
class Worker:
    connection: Connection
    topics: Topics
    policy: Policy
    settings: WorkerSettings
    monitor: WorkerMonitor

    async def run(self) -> None:
        topics, settings = self.topics, self.settings
        async with Cluster(self.connection, settings.give_up_after) as cluster:
            await warn_of_unsafe_release(cluster)
            layout = await ensure_topics(cluster, topics, settings.partitions, settings.replication_factor)
            processor = Processor(self.policy, self._limits(layout), settings.repeat_window)
            processor.warm_up()
            # The models topic is read to its end here, so that a pin holds from the very first batch.
            async with ModelsTopic(cluster, topics.models, self.monitor.bad_checkpoint) as models:
                await self._serve(layout, Agent(processor, models, self.monitor), models)

    async def _serve(self, layout: TopicSetup, agent: Agent, models: ModelsTopic) -> None:
        topics, settings, loop = self.topics, self.settings, asyncio.get_running_loop()
        ended: asyncio.Future[BaseException | None] = loop.create_future()

        def end(error: BaseException | None = None) -> None:
            if not ended.done():
                ended.set_result(error)

        async def end_on_error(job: Coroutine[Any, Any, None]) -> None:
            try:
                await job
            except Exception as error:
                end(error)

        options = self.connection.client_options()
        app = BatchApp(topics.app, options, settings.data, settings.session_timeout, layout.partitions)
        table = app.batch_table("wealth", topics.changelog)
        app.agent(app.batch_topic(topics.hypotheses), name="decide", concurrency=_CONCURRENCY)(agent.decide)
        watchdog = Watchdog(settings.give_up_after, self.connection.address)
        owner = Owner(
            app, table, self.connection, topics, layout, settings.skip_expired, self.monitor, watchdog, end
        )
        app.on_assignment(topics.hypotheses, owner.assigned)
        app.on_revocation(owner.revoked)

        for signal_number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(signal_number, end)
        gc.freeze()  # what has been loaded so far lives for ever, and need not be scanned again
        jobs = (app.run(), watchdog.run(), self._watch_group(app, watchdog), self._follow(models))
        tasks = [asyncio.create_task(end_on_error(job)) for job in jobs]

        error = await ended
        log.info("Stopping")
        for task in tasks:
            task.cancel()
        await owner.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(app.group.leave(), _LEAVE_SECONDS)
        if error:
            raise error

    async def _watch_group(self, app: BatchApp, watchdog: Watchdog) -> None:
        try:
            while True:
                await asyncio.sleep(1)
                if await app.group.is_member(app.consumer_generation_id):
                    watchdog.in_group()
                    self.monitor.heartbeat()
        except errors.InvalidSessionTimeoutError:
            raise UsageError(
                f"Kafka refuses a --session-timeout of {self.settings.session_timeout:g} s. Choose one from "
                "its group.min.session.timeout.ms (6 s by default) to group.max.session.timeout.ms."
            ) from None

    async def _follow(self, models: ModelsTopic) -> None:
        """Decisions go on with the last good checkpoint, whatever becomes of the topic."""
        self._announce(models)
        while True:
            try:
                async for _ in models.follow():
                    self._announce(models)
            except errors.KafkaError as error:
                log.log(logging.INFO if is_transient(error) else logging.WARNING, "No checkpoints: %r", error)
                await asyncio.sleep(5)

    def _announce(self, models: ModelsTopic) -> None:
        checkpoint = models.log.in_force
        self.monitor.model(checkpoint)
        version = checkpoint.version if checkpoint else 0
        log.info("Weighing with a model", extra={"model": version, "pinned": models.log.pin is not None})

    def _limits(self, layout: TopicSetup) -> Limits:
        return Limits(
            decision_batch_bytes=layout.max_message_bytes(self.topics.decisions),
            dead_letter_batch_bytes=layout.max_message_bytes(self.topics.dead_letters),
            compress_dead_letters=layout.settings[self.topics.dead_letters]["compression.type"] == "producer",
        )
