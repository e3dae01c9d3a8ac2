"""The lists, arrays, series and frames that library users bring, as the engine's arrays."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.context import Context
from alphapurse.errors import InputError, UsageError


def is_frame(data: object) -> bool:
    return bool(nw.dependencies.is_into_dataframe(data))


def as_floats(name: str, values: Any) -> Floats:
    """A flat float64 array, with NaN for each kind of gap."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        array = np.asarray(_plain(values), np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}", f"bad_{name}") from None
    if array.ndim != 1:
        raise UsageError(f"{name} must be a flat sequence, got shape {array.shape}")
    return array


def as_slots(keys: Any, size: int) -> tuple[list[str], Ints]:
    """The distinct keys, and the place among them of each row's. One text is the key of every row."""
    if isinstance(keys, str):
        return [keys], np.zeros(size, np.int64)
    places: dict[str, int] = {}
    slots = np.array([places.setdefault(_key(key), len(places)) for key in _plain(keys)], np.int64)
    if len(slots) != size:
        raise UsageError(f"expected a key for each of {size} tests, got {len(slots)}")
    return list(places), slots


def as_context(data: Any, size: int, categorical: Collection[str] = ()) -> Context:
    """From a frame, a mapping of columns, a matrix with a row a test, one column, or a list of records."""
    if isinstance(data, Context):
        context = data
    elif isinstance(data, str):
        raise UsageError(f"context names such as {data!r} need a data frame to pick from; pass the values")
    elif isinstance(data, Sequence) and any(
        isinstance(row, Mapping | list | tuple | np.ndarray) for row in data
    ):
        context = Context.from_records(data)
    else:
        columns = _columns(data)
        context = Context.from_columns(columns) if columns else Context(size)
    if len(context) != size:
        raise UsageError(f"expected a context for each of {size} tests, got {len(context)}")
    categorical = [categorical] if isinstance(categorical, str) else categorical
    names = {*context.numbers, *context.categories}
    if names and (unknown := set(categorical) - names):
        raise UsageError(
            f"categorical names {min(unknown)!r}, but the context has {', '.join(sorted(names))}"
        )
    return context.with_codes(categorical)


def _columns(data: Any) -> dict[str, Any]:
    if is_frame(data):
        frame = nw.from_native(data, eager_only=True)
        return {str(column.name): _values(column) for column in frame.iter_columns()}
    if isinstance(data, Mapping):
        return {str(name): _plain(column) for name, column in data.items()}
    if isinstance(data, np.ndarray) and data.ndim == 2:
        return {str(position): column for position, column in enumerate(data.T)}
    return {"0": _plain(data)}


def _plain(values: Any) -> Any:
    if isinstance(values, np.ndarray | list) or not nw.dependencies.is_into_series(values):
        return values
    return _values(nw.from_native(values, series_only=True))


def _values(series: nw.Series[Any]) -> Any:
    """Numbers as they are, and anything else as objects with None for a gap."""
    gaps = series.is_null().to_numpy().astype(bool)
    if series.dtype.is_float() or (series.dtype.is_numeric() and gaps.any()) or series.dtype == nw.Decimal:
        return series.cast(nw.Float64).to_numpy().astype(np.float64)
    if series.dtype.is_numeric():
        return series.to_numpy()
    values = np.fromiter(series.to_list(), object, len(series))
    values[gaps] = None
    if series.dtype in (nw.Categorical, nw.Enum):
        values[~gaps] = [str(value) for value in values[~gaps]]
    return values


def _key(key: object) -> str:
    if isinstance(key, str | int | np.integer):
        return str(key)
    raise InputError(f"a key must be text or a whole number, got {key!r}", "bad_key")
