"""Protobuf. A field that was not set never becomes 0: it is null, or ZeroOrUnset where proto3 can't tell."""

import io
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from alphapurse.errors import InputError
from alphapurse_worker.streaming.intake.documents import Document, Wrapper, ZeroOrUnset
from alphapurse_worker.streaming.intake.protobuf_schema import load_schema


def protobuf_reader(text: str, references: Mapping[str, str]) -> Callable[[bytes], Document]:
    """The reader takes what follows the schema id: indexes that pick a message type, then the message."""
    file, pool = load_schema(text, references)

    @cache
    def message_type(indexes: tuple[int, ...]) -> Any:
        names, choices = [file.package], file.message_type
        for index in indexes:
            names.append(choices[index].name)
            choices = choices[index].nested_type
        return message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(filter(None, names))))

    def read(data: bytes) -> Document:
        try:
            indexes, start = ((0,), 1) if data[0] == 0 else _read_indexes(data)
            return _document(message_type(indexes).FromString(data[start:]))
        except Exception as error:  # The index reader, the parser and json_format each have their own.
            raise InputError(
                f"the bytes don't fit their Protobuf schema: {error!r:.200}", "not_protobuf"
            ) from None

    return read


def _read_indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """The indexes, and the position after them."""
    schema_id = SchemaId("PROTOBUF")
    prefix = bytes(5)
    end = schema_id.from_bytes(io.BytesIO(prefix + data)).tell() - len(prefix)
    indexes = tuple(schema_id.message_indexes or ())
    if min(indexes) < 0:
        raise IndexError("a message index is negative")
    return indexes, end


def _document(message: Message) -> Document:
    descriptor = message.DESCRIPTOR
    if descriptor.file.name == "google/protobuf/wrappers.proto":
        return Wrapper(value=message.value)
    if descriptor.file.name == "google/protobuf/struct.proto":
        return json_format.MessageToDict(message)
    document = dict(_unset_fields(descriptor))
    for field, value in message.ListFields():
        if not field.is_repeated:
            document[field.name] = _value(field, value)
        elif field.message_type and field.message_type.GetOptions().map_entry:
            of_values = field.message_type.fields_by_name["value"]
            document[field.name] = {str(name): _value(of_values, value[name]) for name in sorted(value)}
        else:
            document[field.name] = [_value(field, item) for item in value]
    return document


@cache
def _unset_fields(descriptor: Any) -> dict[str, Any]:
    return {
        field.name: None
        if field.has_presence or field.is_repeated
        else ZeroOrUnset(_value(field, field.default_value))
        for field in descriptor.fields
    }


def _value(field: FieldDescriptor, value: Any) -> Any:
    if field.message_type:
        return _document(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
