"""A JSON number as the nearest 64-bit float, compiled. Where it can't be sure it says so and never guesses.

The method is that of Lemire, "Number Parsing at a Gigabyte per Second": multiply the digits by the leading
128 bits of a power of ten, and give up if the bits left out could change the rounding.
"""

import math
from fractions import Fraction

import numpy as np

from alphapurse.compiling import kernel
from alphapurse_worker.streaming.codec.spans import Bytes

DECLINED = -1

_MOST_DIGITS = 19  # They fit 64 bits.
_LOWEST_POWER, _HIGHEST_POWER = -290, 280  # No result is subnormal or infinite.
_ZERO, _NINE, _MINUS, _PLUS, _POINT, _LOWER_E, _UPPER_E = b"09-+.eE"

u64 = np.uint64


def _power_of_ten(exponent: int) -> tuple[int, int, float]:
    """`(high * 2**64 + low) * scale / 2**128` is the power, cut short."""
    power = Fraction(10) ** exponent
    bits = math.frexp(power)[1]
    leading = int(power * Fraction(2) ** (128 - bits))
    return leading >> 64, leading & (2**64 - 1), 2.0**bits


_POWERS = [_power_of_ten(exponent) for exponent in range(_LOWEST_POWER, _HIGHEST_POWER + 1)]
_HIGH, _LOW = (np.array([power[part] for power in _POWERS], u64) for part in (0, 1))
_SCALE = np.array([power[2] for power in _POWERS])


@kernel
def read_number(data: Bytes, at: int, end: int) -> tuple[int, float, bool]:
    """The position after the number, or DECLINED; its value; and whether it was written as an integer."""
    negative = at < end and data[at] == _MINUS
    first = at + negative
    at, digits = _read_digits(data, first, end, u64(0))
    if at == first or (data[first] == _ZERO and at > first + 1):
        return DECLINED, 0.0, False
    integer_end, count, exponent = at, at - first, 0
    if at < end and data[at] == _POINT:
        at += 1
        if digits == 0 and count == 1:
            count = 0
            while at < end and data[at] == _ZERO:
                at += 1
        first = at
        at, digits = _read_digits(data, first, end, digits)
        count, exponent = count + at - first, integer_end + 1 - at
        if exponent == 0:
            return DECLINED, 0.0, False
    if at < end and (data[at] == _LOWER_E or data[at] == _UPPER_E):
        sign = data[at + 1] if at + 1 < end else 0
        first = at + 1 + (sign in (_MINUS, _PLUS))
        at, written = _read_digits(data, first, end, u64(0))
        if not 0 < at - first <= 3:
            return DECLINED, 0.0, False
        exponent += -int(np.int64(written)) if sign == _MINUS else int(np.int64(written))
    if count > _MOST_DIGITS or not _LOWEST_POWER <= exponent <= _HIGHEST_POWER:
        return DECLINED, 0.0, False
    value = _nearest(digits, exponent - _LOWEST_POWER) if digits else 0.0
    return at if value == value else DECLINED, -value if negative else value, at == integer_end


@kernel
def _read_digits(data: Bytes, at: int, end: int, digits: np.uint64) -> tuple[int, np.uint64]:
    while at < end and _ZERO <= data[u64(at)] <= _NINE:
        digits = digits * u64(10) + u64(data[u64(at)] - _ZERO)
        at += 1
    return at, digits


@kernel
def _nearest(digits: np.uint64, power: int) -> float:
    """NaN if the number is too close to halfway between two floats."""
    shift = 0
    for step in (32, 16, 8, 4, 2, 1):
        spare = step * (digits >> u64(64 - step) == 0)
        digits, shift = digits << u64(spare), shift + spare
    high, low = _multiply(digits, _HIGH[power])
    carried = low + _multiply(digits, _LOW[power])[0]
    high += u64(carried < low)
    # The true product is less than two units above (high, carried). A float keeps 53 of high's bits.
    dropped = u64(10) + (high >> u64(63))
    rest, half = high & ((u64(1) << dropped) - u64(1)), u64(1) << (dropped - u64(1))
    if (rest == half and carried == 0) or (rest == half - u64(1) and carried >= ~u64(1)):
        return math.nan
    rounded = (high >> dropped) + u64(rest >= half)
    return float(rounded) * float(u64(1) << dropped) / float(u64(1) << u64(shift)) * _SCALE[power]  # type: ignore[no-any-return]


@kernel
def _multiply(a: np.uint64, b: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The high and low halves of the 128-bit product."""
    half, mask = u64(32), u64(0xFFFF_FFFF)
    a_high, a_low, b_high, b_low = a >> half, a & mask, b >> half, b & mask
    middle = a_high * b_low + (a_low * b_low >> half)
    other_middle = a_low * b_high + (middle & mask)
    return a_high * b_high + (middle >> half) + (other_middle >> half), a * b
