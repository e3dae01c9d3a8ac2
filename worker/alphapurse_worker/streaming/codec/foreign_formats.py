"""Tells records that are in another system's format, which `alphapurse intake` converts."""

import msgspec
import numpy as np

from alphapurse.errors import InputError
from alphapurse_worker.streaming.codec.records import Records

# A Schema Registry's serializers write a zero and the schema's id, then the data.
_FRAME_BYTES = 5
_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_ENVELOPES = {
    "a Kafka Connect envelope": {"schema", "payload"},
    "a CloudEvent": {"specversion", "type"},
    "a Debezium change event": {"op", "after"},
}


def with_hints(records: Records, errors: dict[int, InputError]) -> dict[int, InputError]:
    """The same errors by row. Where a record's format is known, the message names it."""
    return {
        row: _with_hint(error, records.key.at(row), records.value.at(row)) for row, error in errors.items()
    }


def framed_key(records: Records) -> bytes | None:
    """The first key that starts with a schema's id, if there is one."""
    long_enough = np.flatnonzero(records.key.lengths > _FRAME_BYTES)
    framed = long_enough[records.key.array[records.key.start[long_enough]] == 0]
    return records.key.at(int(framed[0])) if len(framed) else None


def _with_hint(error: InputError, key: bytes | None, value: bytes | None) -> InputError:
    if error.reason == "bad_key" and _is_framed(key):
        found = "the key looks like Schema Registry data"
    elif name := _format_of(value, error.reason):
        found = f"the value looks like {name}"
    else:
        return error
    return InputError(f"{error}; {found}, which `alphapurse intake` converts", error.reason)


def _format_of(value: bytes | None, reason: str) -> str | None:
    if reason in ("not_utf8", "not_json", "no_key") and _is_framed(value):
        return "Schema Registry data (Avro, Protobuf or JSON Schema)"
    if reason not in ("no_p", "no_e", "no_key"):
        return None
    try:
        fields = _FIELDS.decode(value or b"").keys()
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    return next((name for name, marks in _ENVELOPES.items() if marks <= fields), None)


def _is_framed(data: bytes | None) -> bool:
    return data is not None and len(data) > _FRAME_BYTES and data[0] == 0
