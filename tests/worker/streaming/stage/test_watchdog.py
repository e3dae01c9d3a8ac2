import pytest

from alphapurse_worker.streaming.client import BrokerUnreachable
from alphapurse_worker.streaming.stage.claim import UncertainState
from alphapurse_worker.streaming.stage.watchdog import Watchdog


def run(watchdog, seconds, *each_second):
    for _ in range(seconds):
        for step in each_second:
            step()
        watchdog.tick()


def test_a_spare_lives_by_its_group_alone():
    watchdog = Watchdog(5, "kafka:9092")
    run(watchdog, 100, watchdog.in_group)
    with pytest.raises(BrokerUnreachable, match=r"5 s without contact with the consumer group.*kafka:9092"):
        run(watchdog, 5)


def test_one_stuck_partition_ends_the_worker_even_through_rebalances():
    watchdog = Watchdog(5, "kafka:9092")
    watchdog.failed(1, UncertainState("fenced"))
    with pytest.raises(BrokerUnreachable, match=r"partition 1 \(last error: fenced\)"):
        run(watchdog, 6, watchdog.in_group, lambda: watchdog.watch([0, 1]), lambda: watchdog.progressed(0))


def test_a_partition_that_has_moved_away_is_forgotten():
    watchdog = Watchdog(5, "kafka:9092")
    watchdog.watch([0, 1])
    run(watchdog, 4, watchdog.in_group)
    watchdog.watch([0])
    with pytest.raises(BrokerUnreachable, match="partition 0"):
        run(watchdog, 2, watchdog.in_group)
    run(watchdog, 100, watchdog.in_group, lambda: watchdog.progressed(0))


def test_a_setback_is_logged_once_until_there_is_progress(caplog):
    watchdog = Watchdog(5, "kafka:9092")
    for _ in range(2):
        run(watchdog, 3, watchdog.in_group, lambda: watchdog.failed(0, TimeoutError()))
        watchdog.progressed(0)
    assert [record.cause for record in caplog.records] == ["the transaction timed out"] * 2
