"""Some source records on their way to events, worked on a column at a time for speed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from alphapurse.errors import InputError
from alphapurse_worker.streaming.intake.documents import Document

T = TypeVar("T")


@dataclass
class Chunk:
    """A column has a value for each of `rows`. A row's first error is the one that counts."""

    rows: Sequence[int]
    documents: Sequence[Document] = ()
    errors: dict[int, InputError] = field(default_factory=dict)

    def apply(self, function: Callable[[Any], T], column: Iterable[Any]) -> list[T | None]:
        """The function's results, with None where it raised InputError."""
        results: list[T | None] = []
        for row, value in zip(self.rows, column, strict=True):
            try:
                results.append(function(value))
            except InputError as error:
                results.append(None)
                self.refuse(row, InputError(str(error), error.reason))  # A copy holds no frames.
        return results

    def require(self, column: Sequence[object], explain: Callable[[Document], InputError]) -> None:
        """Refuse the rows that have None."""
        if None in column:
            for row, document, value in zip(self.rows, self.documents, column, strict=True):
                if value is None and row not in self.errors:
                    self.refuse(row, explain(document))

    def refuse(self, row: int, error: InputError) -> None:
        self.errors.setdefault(row, error)
