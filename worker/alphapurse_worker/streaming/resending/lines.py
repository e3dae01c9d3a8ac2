"""A record as one line of JSON that a person can edit. Every byte of it survives the way there and back."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import msgspec

from alphapurse.errors import InputError

Headers = Sequence[tuple[bytes, bytes | None]]
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Binary(msgspec.Struct, forbid_unknown_fields=True):
    """Bytes that are not UTF-8."""

    base64: bytes


_Text = str | Binary | None


class Line(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`value` is the event if that is a JSON object, and else its text. `source` names the original."""

    key: _Text
    value: msgspec.Raw
    headers: list[tuple[_Text, _Text]] = []
    reason: str | None = None
    message: str | None = None
    truncated: bool = False
    partition: int | None = None
    offset: int | None = None
    time: str | None = None
    source: str | None = None

    @classmethod
    def of(
        cls, key: bytes | None, value: bytes | None, headers: Headers, source: str, time_ms: int
    ) -> "Line":
        named = [(_as_text(name), _as_text(note)) for name, note in headers]
        # A date out of range is possible in a record that is otherwise sound.
        time = datetime.fromtimestamp(min(max(time_ms / 1000, 0), 2**37), UTC).isoformat(timespec="seconds")
        return cls(key=_as_text(key), value=_as_value(value), headers=named, source=source, time=time)

    def record(self) -> tuple[bytes | None, bytes | None, Headers]:
        value: bytes | None = bytes(self.value)
        with suppress(*_UNREADABLE):
            value = _as_bytes(_TEXT.decode(self.value))
        headers = [(_as_bytes(name) or b"", _as_bytes(note)) for name, note in self.headers]
        return _as_bytes(self.key), value, headers

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"


_TEXT: "msgspec.json.Decoder[_Text]" = msgspec.json.Decoder(_Text)
_LINE = msgspec.json.Decoder(Line)


def source_of(topic: str, partition: int, offset: int, time_ms: int, key: bytes | None) -> str:
    """The time tells a topic from another of its name, and the checksum shows whether a key was edited."""
    return f"{topic}/{partition}/{offset}/{time_ms}/{zlib.crc32(key or b''):08x}"


def is_as_it_was(source: str, topic: str, partition: int | None, key: bytes) -> bool:
    """Whether the original had this key, in this partition of this topic."""
    return source.startswith(f"{topic}/{partition}/") and source.endswith(f"/{zlib.crc32(key):08x}")


def read_lines(lines: Iterable[bytes], name: str) -> Iterator[Line]:
    for number, text in enumerate(lines, 1):
        try:
            if text.strip():
                yield _LINE.decode(text.removeprefix(b"\xef\xbb\xbf"))
        except _UNREADABLE as error:
            raise InputError(
                f"{name}, line {number}: {error}. Expected JSON with a key and a value, as `alphapurse "
                "dead-letters list --json` writes it. Nothing was sent.",
                "not_json",
            ) from None


def _as_text(data: bytes | None) -> _Text:
    try:
        return None if data is None else data.decode()
    except UnicodeDecodeError:
        return Binary(data or b"")


def _as_bytes(text: _Text) -> bytes | None:
    return text.base64 if isinstance(text, Binary) else None if text is None else text.encode()


def _as_value(value: bytes | None) -> msgspec.Raw:
    text = _as_text(value)
    if isinstance(text, str) and text[:1] + text[-1:] == "{}" and text.isprintable() and "base64" not in text:
        with suppress(*_UNREADABLE):
            return msgspec.json.decode(text, type=msgspec.Raw)
    return msgspec.Raw(msgspec.json.encode(text))
