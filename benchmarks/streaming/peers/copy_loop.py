"""A transactional aiokafka loop that only copies records. Arguments: broker, app, input topic."""

import asyncio
import gc
import sys

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

BATCH_BYTES = 900_000


async def send(producer, topic, partition, records):
    sent, batch = [], producer.create_batch()
    for record in records:
        if batch.append(key=record.key, value=record.value, timestamp=None) is None:
            sent.append(await producer.send_batch(batch, topic, partition=partition))
            batch = producer.create_batch()
            batch.append(key=record.key, value=record.value, timestamp=None)
    sent.append(await producer.send_batch(batch, topic, partition=partition))
    await asyncio.gather(*sent)


async def copy(broker, name, topic, *_unused):
    consumer = AIOKafkaConsumer(
        topic,
        bootstrap_servers=broker,
        group_id=name,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
    )
    producer = AIOKafkaProducer(bootstrap_servers=broker, transactional_id=name, max_batch_size=BATCH_BYTES)
    async with consumer, producer:
        gc.freeze()
        while True:
            if fetched := await consumer.getmany(timeout_ms=100):
                async with producer.transaction():
                    for source, records in fetched.items():
                        await send(producer, f"{name}-decisions", source.partition, records)
                    offsets = {source: records[-1].offset + 1 for source, records in fetched.items()}
                    await producer.send_offsets_to_transaction(offsets, name)


uvloop.run(copy(*sys.argv[1:]))
