"""The messages as the worker's neighbours see them: write an event, read a decision or feedback."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from alphapurse.context import Context
from alphapurse.errors import InputError

if TYPE_CHECKING:
    from alphapurse.rules import Rule

Id = str | int
Fields = dict[str, Any] | list[Any] | None
_Message = TypeVar("_Message")


class _Event(msgspec.Struct, omit_defaults=True):
    id: Id | None = None
    p: float | None = None
    e: float | None = None
    weight: float | None = None
    context: Mapping[str, Any] | Sequence[Any] | None = None


class DecisionMessage(msgspec.Struct, kw_only=True, gc=False):
    key: str
    id: Id | None = None
    index: int
    p: float
    level: float
    discovery: bool
    weight: float
    wealth: float
    rule: str
    alpha: float
    parameters: dict[str, float] | None = None
    model: int
    partition: int
    offset: int
    context: Fields = None

    def make_rule(self) -> "Rule":
        return rule_of(self.rule, self.alpha, self.parameters)


class Feedback(msgspec.Struct):
    id: Id
    label: bool


_DECISION = msgspec.json.Decoder(DecisionMessage)
_FEEDBACK = msgspec.json.Decoder(Feedback)


def encode_event(
    *,
    id: Id | None = None,
    p: float | None = None,
    e: float | None = None,
    weight: float | None = None,
    context: Mapping[str, Any] | Sequence[Any] | None = None,
) -> bytes:
    """NaN is written as null, which counts as absent."""
    return msgspec.json.encode(_Event(id, p, e, weight, context))


def read_decision(value: bytes | None) -> DecisionMessage:
    return _decode(_DECISION, value, "a decision")


def read_feedback(value: bytes | None) -> Feedback:
    return _decode(_FEEDBACK, value, 'feedback such as {"id": "exp-17", "label": true}')


def rule_of(name: str, alpha: float, parameters: Mapping[str, float] | None) -> "Rule":
    """The rule that a decision names. Raises UsageError if there is none such."""
    return _rule(name, alpha, tuple(parameters.items()) if parameters else ())


def contexts_of(decisions: Sequence[DecisionMessage], names: Collection[str] | None = None) -> Context:
    return as_context([decision.context for decision in decisions], names)


def as_context(records: Sequence[Fields], names: Collection[str] | None = None) -> Context:
    """A field that holds an object or an array counts as missing."""
    try:
        return Context.from_records(records, names)
    except InputError:
        return Context.from_records([_flat(record) for record in records], names)


def _flat(record: Fields) -> Fields:
    if isinstance(record, dict):
        return {name: value for name, value in record.items() if not isinstance(value, dict | list)}
    return record and [None if isinstance(value, dict | list) else value for value in record]


def _decode(decoder: "msgspec.json.Decoder[_Message]", value: bytes | None, expected: str) -> _Message:
    try:
        return decoder.decode(value or b"")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"expected {expected}: {error}") from error


@lru_cache(maxsize=256)
def _rule(name: str, alpha: float, parameters: tuple[tuple[str, Any], ...]) -> "Rule":
    from alphapurse.rules import rule_type  # Senders of events need not load the rules.

    return rule_type(name).create(alpha, dict(parameters))
