"""Dead letters and undecided events, read as lines."""

from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from typing import NamedTuple

from aiokafka import ConsumerRecord

from alphapurse_worker.streaming.client import Topics
from alphapurse_worker.streaming.client.cluster import Cluster
from alphapurse_worker.streaming.client.reading import FETCH_BYTES, open_reader, read_to_end
from alphapurse_worker.streaming.resending.lines import Headers, Line, source_of

#: On an event that is sent again: how often it has been, a space, and its line's `source`.
RESENT = "alphapurse.resent"


class Letter(NamedTuple):
    line: Line
    #: How often its event had been resent. With 0, this is the original's dead letter.
    attempt: int
    time_ms: int


async def read_letters(cluster: Cluster, topics: Topics) -> AsyncIterator[list[Letter]]:
    async for records in read_to_end(cluster, topics.dead_letters):
        yield [_letter(topics, record) for record in records]


async def count_letters(cluster: Cluster, topics: Topics) -> int:
    """Of those that the topic still holds. Its offsets won't do, since markers take some."""
    topic, count = topics.dead_letters, 0
    starts, ends = await cluster.start_offsets(topic), await cluster.end_offsets(topic)
    async with open_reader(cluster.connection) as reader:
        for number, end in ends.items():
            async for records in reader.read(topic, number, starts[number], end, FETCH_BYTES):
                count += len(records)
    return count


async def read_undecided(cluster: Cluster, topics: Topics, starts: Mapping[int, int]) -> AsyncGenerator[Line]:
    """From these offsets on. A line has no partition, since its key is placed anew in the next app."""
    async for records in read_to_end(cluster, topics.hypotheses, starts):
        for each in records:
            source = source_of(each.topic, each.partition, each.offset, each.timestamp, each.key)
            yield Line.of(each.key, each.value, _own_headers(list(each.headers)), source, each.timestamp)


def _letter(topics: Topics, record: ConsumerRecord) -> Letter:
    names = [name for name, _ in record.headers]
    # The worker's headers come last, and start with the reason.
    own = max((place for place, name in enumerate(names) if name == "error.reason"), default=len(names))
    notes = {name: (note or b"").decode(errors="replace") for name, note in record.headers}
    offset = int(text) if (text := notes.get("source.offset", "")).isdecimal() else -1 - record.offset
    attempt, _, source = notes.get(RESENT, "").partition(" ")
    if not (attempt.isdecimal() and source):
        attempt, source = (
            "0",
            source_of(topics.hypotheses, record.partition, offset, record.timestamp, record.key),
        )
    line = Line.of(
        record.key, record.value, _own_headers(list(record.headers)[:own]), source, record.timestamp
    )
    line.reason, line.message = notes.get("error.reason", "unknown"), notes.get("error.message")
    line.truncated, line.partition, line.offset = "error.truncated" in names[own:], record.partition, offset
    return Letter(line, int(attempt), record.timestamp)


def _own_headers(headers: list[tuple[str, bytes | None]]) -> Headers:
    return [(name.encode(errors="surrogateescape"), note) for name, note in headers if name != RESENT]
