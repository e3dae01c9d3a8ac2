"""Bytes to lines of text, whatever the encoding and the line ends."""

import codecs
import io
import warnings
from collections.abc import Iterator

from alphapurse.errors import InputError
from alphapurse_worker.offline.formats.source import Source
from alphapurse_worker.offline.limits import MAX_LINE_CHARACTERS

# UTF-32's little-endian mark begins as UTF-16's does, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Bytes that are not UTF-8 decode to the surrogates from U+DC80. Windows-1252 leaves five bytes unassigned.
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def read_lines(source: Source, encoding: str | None) -> Iterator[list[str]]:
    """The complete lines of each block that has any, with their ends."""
    count, partial = 0, ""
    for text in _decode(source, encoding or _marked_encoding(source)):
        lines = io.StringIO(partial + text, newline="").readlines()
        if max(map(len, lines), default=0) > MAX_LINE_CHARACTERS:
            number = count + 1 + [len(line) > MAX_LINE_CHARACTERS for line in lines].index(True)
            raise InputError(
                f"{source.name}, line {number}: longer than the limit of {MAX_LINE_CHARACTERS:,} characters; "
                "expected a table or JSON Lines, with one test a line"
            )
        # A last "\r" may be half of a "\r\n".
        partial = lines.pop() if lines and not lines[-1].endswith("\n") else ""
        count += len(lines)
        if lines:
            yield lines
    if partial := partial.rstrip("\x1a"):  # The end-of-file mark of DOS.
        yield [partial]


def _marked_encoding(source: Source) -> str | None:
    for mark, encoding in _MARKS:
        if source.head.startswith(mark):
            return encoding
    start = source.head[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        raise InputError(
            f"{source.name}: expected CSV, JSON Lines, Parquet or .xlsx, got binary data (NUL bytes); "
            "save it as one of those"
        )
    return None


def _decode(source: Source, encoding: str | None) -> Iterator[str]:
    """With no encoding: UTF-8, and Windows-1252 for the bytes that are not, wherever they first appear."""
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    blocks, has_warned, is_first = source.blocks(), False, True
    while True:
        block = next(blocks, None)
        try:
            text = decoder.decode(block or b"", final=block is None)
        except UnicodeError as error:
            raise InputError(
                f"{source.name}: not valid {encoding} ({error}); give the right name with --encoding"
            ) from None
        if not text.isascii():
            try:
                text.encode()
            except UnicodeEncodeError as error:
                text = text.translate(_AS_WINDOWS_1252)
                if not has_warned:
                    _warn_of_guess(
                        source.name, block or b"", text[max(0, error.start - 8) : error.start + 12]
                    )
                has_warned = True
        if text and is_first:
            text, is_first = text.lstrip("\ufeff"), False
        yield text
        if block is None:
            return


def _warn_of_guess(name: str, block: bytes, sample: str) -> None:
    import charset_normalizer

    matches = charset_normalizer.from_bytes(block)
    best = matches.best()
    is_western = any("cp1252" in match.could_be_from_charset for match in matches)
    hint = "" if best is None or is_western else f" (it looks like {best.encoding})"
    warnings.warn(
        f"{name} is not UTF-8, so it was read as Windows-1252, giving {sample!r}; "
        f"if that is garbled, name the encoding with --encoding{hint}",
        stacklevel=2,
    )
