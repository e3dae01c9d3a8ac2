"""A batch of source records in; for each of them an event, a reason to skip it, or a dead letter out."""

import time
from dataclasses import dataclass, field

import msgspec

from alphapurse.errors import InputError
from alphapurse_worker.streaming.codec.headers import NO_HEADERS
from alphapurse_worker.streaming.codec.limits import MAX_EVENT_BYTES
from alphapurse_worker.streaming.codec.records import Records
from alphapurse_worker.streaming.intake.documents import FieldPath
from alphapurse_worker.streaming.intake.formats import Formats, SchemaNeeded
from alphapurse_worker.streaming.intake.headers import split_headers
from alphapurse_worker.streaming.intake.keys import read_record_key
from alphapurse_worker.streaming.intake.mapping import EventMapper
from alphapurse_worker.streaming.intake.registry import RegistryDown
from alphapurse_worker.streaming.intake.settings import FieldPaths
from alphapurse_worker.streaming.intake.values import key_from

# Garbage can name a new schema in every record, and a long batch would look like a stall.
_LOOKUP_SECONDS = 5.0

_encode = msgspec.json.Encoder().encode


@dataclass
class Converted:
    """The events are in the order of their records. Skipped records and dead letters are by row."""

    keys: list[bytes] = field(default_factory=list)
    values: list[bytes] = field(default_factory=list)
    headers: list[bytes] = field(default_factory=list)
    skipped: dict[int, str] = field(default_factory=dict)
    errors: dict[int, InputError] = field(default_factory=dict)
    #: What went wrong with the registry, if that is why the rest of the batch was left.
    outage: str | None = None

    @property
    def rows(self) -> int:
        """How many of the batch's records, from its first, this accounts for."""
        return len(self.values) + len(self.skipped) + len(self.errors)


class Converter:
    def __init__(
        self, source: str, paths: FieldPaths, formats: Formats, event_bytes: int = MAX_EVENT_BYTES
    ) -> None:
        self._source, self._formats, self._event_bytes = source, formats, event_bytes
        self._mapper = EventMapper(paths)
        self._constant_key = paths.constant_key.encode() if paths.constant_key else None
        self._key_paths = [FieldPath(text) for text in paths.key_fields]
        self._record_key_paths = [FieldPath(text) for text in paths.record_key_fields]
        self._record_keys: dict[bytes | None, bytes] = {}

    async def convert(self, partition: int, records: Records) -> Converted:
        """Stops short at a schema that can't be had now. Raises AccessDenied if the registry refuses us."""
        self._formats.forget_failures()
        self._record_keys.clear()
        converted, place, started = Converted(), f"{self._source}/{partition}/", time.monotonic()
        columns = records.keys(), records.values(), records.headers.tolist(), records.offsets.tolist()
        for row, (key, value, headers, offset) in enumerate(zip(*columns, strict=True)):
            while True:
                try:
                    if reason := self._add(converted, key, value, headers or NO_HEADERS, place, offset):
                        converted.skipped[row] = reason
                except SchemaNeeded as needed:
                    if row and time.monotonic() > started + _LOOKUP_SECONDS:
                        return converted
                    try:
                        await self._formats.load(needed.prefix)
                    except RegistryDown as outage:
                        converted.outage = str(outage)
                        return converted
                    continue
                except InputError as error:
                    converted.errors[row] = InputError(str(error), error.reason)  # Without its frames.
                except RecursionError:
                    converted.errors[row] = InputError("the record is nested too deep", "too_deep")
                break
        return converted

    def _add(
        self,
        converted: Converted,
        key: bytes | None,
        value: bytes | None,
        headers: bytes,
        place: str,
        offset: int,
    ) -> str | None:
        """Adds the record's event, or returns the reason to skip it."""
        if value is None:
            return "tombstone"
        if headers != NO_HEADERS:
            headers, key_schema, value_schema = split_headers(headers)
            key, value = key and key_schema + key, value_schema + value
        document = self._formats.read(value)
        if reason := self._mapper.why_skipped(document):
            return reason
        event = self._mapper.event(document)
        if event["id"] is None:
            event["id"] = f"{place}{offset}"
        key = (
            key_from(document, self._key_paths)
            if self._key_paths
            else self._constant_key or self._key_of(key)
        )
        value = _encode(event)
        if (size := len(key) + len(value) + len(headers)) > self._event_bytes:
            raise InputError(f"the event has {size} bytes, and the limit is {self._event_bytes}", "too_large")
        converted.keys.append(key)
        converted.values.append(value)
        converted.headers.append(headers)
        return None

    def _key_of(self, record_key: bytes | None) -> bytes:
        if (key := self._record_keys.get(record_key)) is None:
            key = self._record_keys[record_key] = read_record_key(
                record_key, self._record_key_paths, self._formats
            )
        return key
