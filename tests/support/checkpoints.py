"""A real checkpoint for the events of tests.support.promise, and ways to put it in force."""

import functools
import itertools
import json

import numpy as np

from alphapurse.decider import Decider
from alphapurse_worker.kafka.models import ModelsTopic
from tests.support.kafka import on_cluster
from tests.support.promise import make_events


@functools.cache
def trained_checkpoint():
    events = [json.loads(value) for _, value in itertools.islice(make_events(99, garbage=0), 6000)]
    regions = np.random.default_rng(0).choice(["eu", "us"], len(events)).tolist()
    decider = Decider()
    context = [{**event["context"], "region": region} for event, region in zip(events, regions, strict=True)]
    decider.test_many([event["p"] for event in events], context)
    assert not decider.checkpoint.is_unit
    return decider.checkpoint


def on_models(broker, topics, act):
    async def run(cluster):
        async with ModelsTopic(cluster, topics.models) as models:
            return await act(models)

    return on_cluster(broker, run)


def publish(broker, topics, checkpoint, offsets=None):
    return on_models(broker, topics, lambda models: models.publish(checkpoint, offsets or {}))
