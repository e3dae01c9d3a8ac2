"""Two families of errors: the caller's mistake, and bad input. Only the second is dead-lettered."""


class AlphapurseError(Exception):
    """Something failed while running."""


class UsageError(AlphapurseError, ValueError):
    """The caller asked for something that can't be done, such as an unknown rule or an alpha of 2."""


class InputError(AlphapurseError, ValueError):
    """The data is at fault. `reason` is a short fixed word that programs can match on."""

    def __init__(self, message: str, reason: str = "invalid") -> None:
        super().__init__(message)
        self.reason = reason


class AssumptionWarning(UserWarning):
    """The data seems to break an assumption that the guarantee rests on."""
