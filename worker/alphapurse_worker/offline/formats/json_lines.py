"""JSON Lines: an object a line.

A nested field is a column by its dotted path. The fields of an event's `context` also go by their own names.
"""

import json
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec

from alphapurse.errors import InputError
from alphapurse_worker.offline.formats.dialect import CODE_FENCE
from alphapurse_worker.offline.formats.source import Source
from alphapurse_worker.offline.formats.table import ROWS_IN_A_BLOCK, Block, Table
from alphapurse_worker.offline.options import FileOptions
from alphapurse_worker.offline.reading.columns import Columns, find_columns, find_main, find_named

_NAMING_ROWS = 1000


def open_json_lines(
    source: Source, head: list[str], rest: Iterator[list[str]], options: FileOptions
) -> Table:
    records = [_parse(line, options.events) for line in head[:_NAMING_ROWS] if line.strip()]
    if isinstance(records[0], str) and not (options.skip_invalid and len(records) > 1):
        number = 1 + [bool(line.strip()) for line in head].index(True)
        raise InputError(f"{source.name}, line {number}: {records[0]}")
    names = list(dict.fromkeys(name for record in records if isinstance(record, dict) for name in record))
    # Objects may leave out their gaps, so a field that is asked for may come later.
    asked = (
        *options.context,
        options.weight_column,
        options.label_column,
        options.batch_column,
        options.finish_column,
        options.deadline_column,
        *([options.p_column] if options.finish_column and not find_main(names, options) else []),
        *options.more_p_columns,
    )
    awaited = [name for name in dict.fromkeys(asked) if name is not None and not find_named(names, name)]
    if options.events:
        names += [
            name for name in ("key", "p", "e", "weight", "context", "id", "action") if name not in names
        ]
    columns = find_columns(source.name, names + awaited, options)
    _warn_of_unused(source.name, names, columns)
    fields = {position: (names + awaited)[position] for position in columns.positions}

    def blocks() -> Iterator[Block]:
        count, unseen = 0, set(awaited)
        for lines in chain([head], rest):
            for start in range(0, len(lines), ROWS_IN_A_BLOCK):
                block = _block(
                    lines[start : start + ROWS_IN_A_BLOCK], count + start + 1, fields, unseen, options.events
                )
                if block.lines:
                    yield block
            count += len(lines)
        if options.finish_column:  # Every test may still be open.
            unseen -= {options.finish_column, options.p_column}
        if unseen:
            find_columns(source.name, names + [name for name in awaited if name not in unseen], options)

    return Table(names + awaited, columns, blocks(), lambda: source.share_read, typed=True)


def _warn_of_unused(where: str, names: Sequence[str], columns: Columns) -> None:
    unused = []
    if "key" in names and columns.key is None and names.index("key") not in columns.positions:
        unused.append("`key`")
    if "context" in names and not columns.context and names.index("context") not in columns.positions:
        unused.append("`context`")
    if unused:
        warnings.warn(
            f"{where}: the rows look like events, but their {' and '.join(unused)} went unused; pass "
            "--events to take them as they are, or name what to use with --key-column and --context",
            stacklevel=2,
        )


def _block(
    texts: Sequence[str], first_line: int, fields: dict[int, str], unseen: set[str], events: bool
) -> Block:
    lines: list[int] = []
    records: list[dict[str, Any]] = []
    faults = {}
    for line, text in enumerate(texts, first_line):
        record = _parse(text, events) if text.strip() else {}
        if isinstance(record, str):
            faults[len(records)], record = record, {}
        elif all(value is None or value == "" for value in record.values()):
            continue
        if unseen:
            unseen.difference_update(record)
        lines.append(line)
        records.append(record)
    cells = {position: [record.get(name) for record in records] for position, name in fields.items()}
    return Block(lines, cells, faults)


def _parse(text: str, events: bool) -> dict[str, Any] | str:
    """The line's fields, or what is wrong with it."""
    if text.startswith(CODE_FENCE):
        return {}
    try:
        try:
            record = msgspec.json.decode(text)
        except msgspec.DecodeError:
            record = json.loads(text.lstrip("\ufeff"))  # Python writes NaN, which strict JSON lacks.
            json.dumps(record, ensure_ascii=False).encode()  # Half a surrogate pair could not be written out.
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        return f"expected one whole JSON object a line, got {text.strip()[:60]!r}; `jq -c` writes that"
    context = record.get("context")
    if isinstance(context, list):
        context = {str(position): value for position, value in enumerate(context)}
    fields = record | dict(_nested(record)) if dict in map(type, record.values()) else record
    # An event's context may have a field named key or weight.
    return context | fields if isinstance(context, dict) and not events else fields


def _nested(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    waiting = [(name, value) for name, value in record.items() if type(value) is dict]
    for path, inner in waiting:
        for name, value in inner.items():
            if (field := f"{path}.{name}") not in record:
                yield field, value
            if type(value) is dict:
                waiting.append((field, value))
