"""What a user can set about learning. Light to import, so that --help stays quick."""

from dataclasses import dataclass

from alphapurse.errors import UsageError

OBJECTIVES = ("likelihood", "edr")


@dataclass(frozen=True)
class LearnerSettings:
    """How weights are learned from context. Give it to `Decider` or `decide` as `learning=`.

    Attributes:
        objective: `likelihood` models p given the context; `edr` is Algorithm 1 of Chen and Kasiviswanathan.
        seed: A whole number from 0 up. The same tests and seed give the same weights.
        fit_every: The number of tests between fits, from 10 to 50,000. By default fits are frequent while
            the stream is young or changing, and rare while it stays the same.

    Raises:
        UsageError: A setting is out of range.

    >>> LearnerSettings(seed=7, fit_every=500)
    LearnerSettings(objective='likelihood', seed=7, fit_every=500)
    """

    objective: str = "likelihood"
    seed: int = 0
    fit_every: int | None = None

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            raise UsageError(f"objective: expected {' or '.join(OBJECTIVES)}, got {self.objective!r}")
        if not isinstance(self.seed, int) or self.seed < 0:
            raise UsageError(f"seed: expected a whole number from 0 up, got {self.seed!r}")
        size = self.fit_every
        if size is not None and not (isinstance(size, int) and 10 <= size <= 50_000):
            raise UsageError(f"fit_every: expected a whole number from 10 to 50,000, got {size!r}")
