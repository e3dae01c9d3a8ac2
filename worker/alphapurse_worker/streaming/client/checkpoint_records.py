"""The records of the models topic, and which checkpoint they put in force.

Only partition 0 is read, so every reader sees one order and comes to the same answer.

    key          value                                      meaning
    checkpoint   safetensors                                the latest, if its version is the highest yet
    pin          a copy of the checkpoint, or nothing for   in force until the next pin or unpin
                 unit weights
    unpin        nothing                                    the latest is in force again

A checkpoint's headers also say how far its publisher had read (`read`) and the offset of the pin in
force there (`pin`), so that a new reader needs only the end of a long topic.
"""

from dataclasses import dataclass
from typing import NamedTuple

from aiokafka import ConsumerRecord

from alphapurse.errors import InputError
from alphapurse.weights import Checkpoint

FORMAT_VERSION = 1
CHECKPOINT, PIN, UNPIN = b"checkpoint", b"pin", b"unpin"


class ModelRecord(NamedTuple):
    key: bytes
    value: bytes
    headers: list[tuple[str, bytes]]


def model_record(key: bytes, checkpoint: Checkpoint | None = None, **numbers: int | None) -> ModelRecord:
    numbers = {"format": FORMAT_VERSION, **numbers}
    headers = [(name, b"%d" % number) for name, number in numbers.items() if number is not None]
    return ModelRecord(key, checkpoint.to_bytes() if checkpoint else b"", headers)


def header_number(record: ConsumerRecord, name: str) -> int | None:
    value = dict(record.headers).get(name)
    return int(value) if value and value.isdigit() and len(value) < 19 else None


@dataclass(frozen=True)
class Pin:
    offset: int
    checkpoint: Checkpoint | None

    @property
    def version(self) -> int:
        return self.checkpoint.version if self.checkpoint else 0


class ModelLog:
    def __init__(self) -> None:
        self.latest: Checkpoint | None = None
        self.latest_offset: int | None = None
        self.pin: Pin | None = None
        self.position = 0

    @property
    def latest_version(self) -> int:
        return self.latest.version if self.latest else 0

    @property
    def in_force(self) -> Checkpoint | None:
        """What workers should weigh with; None for unit weights."""
        checkpoint = self.pin.checkpoint if self.pin else self.latest
        return None if checkpoint is None or checkpoint.is_unit else checkpoint

    @property
    def summary(self) -> str:
        weights = f"version {self.in_force.version}" if self.in_force else "unit weights"
        return f"{weights}, pinned (the latest version is {self.latest_version})" if self.pin else weights

    def apply(self, record: ConsumerRecord) -> None:
        """Take the next record. One that raises InputError has changed nothing but `position`."""
        self.position = record.offset + 1
        if (written := header_number(record, "format") or FORMAT_VERSION) > FORMAT_VERSION:
            raise InputError(
                f"the record has format {written}, and this release reads up to {FORMAT_VERSION}: upgrade",
                "newer_format",
            )
        if record.key == UNPIN:
            self.pin = None
        elif record.key == PIN:
            self.pin = Pin(record.offset, Checkpoint.from_bytes(record.value) if record.value else None)
        else:
            checkpoint = Checkpoint.from_bytes(record.value or b"")
            # Of two publishers that chose one version the first wins, so a version names one model.
            if checkpoint.version <= self.latest_version:
                raise InputError(
                    f"its version, {checkpoint.version}, is not above the latest, {self.latest_version}",
                    "stale_version",
                )
            self.latest, self.latest_offset = checkpoint, record.offset
