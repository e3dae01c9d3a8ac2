"""Scenarios as the records that a sender or a worker would write."""

from alphapurse.scenarios import simulate


def scenario_events(name, size, seed, key="stream", first_id=0):
    """(key, event) pairs with three context fields, and whether each effect is real."""
    p, context, label = simulate(name, size, seed=seed)
    fields = [dict(list(record.items())[:3]) for record in context.records()]
    events = [
        (key, {"id": first_id + row, "p": p[row].item(), "context": fields[row]}) for row in range(size)
    ]
    return events, label.tolist()


def as_decisions(events, first_offset=0, **fields):
    """What a worker with a fixed level would have made of the events."""
    common = {
        "level": 0.002,
        "weight": 1.0,
        "wealth": 0.1,
        "rule": "paced",
        "alpha": 0.1,
        "model": 0,
        "partition": 0,
    }
    return [
        (
            key,
            {"key": key, "index": offset + 1, "offset": offset, "discovery": event["p"] <= 0.002}
            | event
            | common
            | fields,
        )
        for offset, (key, event) in enumerate(events, first_offset)
    ]
