"""Where a text table starts and how its fields are parted, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from alphapurse.cells import is_gap
from alphapurse.values import looks_like_a_value
from alphapurse_worker.offline.limits import MAX_LINES_ABOVE_HEADER
from alphapurse_worker.offline.options import FileOptions
from alphapurse_worker.offline.reading.columns import find_main, main_name

_SEPARATORS = ("\t", ",", ";", "|", " ")
# For a lone column, whose numbers may hold commas.
_NO_SEPARATOR = "\x1f"
_SAMPLE_ROWS = 20
_FRACTION = re.compile(r"[01][.,][0-9]+|[0-9.,]+[eE]-[0-9]+")


@dataclass(frozen=True)
class TextLayout:
    """`start` counts the lines before the first row. A layout that is not `sure` may be a title."""

    names: list[str]
    start: int
    separator: str
    is_padded: bool = False
    sure: bool = True

    def rows(self, lines: Iterable[str], strict: bool = False) -> "csv.Reader":  # type: ignore[name-defined]
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self.is_padded, strict=strict)


def find_layout(lines: Sequence[str], options: FileOptions) -> TextLayout | None:
    """The line that names the wanted column and has fitting rows under it, or a lone column of numbers."""
    unsure = None
    for start, line in enumerate(lines[: MAX_LINES_ABOVE_HEADER + 1]):
        if not line.strip():
            continue
        for separator in (_NO_SEPARATOR, *(mark for mark in _SEPARATORS if mark in line.strip("\r\n"))):
            layout = _as_header(lines, start, separator, options)
            if layout is not None and layout.sure:
                return layout
            # A line of words is more likely a title than a header, if nothing under it fits.
            if layout is not None and (unsure is None or separator != " "):
                unsure = layout
    return unsure or _lone_column(lines, options)


def likely_names(lines: Sequence[str]) -> list[str]:
    """The header of a table that lacks the wanted column, for the message that says so."""
    filled = [line for line in lines[: MAX_LINES_ABOVE_HEADER + _SAMPLE_ROWS] if line.strip()]
    best, best_count = [line.strip() for line in filled[:1]], len(filled) / 2
    for separator in _SEPARATORS:
        rows = list(_records(TextLayout([], 0, separator, separator == " "), filled))
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        if width > 1 and count >= best_count + (len(best) > 1):
            fitting = (row for row in rows if len(row) > 1 and sum(map(bool, row)) >= width - 1)
            best, best_count = next(fitting, rows[0]), count
    return [name.strip() for name in best]


def has_numbers(line: str) -> bool:
    return any(looks_like_a_value(field) for field in re.split(r"[\t,;| ]+", line.strip())[:100] if field)


def may_be_header(names: Sequence[str], options: FileOptions) -> bool:
    """A row of data may hold the text "P" too, but a header holds no fractions."""
    return bool(find_main(names, options)) and not any(_FRACTION.fullmatch(name.strip()) for name in names)


def is_title(names: Sequence[str], below: Sequence[str], options: FileOptions) -> bool:
    """Whether the row below is the real header."""
    position = find_main(names, options)[0]
    has_value = position < len(below) and below[position].strip() and looks_like_a_value(below[position])
    return not has_value and may_be_header(below, options)


def is_blank(row: Sequence[str]) -> bool:
    return not "".join(row).strip()


def _records(layout: TextLayout, lines: Iterable[str]) -> Iterator[list[str]]:
    try:
        yield from layout.rows(lines)
    except csv.Error:
        return


def _as_header(lines: Sequence[str], start: int, separator: str, options: FileOptions) -> TextLayout | None:
    line = lines[start].rstrip()
    is_padded = separator == " " or line.count(separator + " ") == line.count(separator) > 0
    reader = TextLayout([], 0, separator, is_padded).rows(lines[start : start + 10])
    try:
        names = next(reader)
    except csv.Error:
        return None
    # The first line is spared the doubt, since a column may be named for a threshold such as 0.05.
    is_named = may_be_header(names, options) if start else find_main(names, options)
    if not is_named or (separator == _NO_SEPARATOR and line != line.strip("\t")):
        return None
    layout = TextLayout(names, start + reader.line_num, separator, is_padded)
    below = lines[layout.start : layout.start + MAX_LINES_ABOVE_HEADER]
    filled = (row for row in _records(layout, below) if not is_blank(row) and not is_comment(row, len(names)))
    rows = list(islice(filled, _SAMPLE_ROWS))
    if separator == _NO_SEPARATOR and rows and not looks_like_a_value(rows[0][0]):
        # R writes a lone column's header with no separator, and its rows with one.
        for mark in _SEPARATORS:
            parted = list(islice(_records(TextLayout([], 0, mark), filter(str.strip, below)), _SAMPLE_ROWS))
            if _has_row_names(names, parted) and looks_like_a_value(parted[0][1]):
                return TextLayout(["", *names], layout.start, mark)
    if _has_row_names(names, rows) and not _has_bare_decimal_commas(find_main(names, options)[0], rows):
        names = ["", *names]
    return TextLayout(names, layout.start, separator, is_padded, sure=_fits(names, rows, options, separator))


def is_comment(row: Sequence[str], width: int) -> bool:
    """An id may begin with # too, but its row has the table's width."""
    return row[0].startswith("#") and (len(row) != width or width == 1) and not is_gap(row[0])


def _has_row_names(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the header is one field short, as R writes it. Row names never repeat."""
    return (
        all(len(row) == len(names) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def _has_bare_decimal_commas(position: int, rows: Sequence[Sequence[str]]) -> bool:
    """An unquoted 0,05 also makes every row one field too long."""
    return all(row[position] == "0" and row[position + 1].isdigit() for row in rows)


def _fits(names: Sequence[str], rows: Sequence[Sequence[str]], options: FileOptions, separator: str) -> bool:
    if not rows or is_title(names, rows[0], options):
        return False
    position, first = find_main(names, options)[0], rows[0]
    if len(first) <= position or not is_blank(first[len(names) :]):
        return False
    if separator == " ":
        return abs(len(first) - len(names)) <= 1 and looks_like_a_value(first[position])
    return len(first) == len(names) or looks_like_a_value(first[position])


def _lone_column(lines: Sequence[str], options: FileOptions) -> TextLayout | None:
    filled = [(start, line.strip().strip('"')) for start, line in enumerate(lines[:MAX_LINES_ABOVE_HEADER])]
    filled = [(start, text) for start, text in filled if text and not is_comment([text], 1)]
    if not filled or not looks_like_a_value(filled[0][1]):
        return None
    return TextLayout([main_name(options)], filled[0][0], _NO_SEPARATOR)
