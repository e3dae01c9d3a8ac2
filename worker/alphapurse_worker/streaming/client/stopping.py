"""Stopping an aiokafka client whose broker may have gone."""

import asyncio

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

_SECONDS = 3.0


async def stop_client(client: AIOKafkaConsumer | AIOKafkaProducer) -> None:
    """In a task of its own, and for a bounded time.

    With the broker away, a producer's `stop` never returns, and a consumer's raises the CancelledError of
    its own retries, which the caller would take for an order to shut down.
    """
    stopping = asyncio.gather(client.stop(), return_exceptions=True)
    await asyncio.wait([stopping], timeout=_SECONDS)
    stopping.cancel()
