"""Log lines on standard error, one to an event, as text or JSON.

Whatever is passed as `extra` becomes a field. Keys and ids are users' text, so a line break or a
terminal escape in one is written out as its escape code and can't forge a line.
"""

import json
import logging
import sys
import time
from datetime import UTC, datetime

FORMATS = ("text", "json")
LEVELS = ("debug", "info", "warning", "error")

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


def configure(log_format: str = "text", level: str = "info") -> None:
    """Libraries log warnings and errors only, unless `level` is debug."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter() if log_format == "json" else TextFormatter())
    own_level = logging.getLevelNamesMapping()[level.upper()]
    library_level = logging.INFO if level == "debug" else max(own_level, logging.WARNING)
    # Never debug for libraries: at that level aiokafka prints requests, SASL ones included.
    logging.basicConfig(level=library_level, handlers=[handler], force=True)
    for package in ("alphapurse", "alphapurse_worker"):
        logging.getLogger(package).setLevel(own_level)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line = {**line, **_fields(record), **line}  # these come first, and no field replaces them
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        # Read back once, as NaN and Infinity are not JSON and log collectors refuse them.
        return json.dumps(json.loads(json.dumps(line, default=str), parse_constant=lambda _: None))


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = (
            f"{name}={json.dumps(value, default=str, ensure_ascii=False)}"
            for name, value in _fields(record).items()
        )
        line = printable(" ".join([_time(record), record.levelname, record.getMessage(), *fields]))
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


def _fields(record: logging.LogRecord) -> dict[str, object]:
    return {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}


class LogBudget:
    """At most so many lines a minute about one matter, which a million keys could each raise."""

    def __init__(self, lines: int = 10) -> None:
        self._lines = lines
        self._left = lines
        self._renewed = time.monotonic()

    def take(self, wanted: int = 1) -> int:
        """How many of the wanted lines may be written now."""
        if time.monotonic() - self._renewed > 60:
            self._left, self._renewed = self._lines, time.monotonic()
        granted = min(wanted, self._left)
        self._left -= granted
        return granted
