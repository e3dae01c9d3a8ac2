"""Quotas on a real broker. Neither client library can set one, so the request is spelled out here."""

import contextlib

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Array, Boolean, Float64, Int16, Int32, Schema, String

from tests.support.kafka import on_cluster

_TEXT = String("utf-8")
_ENTITY = ("entity", Array(("type", _TEXT), ("name", _TEXT)))


class _Answer(Response):
    API_KEY, API_VERSION = 49, 0
    SCHEMA = Schema(
        ("throttle_time_ms", Int32), ("entries", Array(("code", Int16), ("error", _TEXT), _ENTITY))
    )


class _Question(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 49, 0, _Answer
    SCHEMA = Schema(
        (
            "entries",
            Array(_ENTITY, ("changes", Array(("name", _TEXT), ("value", Float64), ("remove", Boolean)))),
        ),
        ("validate_only", Boolean),
    )


class _AlterClientQuotas(Request[_Question]):
    API_KEY = 49

    def __init__(self, client_id, rates):
        changes = [(name, rate or 0, rate is None) for name, rate in rates.items()]
        self._entries = [([("client-id", client_id)], changes)]

    def build(self, version):
        return version(self._entries, False)


def set_quota(broker, client_id, *, read=None, write=None):
    """In bytes a second, on each broker. None lifts the quota."""
    request = _AlterClientQuotas(client_id, {"consumer_byte_rate": read, "producer_byte_rate": write})
    [(code, error, _entity)] = on_cluster(broker, lambda cluster: cluster._admin._ask_any(request)).entries
    assert not code, error


@contextlib.contextmanager
def quota(broker, client_id, **rates):
    set_quota(broker, client_id, **rates)
    try:
        yield
    finally:
        set_quota(broker, client_id)
