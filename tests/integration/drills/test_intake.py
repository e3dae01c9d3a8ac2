"""Whatever is killed and when, each source record gives one event or one dead letter, in its key's order."""

import json
import random
import time
from collections import defaultdict

import pytest

from alphapurse_worker.local.broker import LocalBroker
from tests.support import intake as support
from tests.support.faults import STRUCK
from tests.support.kafka import on_cluster, read_records, wait_until
from tests.support.processes import Deployment
from tests.support.promise import GARBAGE, Load


@pytest.fixture
def source(broker, app):
    """It has three partitions and the events' topic two, so each batch is written to several."""
    return support.create_source(broker, app, partitions=3)


def start_intake(deployment, *options, fault=None):
    return support.start_intake(deployment, "--action-field", "action", *options, fault=fault)


def converting(intake):
    """Wait until it has committed more events than it has now."""
    before = intake.metric("alphapurse_intake_events_total")
    return intake.wait_until(lambda: intake.metric("alphapurse_intake_events_total") > before, "converting")


def assert_each_once_in_order(broker, app, source):
    hypotheses, dead_letters = f"{app}-hypotheses", f"{app}-intake-dead-letters"

    async def is_caught_up(cluster):
        if await cluster.group_offsets(f"{app}-intake-{source}", source) != await cluster.end_offsets(source):
            return False
        stable = [await cluster.end_offsets(topic) for topic in (hypotheses, dead_letters)]
        return stable == [
            await cluster.end_offsets(topic, committed=False) for topic in (hypotheses, dead_letters)
        ]

    def by_key(records):
        tests = defaultdict(list)
        for record in records:
            event = json.loads(record.value)
            tests[record.key].append((event["id"], event.get("p"), event.get("action")))
        return tests

    wait_until(lambda: on_cluster(broker, is_caught_up), "intake to catch up")
    records, events = read_records(broker, source), read_records(broker, hypotheses)
    assert events, "the drill ran with no load"
    assert by_key(events) == by_key(record for record in records if record.value != GARBAGE)
    assert len({(event.key, event.partition) for event in events}) == len({event.key for event in events})
    letters = [dict(letter.headers) for letter in read_records(broker, dead_letters)]
    assert sorted((int(each["source.partition"]), int(each["source.offset"])) for each in letters) == sorted(
        (record.partition, record.offset) for record in records if record.value == GARBAGE
    )


def test_killed_with_a_transaction_open(broker, app, source, deployment):
    with Load(broker, source):
        assert start_intake(deployment, fault="killed_before_committing").wait() == -9
        converting(start_intake(deployment))
    assert_each_once_in_order(broker, app, source)


@pytest.mark.slow
def test_commits_that_are_cut_off_lost_or_unseen(broker, app, source, deployment):
    with Load(broker, source):
        assert start_intake(deployment, fault="killed_while_committing").wait() == -9
        for fault in ("commit_succeeds_unseen", "commit_is_lost"):
            intake = start_intake(deployment, fault=fault)
            intake.wait_until(lambda each=intake: STRUCK in each.log, "the fault").wait_until_ready()
            assert converting(intake).terminate() == 0
        start_intake(deployment)
    assert_each_once_in_order(broker, app, source)


@pytest.mark.slow
def test_instances_join_leave_and_are_killed_at_random(broker, app, source, deployment):
    moments = random.Random(1)
    with Load(broker, source):
        older = converting(start_intake(deployment))
        for turn in range(2):
            newer = converting(start_intake(deployment))
            converting(older)  # Both have partitions.
            time.sleep(moments.random() / 2)
            if turn % 2:
                assert older.terminate() == 0
            else:
                older.kill()
            older = newer
    assert_each_once_in_order(broker, app, source)


@pytest.mark.slow
def test_a_zombie_with_an_open_transaction_commits_nothing(broker, app, source, deployment):
    with Load(broker, source):
        zombie = start_intake(deployment, fault="paused_before_committing")
        zombie.wait_until(lambda: STRUCK in zombie.log, "the pause")
        converting(converting(start_intake(deployment)))
        zombie.resume()
        converting(converting(zombie))
    assert_each_once_in_order(broker, app, source)


@pytest.mark.slow
def test_the_broker_is_killed_and_restarted(app, tmp_path):
    with (
        LocalBroker(None, tmp_path / "broker") as local,
        Deployment(local.address, app, tmp_path) as deployment,
    ):
        source = support.create_source(local.address, app, partitions=3)
        with Load(local.address, source):
            intake = converting(start_intake(deployment))
            local.kill()
            local.start()
            converting(converting(intake))
        assert_each_once_in_order(local.address, app, source)
        assert "Traceback" not in intake.log
