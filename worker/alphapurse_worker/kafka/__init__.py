"""Reaching a cluster, and the app's topics on it. Only the names exported here are light to import."""

from alphapurse_worker.kafka.connection import Connection
from alphapurse_worker.kafka.errors import AccessDenied, BrokerUnreachable, MissingTopic
from alphapurse_worker.kafka.topics import Topics

__all__ = ["AccessDenied", "BrokerUnreachable", "Connection", "MissingTopic", "Topics"]
