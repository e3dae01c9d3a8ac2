import json
import logging

from alphapurse_worker.streaming.logs import JsonFormatter, LogBudget, TextFormatter

KEY = "a\nERROR forged \x1b[2J\u2028é"


def record(**fields):
    return logging.makeLogRecord({"msg": "Key %s", "args": (KEY,), "levelname": "WARNING", **fields})


def test_json_keeps_fields_and_stays_json():
    line = JsonFormatter().format(record(key=KEY, wealth=float("nan"), partitions=[1, 2]))
    fields = json.loads(line)
    assert len(line.splitlines()) == 1
    assert (fields["level"], fields["message"]) == ("warning", f"Key {KEY}")
    assert (fields["key"], fields["wealth"], fields["partitions"]) == (KEY, None, [1, 2])


def test_a_users_text_cannot_forge_a_line():
    line = TextFormatter().format(record(key=KEY, offset=7))
    assert line.isprintable()
    assert line.endswith('é" offset=7')


def test_a_budget_grants_so_many_lines():
    budget = LogBudget(3)
    assert [budget.take(2), budget.take(2), budget.take()] == [2, 1, 0]
