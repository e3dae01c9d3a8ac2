"""The private parts of Faust and aiokafka that faust_hooks relies on. A failure here means one has moved."""

import ast
import asyncio
import inspect
import re
from importlib.metadata import version
from pathlib import Path

import faust
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.consumer.subscription_state import SubscriptionState
from aiokafka.producer import message_accumulator
from aiokafka.producer.sender import Sender
from aiokafka.producer.transaction_manager import TransactionManager
from aiokafka.protocol.fetch import FetchRequest
from faust.stores.rocksdb import Store
from faust.tables import TableManager
from faust.transport.consumer import Consumer
from faust.transport.drivers import aiokafka as driver
from mode.threads import ServiceThread

import alphapurse_worker
from alphapurse_worker.streaming.faust_hooks import app, group, store, writer

# Where each hook is called or set, and the words that do it.
RELIED_ON = [
    (faust.App.transport.fget, "self._new_transport()"),
    (faust.App.on_first_start, "self._create_directories()"),
    (faust.App._new_consumer, "callback=self.topics.on_message"),
    (faust.App._on_partitions_revoked, "self.flow_control.clear"),
    (faust.App._on_partitions_revoked, "await T(self.on_partitions_revoked.send)"),
    (faust.App._on_partitions_assigned, "self.tables.on_rebalance"),
    (faust.App._on_partitions_assigned, "await T(self.on_partitions_assigned.send)"),
    (faust.Table.data.fget, "self._new_store()"),
    (TableManager._update_channels, "self._tables_registered.set()"),
    (Store.__init__, "self._dbs = {}"),
    (Consumer._commit_livelock_detector.fun, "self.verify_all_partitions_active()"),
    (driver.ThreadDelegateConsumer.__init__, "self._thread = self._new_consumer_thread()"),
    (driver.AIOKafkaConsumerThread._create_consumer, "self._create_worker_consumer(transport)"),
    (driver.AIOKafkaConsumerThread.__post_init__, "consumer.RebalanceListener(self)"),
    (driver.AIOKafkaConsumerThread._ensure_consumer, "return self._consumer"),
    (driver.ConsumerRebalanceListener.on_partitions_assigned, "app.consumer_generation_id = generation"),
    (ServiceThread.start, "self.Worker(self)"),
    (AIOKafkaClient._wait_on_metadata, "return partitions"),
    (AIOKafkaConsumer.__init__, "self._subscription = SubscriptionState("),
    (AIOKafkaConsumer.start, "self._coordinator = GroupCoordinator("),
    (AIOKafkaConsumer.getmany, "self._coordinator.check_errors()"),
    (AIOKafkaConsumer.getmany, "self._subscription.fetch_context()"),
    (SubscriptionState.fetch_context, "self._last_fetch_ended"),
    (GroupCoordinator.request_rejoin, "self._rejoin_needed_fut.set_result"),
    (GroupCoordinator.close, "self._maybe_leave_group()"),
    (AIOKafkaProducer.__init__, "self._txn_manager = TransactionManager("),
    (AIOKafkaProducer.stop, "self._sender.sender_task"),
    (AIOKafkaProducer.stop, "self._closed = True"),
    (Sender.start, "await self._maybe_wait_for_pid()"),
    (TransactionManager.maybe_add_partition_to_txn, "self._pending_txn_partitions.add(tp)"),
    (TransactionManager.sequence_number, "self._sequence_numbers[tp]"),
    (message_accumulator.MessageAccumulator._pop_batch, "self._txn_manager.increment_sequence_number("),
]
SUBCLASSES = [
    app._Tables,
    app._PassThrough,
    group._PausingListener,
    group._Daemon,
]


def test_the_versions_are_those_that_the_drills_were_run_on():
    assert (version("faust-streaming"), version("aiokafka")) == ("0.15.3", "0.14.0")


@pytest.mark.parametrize(("function", "words"), RELIED_ON, ids=[words for _, words in RELIED_ON])
def test_a_hook_is_where_it_was(function, words):
    assert words in inspect.getsource(function)


@pytest.mark.parametrize("subclass", SUBCLASSES)
def test_an_override_overrides_something(subclass):
    methods = [name for name, member in vars(subclass).items() if inspect.isfunction(member)]
    assert methods
    assert all(hasattr(subclass.__base__, name) for name in methods)


def test_faust_would_keep_its_offset_under_our_key():
    assert "self.offset_key" in inspect.getsource(Store.persisted_offset)
    with pytest.raises(UnicodeDecodeError):
        store.BatchStore.offset_key.decode()


def test_the_stand_in_has_all_that_is_asked_of_a_batch_builder():
    users = (message_accumulator.MessageBatch, message_accumulator.MessageAccumulator)
    asked = set(re.findall(r"\._builder\.(\w+)", "".join(map(inspect.getsource, users))))
    assert asked - {"append"} == {name for name in vars(writer._Builder) if not name.startswith("__")}


def test_every_version_of_a_fetch_answer_has_its_fields_where_the_reader_looks():
    for request in FetchRequest._CLASSES:
        if request.API_VERSION >= 4:
            names = request.RESPONSE_TYPE.SCHEMA.fields[-1].array_of.fields[1].array_of.names
            assert names[:4] == ("partition", "error_code", "highwater_offset", "last_stable_offset")
            assert "aborted_transactions" in names[4:-1]
            assert names[-1] == "message_set"


def test_sequence_numbers_wrap_to_zero_as_kafka_expects():
    async def advance(*steps):
        unstarted = writer.Writer({}, "id")
        transactions = unstarted._producer._txn_manager
        for step in steps:
            transactions.increment_sequence_number(TopicPartition("topic", 0), step)
        await unstarted.__aexit__()
        return transactions.sequence_number(TopicPartition("topic", 0))

    assert asyncio.run(advance(2**31 - 1)) == 2**31 - 1
    assert asyncio.run(advance(2**31 - 1, 1)) == 0
    assert asyncio.run(advance(2**31 - 3, 10)) == 7


def test_no_other_package_touches_a_private_name():
    found = []
    for path in Path(alphapurse_worker.__file__).parent.rglob("*.py"):
        source = path.read_text()
        if "faust_hooks" in path.parts or not re.search(r"(from|import) (faust|aiokafka|mode)\b", source):
            continue
        for node in ast.walk(ast.parse(source)):
            is_private = isinstance(node, ast.Attribute) and re.match(r"_[a-z]", node.attr)
            if is_private and ast.unparse(node.value) not in ("self", "cls", "os"):
                found.append(f"{path.name}: {ast.unparse(node)}")
    assert not found
