import asyncio

import pytest

from alphapurse_worker.streaming.client import stopping


class Client:
    def __init__(self, hangs):
        self.hangs = hangs

    async def stop(self):
        await asyncio.sleep(600 if self.hangs else 0)
        raise asyncio.CancelledError


@pytest.mark.parametrize("hangs", [False, True])
def test_the_caller_goes_on_whatever_the_client_does(monkeypatch, hangs):
    monkeypatch.setattr(stopping, "_SECONDS", 0.05)

    async def caller():
        await stopping.stop_client(Client(hangs))
        return "went on"

    assert asyncio.run(caller()) == "went on"
