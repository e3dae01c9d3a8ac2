"""The job in stock Faust, with its exactly-once setting. Arguments as for quix_job.py."""

import sys

import faust
from plain_job import Job

broker, name, topic, data, network = sys.argv[1:]
job = Job(network)
app = faust.App(
    name,
    broker=f"kafka://{broker}",
    processing_guarantee="exactly_once",
    store="rocksdb://",
    datadir=data,
    topic_partitions=4,
    broker_commit_interval=1.0,
    producer_max_batch_size=900_000,
    web_enabled=False,
    web_bind="127.0.0.1",
)
wealth = app.Table("wealth", options={"driver": "rocksdict"})
decisions = app.topic(f"{name}-decisions", key_type=str)


@app.agent(app.topic(topic, key_type=str))
async def decide(stream):
    async for event in stream.events():
        key, source = event.key, event.message
        decision, wealth[key] = job.decide(key, event.value, wealth.get(key), source.partition, source.offset)
        await decisions.send(key=key, value=decision, partition=source.partition)


app.finalize()
faust.Worker(app, loglevel="WARNING").execute_from_commandline()
