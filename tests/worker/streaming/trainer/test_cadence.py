"""Which of the learner's fits are published, on a simulated clock."""

from dataclasses import replace

import numpy as np
import pytest

from alphapurse.context import Context
from alphapurse.weights import Checkpoint
from alphapurse_worker.streaming.trainer.cadence import Cadence
from tests.support.wire import stream, trained_checkpoint

DAY = 86_400
EVENTS = [record.json for record in stream(1000, seed=5)]
CONTEXT = Context.from_records([event["context"] for event in EVENTS])
P, LEVEL = np.array([event["p"] for event in EVENTS]), np.full(1000, 0.002)


class Stale:
    """A checkpoint whose weights no longer suit the stream."""

    def __init__(self, distort):
        self.weights = lambda context: distort(trained_checkpoint().weights(context))

    def __getattr__(self, name):
        return getattr(trained_checkpoint(), name)


class Trainer:
    def __init__(self):
        self.now, self.published = 0, []
        self.cadence = Cadence(None, 5, lambda: self.now)

    def run(self, fitted, seconds, step=1):
        """Returns the seconds, from now, at which something was published."""
        began = self.now
        for self.now in range(began + step, began + seconds + 1, step):
            self.cadence.observe(CONTEXT, P, LEVEL)
            self.cadence.offer(fitted)
            if due := self.cadence.due:
                self.cadence.published(due)
                self.published.append(self.now)
        return [second - began for second in self.published if second > began]


def test_a_steady_stream_gets_ever_fewer_checkpoints_and_under_5_mb_a_day():
    trainer, size = Trainer(), len(trained_checkpoint().to_bytes())
    assert trainer.run(trained_checkpoint(), 100) == [1, 6, 11, 21, 41, 81]
    assert 1e6 < len(trainer.run(trained_checkpoint(), DAY // 24, step=20)) * size * 24 < 5e6


@pytest.mark.parametrize("distort", [np.flip, lambda weights: 3 * weights], ids=["misplaced", "too large"])
def test_weights_that_no_longer_suit_are_replaced_at_once(distort):
    trainer = Trainer()
    trainer.run(Stale(distort), 100)
    assert len(trainer.run(trained_checkpoint(), 4)) == 1


def test_a_withdrawal_never_waits_and_is_published_once():
    trainer = Trainer()
    assert trainer.run(Checkpoint(0), 10) == []
    assert trainer.run(trained_checkpoint(), 1) == [1]
    assert trainer.run(Checkpoint(0, rows=10**6), 20) == [1]


def test_a_return_to_an_older_model_is_a_change():
    trainer = Trainer()
    trainer.run(trained_checkpoint(), 100)
    assert trainer.run(replace(trained_checkpoint(), rows=1), 1) == [1]
