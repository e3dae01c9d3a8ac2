"""The hand-over between a partition's task and the agent."""

import asyncio

import pytest

from alphapurse_worker.streaming.stage import delivery
from alphapurse_worker.streaming.stage.delivery import Delivery


async def hand_over(work, revoke):
    """What happened, in order, as the agent does `work` and the owner waits."""
    batch, story = Delivery(None, None), []

    async def agent():
        async with batch.processing():
            await work()
            story.append("committed")
        story.append("agent goes on")

    owner, deciding = asyncio.create_task(batch.committed()), asyncio.create_task(agent())
    await asyncio.sleep(0)
    if revoke:
        owner.cancel()
    [outcome] = await asyncio.gather(owner, return_exceptions=True)
    story.append(type(outcome).__name__)
    await deciding
    return story


async def fail():
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("work", "revoke", "story"),
    [
        (lambda: asyncio.sleep(0.001), False, ["committed", "agent goes on", "NoneType"]),
        (fail, False, ["agent goes on", "ZeroDivisionError"]),
        (lambda: asyncio.sleep(0.001), True, ["committed", "agent goes on", "CancelledError"]),
    ],
    ids=["a commit", "an error reaches the owner", "a revocation waits for the commit"],
)
def test_the_owner_learns_how_the_batch_ended(work, revoke, story):
    assert asyncio.run(hand_over(work, revoke)) == story


@pytest.mark.parametrize(
    ("limit", "revoke", "outcome"),
    [("COMMIT_SECONDS", False, "TimeoutError"), ("GRACE_SECONDS", True, "CancelledError")],
)
def test_a_commit_that_never_ends_is_given_up(monkeypatch, limit, revoke, outcome):
    monkeypatch.setattr(delivery, limit, 0.01)
    assert asyncio.run(hand_over(lambda: asyncio.Event().wait(), revoke)) == ["agent goes on", outcome]


def test_a_batch_that_no_agent_has_taken_is_withdrawn():
    async def revoke():
        batch = Delivery(None, None)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(batch.committed(), 0.001)
        return batch.is_withdrawn

    assert asyncio.run(revoke())
