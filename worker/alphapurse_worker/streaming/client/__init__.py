"""Reaching a cluster, and the app's topics on it. Only the names exported here are light to import."""

from alphapurse_worker.streaming.client.connection import Connection
from alphapurse_worker.streaming.client.errors import AccessDenied, BrokerUnreachable, MissingTopic
from alphapurse_worker.streaming.client.topics import Topics

__all__ = ["AccessDenied", "BrokerUnreachable", "Connection", "MissingTopic", "Topics"]
