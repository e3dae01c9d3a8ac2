import json

from hypothesis import example, given
from hypothesis import strategies as st

from alphapurse_worker.streaming.resending.lines import Line, read_lines

BYTES = st.none() | st.binary() | st.text().map(str.encode)
OBJECTS = st.dictionaries(st.text(), st.floats() | st.text()).map(lambda each: json.dumps(each).encode())


@given(key=BYTES, value=BYTES | OBJECTS, headers=st.lists(st.tuples(st.binary(), BYTES), max_size=3))
@example(key=b"k", value=b'{"base64": "AAAA"}', headers=[])
@example(key=b"k", value=b'{"p":\n1e999}', headers=[])
@example(key=b"k", value=b'{"x":' + b"[" * 100_000 + b"]" * 100_000 + b"}", headers=[])
def test_a_record_is_one_line_that_gives_back_every_byte(key, value, headers):
    (line,) = read_lines(Line.of(key, value, headers, "source", 0).to_bytes().split(b"\n"), "file")
    assert line.record() == (key, value, headers)
