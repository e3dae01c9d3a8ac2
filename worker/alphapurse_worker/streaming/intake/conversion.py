"""A batch of source records in; for each of them an event, a reason to skip it, or a dead letter out."""

import time
from dataclasses import dataclass, field
from itertools import chain, compress, repeat

import msgspec
import numpy as np

from alphapurse.errors import InputError
from alphapurse_worker.streaming.codec.headers import NO_HEADERS
from alphapurse_worker.streaming.codec.limits import MAX_EVENT_BYTES
from alphapurse_worker.streaming.codec.records import Records
from alphapurse_worker.streaming.intake.chunk import Chunk
from alphapurse_worker.streaming.intake.formats import Formats, Readers, prefixes_of
from alphapurse_worker.streaming.intake.headers import split_headers
from alphapurse_worker.streaming.intake.json_format import read_plain_json
from alphapurse_worker.streaming.intake.keys import KeyMapper
from alphapurse_worker.streaming.intake.mapping import EventMapper
from alphapurse_worker.streaming.intake.registry import RegistryDown
from alphapurse_worker.streaming.intake.selection import Selector
from alphapurse_worker.streaming.intake.settings import FieldPaths

# Few enough for their documents to stay in the processor's cache.
_CHUNK_ROWS = 256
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


class _Source:
    """A batch's columns. A schema id that came in a header is put before its key or value."""

    def __init__(self, place: str, records: Records, with_keys: bool) -> None:
        self.place, self.offsets, self.values = place, records.offsets, records.values()
        self.keys: list[bytes | None] = records.keys() if with_keys else [None] * len(records)
        self.headers = [NO_HEADERS] * len(records)
        rows = np.flatnonzero(records.headers.lengths > len(NO_HEADERS))
        for row, headers in zip(rows.tolist(), records.headers[rows].tolist(), strict=True):
            self.headers[row], key_schema, value_schema = split_headers(headers or NO_HEADERS)
            key, value = self.keys[row], self.values[row]
            self.keys[row] = key and key_schema + key
            self.values[row] = None if value is None else value_schema + value


class Converter:
    def __init__(
        self, source: str, paths: FieldPaths, formats: Formats, event_bytes: int = MAX_EVENT_BYTES
    ) -> None:
        self._topic, self._formats, self._event_bytes = source, formats, event_bytes
        self._selector, self._events = Selector(paths.where), EventMapper(paths)
        self._keys = KeyMapper(paths)

    async def convert(self, partition: int, records: Records) -> Converted:
        """Stops short at a schema that can't be had now. Raises AccessDenied if the registry refuses us."""
        source = _Source(f"{self._topic}/{partition}/", records, self._keys.reads_record_keys)
        converted = Converted()
        readers, count = await self._find_readers(source, converted)
        for start in range(0, count, _CHUNK_ROWS):
            self._add(converted, source, Chunk(range(start, min(start + _CHUNK_ROWS, count))), readers)
        return converted

    async def _find_readers(self, source: _Source, converted: Converted) -> tuple[Readers, int]:
        """The batch's readers, and how many of its records they suffice for."""
        columns = [source.values, source.keys] if self._keys.reads_record_keys else [source.values]
        prefixes = list(chain.from_iterable(zip(*map(prefixes_of, columns), strict=True)))
        readers, deadline = Readers(), time.monotonic() + _LOOKUP_SECONDS
        for prefix in dict.fromkeys(prefixes):
            if time.monotonic() > deadline and (row := prefixes.index(prefix) // len(columns)):
                return readers, row
            try:
                readers[prefix] = await self._formats.reader(prefix)
            except RegistryDown as outage:
                converted.outage = str(outage)
                return readers, prefixes.index(prefix) // len(columns)
        return readers, len(source.values)

    def _add(self, converted: Converted, source: _Source, chunk: Chunk, readers: Readers) -> None:
        encoded = list(map(source.values.__getitem__, chunk.rows))
        chunk.documents = read_plain_json(encoded) or chunk.apply(readers.read, encoded)
        converted.skipped |= self._selector.select(chunk)
        places = (f"{source.place}{source.offsets[row]}" for row in chunk.rows)
        values = list(map(_encode, self._events.events(chunk, places)))
        keys = self._keys.keys(chunk, source.keys, readers)
        columns = keys, values, list(map(source.headers.__getitem__, chunk.rows))
        if sum(max(map(len, column), default=0) for column in columns) > self._event_bytes:
            chunk.apply(self._check_size, zip(*columns, strict=True))
        accepted = [row not in chunk.errors for row in chunk.rows] if chunk.errors else repeat(True)
        for output, column in zip(
            (converted.keys, converted.values, converted.headers), columns, strict=True
        ):
            output.extend(compress(column, accepted))
        converted.errors |= sorted(chunk.errors.items())

    def _check_size(self, record: tuple[bytes, ...]) -> None:
        if (size := sum(map(len, record))) > self._event_bytes:
            raise InputError(f"the event has {size} bytes, and the limit is {self._event_bytes}", "too_large")
