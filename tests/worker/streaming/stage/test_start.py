from datetime import UTC, datetime

import pytest

from alphapurse.errors import UsageError
from alphapurse_worker.streaming.stage.start import Start


@pytest.mark.parametrize("text", ["2020-03-01T09:00:00Z", "2020-03-01 09:00", "2020-03-01T10:00+01:00"])
def test_a_time_is_utc_unless_it_names_a_zone(text):
    assert Start.parse(text).at == datetime(2020, 3, 1, 9, tzinfo=UTC)


@pytest.mark.parametrize(("text", "words"), [("soon", "expected earliest"), ("9999-01-01", "future")])
def test_what_is_no_past_time_is_refused(text, words):
    with pytest.raises(UsageError, match=words):
        Start.parse(text)
