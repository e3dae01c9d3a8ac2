"""`decide`: a whole array or data frame in one call."""

from collections.abc import Collection
from typing import Any, overload

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2.typing import IntoDataFrameT

from alphapurse.arrays import Floats
from alphapurse.assumptions import Checker
from alphapurse.assumptions.findings import RESTATING_CONTEXT
from alphapurse.context import Context
from alphapurse.decider import Decider
from alphapurse.decisions import Decisions
from alphapurse.errors import InputError, UsageError
from alphapurse.inputs import as_context, as_floats, is_frame
from alphapurse.learner_settings import LearnerSettings
from alphapurse.policy import Policy
from alphapurse.rules import Rule


@overload
def decide(data: IntoDataFrameT, context: Any = None, **options: Any) -> IntoDataFrameT: ...
@overload
def decide(data: Any = None, context: Any = None, **options: Any) -> Decisions: ...
def decide(
    data: Any = None,
    context: Any = None,
    *,
    rule: str | Rule | Policy | Decider = "paced",
    alpha: float | None = None,
    p: Any = None,
    e: Any = None,
    keys: Any = None,
    weights: Any = None,
    labels: Any = None,
    categorical: Collection[str] = (),
    seed: int = 0,
    **parameters: float,
) -> Any:
    """Decide the rows in order, as if they had come one at a time.

    Given p-values, it returns Decisions. Given a pandas, polars or Arrow frame, it returns a frame of that
    kind with the same rows, and the other arguments may be column names. Pass a Decider as `rule` to go on
    from its state.

    >>> import pandas as pd
    >>> tests = pd.DataFrame({"p": [0.0001, 0.4], "region": ["eu", "us"]}, index=["a", "b"])
    >>> decide(tests, context=["region"], alpha=0.1).discovery.to_dict()
    {'a': True, 'b': False}
    """
    if not isinstance(rule, Decider):
        decider = Decider(rule, alpha, learning=LearnerSettings(seed=seed), model=None, **parameters)
        decider.checker = Checker(waits_for_end=True)
    elif alpha is not None or parameters:
        raise UsageError("a Decider has its own alpha and parameters; set them there")
    else:
        decider = rule
    frame = nw.from_native(data, eager_only=True) if is_frame(data) else None
    if frame is not None:
        p = "p" if p is None and e is None else p
        p, e, keys, weights, labels = (_column(frame, given) for given in (p, e, keys, weights, labels))
        names = [context] if isinstance(context, str) else context
        if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
            context = {name: _column(frame, name) for name in names}
    elif data is not None:
        if p is not None:
            raise UsageError(
                "the p-values were given twice; p= names a column only when there is a data frame"
            )
        p = data
    if p is not None:
        p = as_floats("p", p)
        context = None if context is None else as_context(context, len(p), categorical)
        if context is not None:
            _refuse_restating(p, context)
    decisions = decider.test_many(
        p, context, keys=keys, weights=weights, e=e, labels=labels, categorical=categorical
    )
    decider.check_weights(complete=decider is not rule)
    return decisions if frame is None else _like(frame, decisions)


def _refuse_restating(p: Floats, context: Context) -> None:
    checker = Checker(waits_for_end=True)
    checker.preview([""], np.zeros(len(p), np.int64), p, context=context)
    for finding in checker.finish():
        if finding.kind == RESTATING_CONTEXT:
            raise InputError(finding.message, "context")


def _column(frame: nw.DataFrame[Any], given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given not in frame.columns:
        raise UsageError(f"the frame has no column {given!r}; it has {', '.join(map(str, frame.columns))}")
    return frame.get_column(given).to_native()


def _like(frame: nw.DataFrame[Any], decisions: Decisions) -> Any:
    columns = {name: c.tolist() if c.dtype == object else c for name, c in decisions.columns().items()}
    result = nw.from_dict(columns, backend=frame.implementation).to_native()
    if (index := nw.maybe_get_index(frame)) is not None:
        result.index = index
    return result
