"""Turns what a `Decider` holds into a snapshot, and back."""

import os
from copy import deepcopy
from pathlib import Path
from typing import Self

from alphapurse import snapshot
from alphapurse.decider.learning import LearnerFeed
from alphapurse.decider.runner import Runner
from alphapurse.decider.unreleased import Unreleased
from alphapurse.policy import Policy
from alphapurse.saving import replace_file
from alphapurse.state.table import MemoryTable
from alphapurse.training import Learner
from alphapurse.weights import Checkpoint


class SavingRunner(Runner):
    def to_bytes(self) -> bytes:
        """Everything: the settings, each key's state and open tests, and the whole learner."""
        self._feed.flush()
        feed, learner = self._feed, self._feed.learner
        saved = snapshot.Snapshot(
            snapshot.describe(self.policy),
            self.learning,
            self.model.to_bytes() if self.model else None,
            learner.to_bytes() if learner else None,
            {name.decode(): state for name, state in self.table.states.items()},
            self.checker.weights.pooled,
            self.table.records,
            self.repeat_window,
            self.rows,
            feed.room,
            feed.unreleased.to_bytes() if feed.unreleased.parts else None,
            self._labels.waiting,
        )
        return snapshot.encode(saved)

    @classmethod
    def from_bytes(cls, data: bytes, policy: Policy | None = None) -> Self:
        """Go on where `to_bytes` left off.

        Args:
            data: What `to_bytes` gave, in this release or an earlier one.
            policy: The rules for new keys, in place of the saved ones.

        Raises:
            InputError: The data is damaged, or from a later release.
        """
        saved = snapshot.decode(data)
        model = Checkpoint.from_bytes(saved.model) if saved.model else None
        decider = cls(policy or snapshot.rebuild(saved.policy), learning=saved.learning, model=model)
        decider._feed = LearnerFeed(
            Learner.from_bytes(saved.learner) if saved.learner else None,
            Unreleased.from_bytes(saved.unreleased) if saved.unreleased else Unreleased(),
            saved.room,
        )
        decider.table = MemoryTable(
            {key.encode(): state for key, state in saved.states.items()}, saved.records
        )
        decider.rows, decider._labels.waiting = saved.rows, saved.labels
        decider.repeat_window, decider.checker.weights.pooled = saved.repeat_window, saved.supplied
        return decider

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_bytes` to the file at `path`, which is replaced whole or not at all."""
        replace_file(Path(path), [self.to_bytes()])

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Go on from a file.

        Args:
            path: A file that `save` wrote, or a folder of `decide --state`.

        Raises:
            InputError: It is damaged, or from a later release.
            OSError: It can't be read.
        """
        return cls.from_bytes(snapshot.read_file(Path(path)))

    def __copy__(self) -> Self:
        """A copy that shared its keys would spend their wealth twice."""
        return deepcopy(self)
