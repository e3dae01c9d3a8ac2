import pytest

from alphapurse_worker.streaming.codec.foreign_formats import framed_key
from tests.support.wire import Driver, Record, as_columns

FRAME = b"\0\0\0\0\7"


@pytest.mark.parametrize(
    ("key", "value", "reason", "name"),
    [
        (b"k", FRAME + b"\x9a\x99\x99\x99\x99\x99\xb9?", "not_utf8", "Schema Registry"),
        (b"k", FRAME + b'{"p": 0.1}', "not_json", "Schema Registry"),
        (FRAME + b"\xff", b'{"p": 0.1}', "bad_key", "Schema Registry"),
        (b"k", b'{"schema": {}, "payload": {"p": 0.1}}', "no_p", "Kafka Connect"),
        (None, b'{"specversion": "1.0", "type": "result", "data": {"p": 0.1}}', "no_key", "CloudEvent"),
        (b"k", b'{"op": "c", "after": {"p": 0.1}}', "no_p", "Debezium"),
        (b"k", b'{"payload": 1}', "no_p", None),
        (None, b"\xff", "no_key", None),
    ],
)
def test_a_dead_letter_names_the_format_and_points_to_intake(key, value, reason, name):
    [letter] = Driver().feed([Record(key, value)]).dead_letters
    message = dict(letter.headers)["error.message"].decode()
    assert (letter.reason, "alphapurse intake" in message) == (reason, bool(name))
    assert not name or name in message


def test_a_framed_key_is_found_among_others():
    records = [Record(key, b"") for key in (None, b"", b"\0", b"checkout", FRAME + b"\4ab")]
    assert framed_key(as_columns(records)) == FRAME + b"\4ab"
    assert framed_key(as_columns(records[:-1])) is None
