"""What the learner has to say about itself."""

from dataclasses import dataclass

from alphapurse.training.feedback import FeedbackReport


@dataclass(frozen=True)
class Report:
    rows: int
    fits: int  # The batches that it has learned from.
    version: int  # Of the latest checkpoint or withdrawal; 0 before the first.
    in_use: bool  # Whether learned weights are in force now.
    reason: str  # Why, in words for a user.
    fields: tuple[str, ...]  # Those that the weights in force read.
    left_out: tuple[str, ...]  # Those that restate p.
    gate: dict[str, float]
    feedback: FeedbackReport
