"""Decisions as CSV or JSON Lines. Every float is written in the shortest form that reads back the same."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec

from alphapurse.arrays import Bools, Floats, Ints
from alphapurse.decisions import Decisions
from alphapurse_worker.offline.reading.rows import FileRows

_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")


class _Answer(msgspec.Struct, gc=False):
    key: str
    id: str | int
    index: int | None
    p: float
    level: float
    discovery: bool
    weight: float
    wealth: float
    rule: str
    model: int


@dataclass(frozen=True)
class Output:
    """A row that wasn't tested has no index, level or weight: empty in CSV, null in JSON."""

    format: Literal["csv", "jsonl"] = "csv"
    spreadsheet_safe: bool = False

    @property
    def header(self) -> bytes:
        return (",".join(_Answer.__struct_fields__) + "\n").encode() if self.format == "csv" else b""

    def render(self, rows: FileRows, decisions: Decisions) -> bytes:
        return self._csv(rows, decisions) if self.format == "csv" else self._json_lines(rows, decisions)

    def _json_lines(self, rows: FileRows, decisions: Decisions) -> bytes:
        answers = map(
            _Answer,
            rows.keys,
            rows.ids,
            [index or None for index in decisions.index.tolist()],
            decisions.p.tolist(),
            decisions.level.tolist(),
            decisions.discovery.tolist(),
            decisions.weight.tolist(),
            decisions.wealth.tolist(),
            decisions.rule.tolist(),
            decisions.model.tolist(),
        )
        return msgspec.json.Encoder().encode_lines(answers)

    def _csv(self, rows: FileRows, decisions: Decisions) -> bytes:
        columns: list[Iterable[str]] = [
            self._texts(rows.keys),
            self._texts(list(map(str, rows.ids))),
            _numbers(decisions.index)
            if decisions.index.all()
            else [str(n or "") for n in decisions.index.tolist()],
            _numbers(decisions.p),
            _numbers(decisions.level),
            _numbers(decisions.discovery),
            _numbers(decisions.weight),
            _numbers(decisions.wealth),
            decisions.rule.tolist(),
            _numbers(decisions.model),
        ]
        return "\n".join([*map(",".join, zip(*columns, strict=True)), ""]).encode()

    def _texts(self, texts: Sequence[str]) -> Sequence[str]:
        if self.spreadsheet_safe:
            texts = ["'" + text if _FORMULA.match(text) else text for text in texts]
            # Where a spreadsheet splits at semicolons or tabs, a formula could begin after one.
            texts = [re.sub(r"(?<=[;\t\r\n])(?=[ \"]*[=+\-@])", "'", text) for text in texts]
        if not _NEEDS_QUOTES.search("".join(texts)):
            return texts
        return ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts]


def _numbers(values: Floats | Ints | Bools) -> list[str]:
    """Through the JSON encoder, which is many times quicker than repr. It writes NaN as null."""
    written = msgspec.json.encode(values.tolist())[1:-1].decode()
    return written.replace("null", "").split(",") if len(values) else []
