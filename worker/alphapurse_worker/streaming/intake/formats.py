"""Tells the format of each key and value from its own bytes, and keeps a reader for each schema."""

import asyncio
import uuid
from collections.abc import Callable

from alphapurse.errors import InputError
from alphapurse_worker.streaming.intake.avro_format import avro_reader
from alphapurse_worker.streaming.intake.documents import Document
from alphapurse_worker.streaming.intake.json_format import read_json
from alphapurse_worker.streaming.intake.protobuf_format import protobuf_reader
from alphapurse_worker.streaming.intake.registry import Registry, SchemaId, WriterSchema
from alphapurse_worker.streaming.intake.settings import RegistrySettings

Read = Callable[[bytes], Document]

# By the first byte: a schema id of 4 bytes, or a GUID of 16. No JSON starts with either byte.
_PREFIX_LENGTHS = {b"\0": 5, b"\1": 17}


class SchemaNeeded(Exception):
    """Await `Formats.load(prefix)`, then read the record again."""

    def __init__(self, prefix: bytes) -> None:
        self.prefix = prefix


def is_framed(data: bytes) -> bool:
    return data[:1] in _PREFIX_LENGTHS


class Formats:
    def __init__(self, registry: RegistrySettings) -> None:
        self._registry = Registry(registry) if registry.url else None
        self._readers: dict[bytes, Read] = {}
        self._failures: dict[bytes, tuple[str, str]] = {}

    def read(self, data: bytes) -> Document:
        """Raises InputError, or SchemaNeeded. Waiting is left to the caller, so that this stays quick."""
        length = _PREFIX_LENGTHS.get(data[:1])
        if length is None or len(data) < length:
            return read_json(data)
        prefix = data[:length]
        if reader := self._readers.get(prefix):
            return reader(data[length:])
        if prefix in self._failures:
            raise InputError(*self._failures[prefix])
        raise SchemaNeeded(prefix)

    async def load(self, prefix: bytes) -> None:
        """Raises RegistryDown or AccessDenied. A schema that is unknown or unusable makes `read` fail."""
        schema_id = uuid.UUID(bytes=prefix[1:]) if prefix[0] else int.from_bytes(prefix[1:], signed=True)
        try:
            self._readers[prefix] = await asyncio.to_thread(_reader, await self._fetch(schema_id), schema_id)
        except InputError as error:
            self._failures[prefix] = str(error), error.reason

    def forget_failures(self) -> None:
        """A missing schema may yet be imported, and garbage must not fill the memory."""
        self._failures.clear()

    async def _fetch(self, schema_id: SchemaId) -> WriterSchema:
        if self._registry is None:
            raise InputError(f"it has the schema id {schema_id}, so give --schema-registry", "no_registry")
        if isinstance(schema_id, int) and schema_id < 0:
            raise InputError(f"it starts like a schema id, but no id is {schema_id}", "unknown_schema")
        return await self._registry.fetch(schema_id)


def _reader(schema: WriterSchema, schema_id: SchemaId) -> Read:
    if schema.kind == "JSON":
        return read_json  # The producer has checked it against its schema.
    try:
        make = {"AVRO": avro_reader, "PROTOBUF": protobuf_reader}[schema.kind]
        return make(schema.text, schema.references)
    except OSError:
        raise  # A fault of this machine, such as a full disk, is not the record's.
    except Exception as error:
        raise InputError(f"schema {schema_id} can't be used: {error!r:.300}", "bad_schema") from None
