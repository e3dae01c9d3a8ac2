"""The kinds of data that the public functions take."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from narwhals.stable.v2.typing import IntoFrame, IntoSeries

from alphapurse.context import Context, Record

#: One value a test: a list, a NumPy array, or a pandas, polars or Arrow series.
Column: TypeAlias = Iterable[object] | IntoSeries
#: One key for every test, or a key a test.
Keys: TypeAlias = str | Column
#: A pandas, polars or Arrow table, lazy or not.
Frame: TypeAlias = IntoFrame
#: A frame, a mapping of names to columns, a matrix with a row a test, one column, or a record a test.
ContextLike: TypeAlias = Context | Frame | Mapping[str, Column] | Sequence[Record] | Column
