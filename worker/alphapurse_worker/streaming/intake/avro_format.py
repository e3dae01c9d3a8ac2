"""Avro. Each record is read with the schema that wrote it, so no default can stand in for an absent p."""

import io
import json
from collections.abc import Callable, Mapping
from typing import Any

import fastavro

from alphapurse.errors import InputError
from alphapurse_worker.streaming.intake.documents import Document


def avro_reader(text: str, references: Mapping[str, str]) -> Callable[[bytes], Document]:
    """`references` holds the schemas that `text` names, each after those that it needs itself."""
    named: dict[str, Any] = {}
    for reference in references.values():
        fastavro.parse_schema(_load(reference), named)
    # Only a record keeps the named types with it, and a record of one field is encoded as that field.
    holder = {"type": "record", "name": "_Holder", "fields": [{"name": "it", "type": _load(text)}]}
    schema = fastavro.parse_schema(holder, named)

    def read(data: bytes) -> Document:
        stream = io.BytesIO(data)
        try:
            record: Any = fastavro.schemaless_reader(stream, schema, None)
        except Exception as error:  # fastavro has no error of its own for bad bytes.
            raise InputError(f"the bytes don't fit their Avro schema: {error!r:.200}", "not_avro") from None
        if stream.tell() != len(data):
            raise InputError("the bytes go on after their Avro schema has ended", "not_avro")
        return record["it"]

    return read


def _load(text: str) -> Any:
    return json.loads(text, object_hook=_simplified)


def _simplified(node: dict[str, Any]) -> dict[str, Any]:
    """Times stay the numbers that were written, as in JSON. Defaults are never used, and may be invalid."""
    if node.get("logicalType") != "decimal":
        node.pop("logicalType", None)
    node.pop("default", None)
    return node
