"""A Decider as bytes.

Version 1: the word "alphapurse", a version byte, the CRC-32 of the rest in four little-endian bytes, then a
Snapshot as MessagePack.
"""

import struct
import zlib

import msgspec

from alphapurse.errors import InputError
from alphapurse.learner_settings import LearnerSettings
from alphapurse.policy import Policy
from alphapurse.rules import rule_type
from alphapurse.supplied import SuppliedWeights

VERSION = 1
_MAGIC = b"alphapurse"
_PREFIX = struct.Struct("<10sBI")


class PolicyEntry(msgspec.Struct):
    """The first entry is the default, whose pattern is not used."""

    pattern: str
    rule: str
    alpha: float
    parameters: dict[str, float]


class Snapshot(msgspec.Struct):
    policy: list[PolicyEntry]
    learning: LearnerSettings | None
    model: bytes | None
    learner: bytes | None
    states: dict[str, bytes]
    supplied: SuppliedWeights


def describe(policy: Policy) -> list[PolicyEntry]:
    entries = (("*", policy.default), *policy.patterns)
    return [PolicyEntry(pattern, rule.name, rule.alpha, rule.parameters) for pattern, rule in entries]


def rebuild(entries: list[PolicyEntry]) -> Policy:
    default, *patterns = ((e.pattern, rule_type(e.rule).create(e.alpha, e.parameters)) for e in entries)
    return Policy(default[1], tuple(patterns))


def encode(snapshot: Snapshot) -> bytes:
    body = msgspec.msgpack.encode(snapshot)
    return _PREFIX.pack(_MAGIC, VERSION, zlib.crc32(body)) + body


def decode(data: bytes) -> Snapshot:
    if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
        raise InputError("this is not a saved alphapurse state", "corrupt")
    _, version, checksum = _PREFIX.unpack_from(data)
    if version != VERSION:
        raise InputError(
            f"the state has format {version}, and this release reads {VERSION}; upgrade", "version"
        )
    body = memoryview(data)[_PREFIX.size :]
    if zlib.crc32(body) != checksum:
        raise InputError("the saved state is damaged: its checksum does not match; restore a copy", "corrupt")
    return msgspec.msgpack.decode(body, type=Snapshot)
