"""An event's key, from its source record's key. The schema id is never part of it."""

from collections.abc import Sequence
from contextlib import suppress

from alphapurse.errors import InputError
from alphapurse_worker.streaming.intake.documents import Document, FieldPath, list_fields, scalars
from alphapurse_worker.streaming.intake.formats import Formats, is_framed
from alphapurse_worker.streaming.intake.values import checked_key, key_from

_WHOLE_KEY = FieldPath("key")


def read_record_key(key: bytes | None, paths: Sequence[FieldPath], formats: Formats) -> bytes:
    """Text is taken as it is. A structured key gives the fields in `paths`, or else its only field."""
    document = _decode(key, formats) if key else None
    if document is None:
        raise InputError("the record has no key; give --key-field or --key", "no_key")
    if paths:
        return key_from(document, paths, "the record's key")
    if key and document is key:
        return checked_key(key)
    match list(scalars(document)):
        case [(_, only)]:
            return key_from({_WHOLE_KEY.text: only}, [_WHOLE_KEY])
    raise InputError(
        f"choose from the key's fields with --record-key-field; it has: {list_fields(document)}", "bad_key"
    )


def _decode(key: bytes, formats: Formats) -> Document:
    """Plain text comes back as the same bytes."""
    if is_framed(key):
        try:
            return formats.read(key)
        except InputError as error:
            reason = "bad_key" if error.reason == "not_json" else error.reason
            raise InputError(f"the record's key: {error}", reason) from None
    try:
        key.decode()
    except UnicodeDecodeError:
        raise InputError("the record's key is not UTF-8; give --key-field or --key", "bad_key") from None
    if key.startswith((b"{", b'"')):
        with suppress(InputError):
            return formats.read(key)
    return key
