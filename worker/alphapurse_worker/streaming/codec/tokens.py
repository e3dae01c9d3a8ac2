"""JSON's tokens, compiled. A reader stays below `end`, and returns where its token ends or DECLINED."""

import math

import numpy as np

from alphapurse.compiling import kernel
from alphapurse_worker.streaming.codec.decimals import DECLINED, read_number
from alphapurse_worker.streaming.codec.spans import Bytes, same_bytes

TEXT, INTEGER, REAL, BOOLEAN, NOTHING = range(5)

_SPACE, _QUOTE, _BACKSLASH, _COLON, _LOWER_U = b' "\\:u'
_TRUE, _FALSE, _NULL = (np.frombuffer(word, np.uint8) for word in (b"true", b"false", b"null"))
_ESCAPES = np.array([byte in b'"\\/bfnrt' for byte in range(256)])
_HEX = np.array([int(chr(byte), 16) if byte in b"0123456789abcdefABCDEF" else -1 for byte in range(256)])


@kernel
def skip_spaces(data: Bytes, at: int, end: int) -> int:
    while 0 <= at < end and data[at] == _SPACE:
        at += 1
    return at


@kernel
def after(data: Bytes, at: int, end: int, sign: int) -> int:
    """Past the sign and the spaces around it. DECLINED stays DECLINED, so calls can be chained."""
    at = skip_spaces(data, at, end)
    return skip_spaces(data, at + 1, end) if 0 <= at < end and data[at] == sign else DECLINED


@kernel
def read_name(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Where the field's value starts, and where its name ends. A name with escapes is declined."""
    if not (0 <= at < end and data[at] == _QUOTE):
        return DECLINED, DECLINED
    closed, escaped = _read_string(data, at + 1, end)
    return DECLINED if escaped else after(data, closed, end, _COLON), closed - 1


@kernel
def read_scalar(data: Bytes, at: int, end: int) -> tuple[int, int, float]:
    """The position after the value, its kind, and the number if it is one."""
    if not 0 <= at < end:
        return DECLINED, NOTHING, math.nan
    if data[at] == _QUOTE:
        return _read_string(data, at + 1, end)[0], TEXT, math.nan
    if data[at] == _TRUE[0]:
        return _read_word(data, at, end, _TRUE), BOOLEAN, math.nan
    if data[at] == _FALSE[0]:
        return _read_word(data, at, end, _FALSE), BOOLEAN, math.nan
    if data[at] == _NULL[0]:
        return _read_word(data, at, end, _NULL), NOTHING, math.nan
    at, number, whole = read_number(data, at, end)
    return at, INTEGER if whole else REAL, number


@kernel
def is_utf8(data: Bytes, at: int, end: int) -> bool:
    while 0 <= at < end:
        at = at + 1 if data[at] < 0x80 else _read_wide_character(data, at, end)
    return at == end


@kernel
def _read_word(data: Bytes, at: int, end: int, word: Bytes) -> int:
    stop = at + len(word)
    return stop if stop <= end and same_bytes(data, at, stop, word, 0, len(word)) else DECLINED


@kernel
def _read_string(data: Bytes, at: int, end: int) -> tuple[int, bool]:
    """From after the opening quote. Also says whether there was an escape."""
    escaped = False
    while 0 <= at < end:
        byte = data[at]
        if byte == _QUOTE:
            return at + 1, escaped
        if byte == _BACKSLASH:
            at, escaped = _read_escape(data, at + 1, end), True
        elif byte >= 0x80:
            at = _read_wide_character(data, at, end)
        else:
            at = at + 1 if byte >= _SPACE else DECLINED
    return DECLINED, escaped


@kernel
def _read_escape(data: Bytes, at: int, end: int) -> int:
    if at < end and _ESCAPES[data[at]]:
        return at + 1
    if at + 5 > end or data[at] != _LOWER_U:
        return DECLINED
    code = 0
    for digit in range(at + 1, at + 5):
        if _HEX[data[digit]] < 0:
            return DECLINED
        code = 16 * code + _HEX[data[digit]]
    return DECLINED if 0xD800 <= code <= 0xDFFF else at + 5  # Surrogates would have to be paired.


@kernel
def _read_wide_character(data: Bytes, at: int, end: int) -> int:
    lead = np.int64(data[at])
    size, lowest = (2, 0x80) if lead < 0xE0 else (3, 0x800) if lead < 0xF0 else (4, 0x1_0000)
    if not 0xC0 <= lead < 0xF8 or at + size > end:
        return DECLINED
    code = lead & (0x7F >> size)
    for following in range(at + 1, at + size):
        if data[following] & 0xC0 != 0x80:
            return DECLINED
        code = code << 6 | np.int64(data[following] & 0x3F)
    return at + size if lowest <= code <= 0x10_FFFF and not 0xD800 <= code <= 0xDFFF else DECLINED
