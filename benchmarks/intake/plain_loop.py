"""The same conversion as one would write it on confluent-kafka. Arguments: broker, app, source, registry.

It is given the fast parsers that intake uses, large batches and no pause between fetches. It checks nothing,
has no dead letters, and knows its fields in advance.
"""

import io
import json
import sys
from functools import cache

import fastavro
import msgspec
from confluent_kafka import Consumer, Producer
from confluent_kafka.schema_registry import SchemaRegistryClient

RECORDS_A_TRANSACTION = 20_000


def run(broker, app, source, registry_url):
    registry = SchemaRegistryClient({"url": registry_url})
    decode, encode = msgspec.json.Decoder().decode, msgspec.json.Encoder().encode

    @cache
    def schema(schema_id):
        return fastavro.parse_schema(json.loads(registry.get_schema(int.from_bytes(schema_id)).schema_str))

    consumer = Consumer(
        {
            "bootstrap.servers": broker,
            "group.id": f"{app}-intake-{source}",
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "fetch.queue.backoff.ms": 10,
        }
    )
    producer = Producer({"bootstrap.servers": broker, "transactional.id": app, "partitioner": "murmur2"})
    producer.init_transactions()
    consumer.subscribe([source])
    topic = f"{app}-hypotheses"
    while True:
        if not (messages := consumer.consume(RECORDS_A_TRANSACTION, 0.1)):
            continue
        producer.begin_transaction()
        for message in messages:
            value = message.value()
            row = (
                decode(value)
                if value[0]
                else fastavro.schemaless_reader(io.BytesIO(value[5:]), schema(value[1:5]))
            )
            stats = row["stats"]
            context = {
                "region": row["region"],
                "stats.visitors": stats["visitors"],
                "stats.days": stats["days"],
            }
            event = {"id": row["experiment"], "p": stats["p_value"], "context": context}
            producer.produce(topic, encode(event), row["team"])
        positions = consumer.position(consumer.assignment())
        producer.send_offsets_to_transaction(positions, consumer.consumer_group_metadata())
        producer.commit_transaction()


if __name__ == "__main__":
    run(*sys.argv[1:])
