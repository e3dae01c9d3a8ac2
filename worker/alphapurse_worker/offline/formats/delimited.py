"""CSV and its kin: tabs, semicolons, bars or spaces between the fields."""

import csv
import warnings
from collections.abc import Collection, Iterator
from itertools import chain

from alphapurse.errors import InputError
from alphapurse_worker.offline.formats.header import (
    TextLayout,
    find_layout,
    has_numbers,
    is_blank,
    is_comment,
    likely_names,
)
from alphapurse_worker.offline.formats.source import BLOCK_BYTES, Source
from alphapurse_worker.offline.formats.table import ROWS_IN_A_BLOCK, Block, Table
from alphapurse_worker.offline.limits import MAX_LINE_CHARACTERS, MAX_LINES_ABOVE_HEADER
from alphapurse_worker.offline.options import FileOptions
from alphapurse_worker.offline.reading.columns import check_width, find_columns


def open_delimited(source: Source, head: list[str], rest: Iterator[list[str]], options: FileOptions) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    for line in head[:MAX_LINES_ABOVE_HEADER]:
        check_width(source.name, 1 + max(line.count(mark) for mark in ",\t") if '"' not in line else 0)
    while not ((layout := find_layout(head, options)) and layout.sure):
        seen_enough = len(head) > 2 * MAX_LINES_ABOVE_HEADER or sum(map(len, head)) > 4 * BLOCK_BYTES
        # A writer that has sent a row is waiting for its answer. Under a title, the header is still to come.
        is_waiting = source.is_quiet and len(head) > 1 and has_numbers(head[-1]) and layout is not None
        is_lost = source.is_quiet and len(head) > 1 and all(map(has_numbers, head[-3:])) and len(head) > 3
        if seen_enough or is_waiting or is_lost or (more := next(rest, None)) is None:
            break
        head += more
    # With no layout, the wanted column is absent, and find_columns says so.
    layout = layout or TextLayout(likely_names(head), len(head), ",")
    names = [name.strip() for name in layout.names]
    columns = find_columns(source.name, names, options)
    blocks = _blocks(source.name, layout, chain([head[layout.start :]], rest), columns.positions)
    decimal = "," if layout.separator == ";" else "."
    return Table(names, columns, blocks, lambda: source.share_read, decimal=decimal)


def _blocks(
    name: str, layout: TextLayout, texts: Iterator[list[str]], positions: Collection[int]
) -> Iterator[Block]:
    arrived = 0

    def counted() -> Iterator[list[str]]:
        nonlocal arrived
        for lines in texts:
            arrived += len(lines)
            yield lines

    reader = layout.rows(chain.from_iterable(counted()), strict=True)
    header, width = layout.names, len(layout.names)
    rows: list[list[str]] = []
    lines: list[int] = []
    faults: dict[int, str] = {}
    done = short_rows = first_short = 0

    def block() -> Block:
        return Block(lines, {position: [row[position] for row in rows] for position in positions}, faults)

    try:
        for row in reader:
            line, done = layout.start + done + 1, reader.line_num
            is_ordinary = len(row) == width and row[0].strip() and width > 1
            # Files joined end to end repeat their header.
            if row != header and (is_ordinary or not (is_blank(row) or is_comment(row, width))):
                if len(row) < width:
                    if any(header[len(row) :]):
                        short_rows, first_short = short_rows + 1, first_short or line
                    row += [""] * (width - len(row))
                elif len(row) > width and not is_blank(row[width:]):
                    faults[len(rows)] = (
                        f"expected {width} fields, as in the header, got {len(row)}; put quotes around "
                        f"a value that holds {layout.separator!r}"
                    )
                rows.append(row)
                lines.append(line)
            if rows and (done == arrived or len(rows) == ROWS_IN_A_BLOCK):
                yield block()
                rows, lines, faults = [], [], {}
    except csv.Error as error:
        if rows:
            yield block()
        raise InputError(
            f"{name}, line {layout.start + done + 1}: a quote is out of place or never closed ({error}); "
            'inside a quoted field, write a quote as ""'
        ) from None
    if short_rows:
        warnings.warn(
            f"{name}: rows shorter than the header: {short_rows:,}, the first on line {first_short}; "
            "their last columns were read as empty, so check that nothing was cut off or shifted",
            stacklevel=2,
        )
