"""Looks over a file for context that restates p, and for rows sorted by p, on a sample of bounded size."""

import warnings

from alphapurse.assumptions import is_sorted, restating_fields
from alphapurse.context import Context
from alphapurse.errors import AssumptionWarning, InputError
from alphapurse_worker.offline.options import FileOptions
from alphapurse_worker.offline.reading.rows import FileRows

_SAMPLE = 20_000


class Screen:
    """Keeps every nth row, and doubles n whenever the sample is full."""

    def __init__(self, name: str, options: FileOptions) -> None:
        self._name, self._options = name, options
        self._parts: list[FileRows] = []
        self._stride = 1
        self._seen = self._kept = self._checked_at = 0
        self.is_sorted = False

    def add(self, rows: FileRows) -> None:
        kept = rows[-self._seen % self._stride :: self._stride]
        self._seen += len(rows)
        if len(kept):
            self._parts.append(FileRows.concat([kept]))  # A copy, as a view would keep the whole chunk alive.
            self._kept += len(kept)
        if self._kept > _SAMPLE:
            self._parts = [FileRows.concat(self._parts)[::2]]
            self._stride, self._kept = self._stride * 2, len(self._parts[0])

    def check_if_grown(self) -> None:
        """For a stream, which has no end to wait for."""
        if self._seen >= 2 * self._checked_at:
            self._refuse_restating()

    def finish(self) -> None:
        self._refuse_restating()
        self.is_sorted = is_sorted(FileRows.concat(self._parts).evidence)
        if self.is_sorted:
            warnings.warn(
                "the rows are sorted by p, and that order voids the guarantee; give them "
                "in the order in which the tests were made",
                AssumptionWarning,
                stacklevel=2,
            )

    def _refuse_restating(self) -> None:
        self._checked_at = self._seen
        sample = FileRows.concat(self._parts)
        if sample.context is not None and (found := restating_fields(sample.context, sample.evidence)):
            raise self._restates(found, "--context")
        if sample.weights is not None:
            weights = Context(len(sample), {self._options.weight_column or "": sample.weights})
            if found := restating_fields(weights, sample.evidence):
                raise self._restates(found, "--weight-column")

    def _restates(self, names: list[str], flag: str) -> InputError:
        listed = ", ".join(map(repr, names))
        subject = f"column {listed} restates" if len(names) == 1 else f"columns {listed} restate"
        return InputError(
            f"{self._name}: {subject} the p-value, which would void the guarantee. Take it out of {flag}, "
            "and use only what was known before the test",
            "restates",
        )
