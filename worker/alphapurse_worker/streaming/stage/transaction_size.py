"""How much to commit at once. A transaction that a quota holds open for a minute is aborted."""

from alphapurse_worker.streaming.codec.records import Records
from alphapurse_worker.streaming.stage.fetch_size import BYTES_AN_EVENT, memory_of

_SMALLEST, _LARGEST = 16 * 2**10, 64 * 2**20
_THROTTLED_SECONDS = 2.0


class TransactionSize:
    """The most `memory_of` that one transaction takes. A quota on writing shrinks it."""

    def __init__(self) -> None:
        self._limit: float = _LARGEST

    def split(self, records: Records) -> tuple[Records, Records | None]:
        """What to commit now, which is at least one record, and the rest."""
        fitting = int((records.sizes + BYTES_AN_EVENT).cumsum().searchsorted(self._limit, "right"))
        count = max(fitting, 1)
        return (records, None) if count >= len(records) else (records[:count], records[count:])

    def adapt(self, records: Records, throttled_seconds: float) -> None:
        """After a transaction of these records, whether it was committed or not."""
        if throttled_seconds > _THROTTLED_SECONDS:
            affordable = memory_of(records) * _THROTTLED_SECONDS / throttled_seconds
            self._limit = max(min(self._limit, affordable), _SMALLEST)
        elif memory_of(records) > self._limit / 2:
            self._limit = min(self._limit * 1.1, _LARGEST)
