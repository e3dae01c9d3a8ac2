"""The job in Quix Streams, exactly-once. Arguments: broker, app, input topic, data directory, network."""

import sys

from plain_job import Job
from quixstreams import Application, message_context

broker, name, topic, data, network = sys.argv[1:]
job = Job(network)
app = Application(
    broker,
    consumer_group=name,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=1.0,
    state_dir=data,
    producer_extra_config={"linger.ms": 100},
    loglevel="WARNING",
)


def decide(event, key, _timestamp, _headers, state):
    source = message_context()
    decision, wealth = job.decide(key, event, state.get("wealth"), source.partition, source.offset)
    state.set("wealth", wealth)
    return decision


events = app.dataframe(app.topic(topic, key_deserializer="str"))
events.apply(decide, stateful=True, metadata=True).to_topic(
    app.topic(f"{name}-decisions", key_serializer="str")
)
app.run()
