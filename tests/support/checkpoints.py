"""Putting checkpoints in force, as a trainer or an operator would."""

from alphapurse_worker.streaming.client.models_topic import ModelsTopic
from tests.support.kafka import on_cluster


def on_models(broker, topics, act):
    async def run(cluster):
        async with ModelsTopic(cluster, topics.models) as models:
            return await act(models)

    return on_cluster(broker, run)


def publish(broker, topics, checkpoint, offsets=None):
    return on_models(broker, topics, lambda models: models.publish(checkpoint, offsets or {}))
