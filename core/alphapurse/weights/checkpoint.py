"""A published weight function, with what a worker needs to use it without looking ahead."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.context import Context
from alphapurse.errors import InputError
from alphapurse.weights.archive import pack, unpack
from alphapurse.weights.model import Model

FORMAT = 1
# Under Kafka's default limit for a record.
MAX_BYTES = 900_000


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`offsets` holds, for each input partition, the first offset that training did not see.

    A checkpoint with no model is a withdrawal: it tells its readers to go back to unit weights.

    >>> Checkpoint.from_bytes(Checkpoint(version=3).to_bytes()).weights(Context(2))
    array([1., 1.])
    """

    version: int
    model: Model | None = None
    objective: str = "likelihood"
    rows: int = 0
    gate: dict[str, float] = field(default_factory=dict)
    offsets: dict[int, int] = field(default_factory=dict)
    created: float = 0.0

    @property
    def is_unit(self) -> bool:
        return self.model is None

    @property
    def numeric_names(self) -> tuple[str, ...]:
        return () if self.model is None else self.model.encoding.numeric_names

    @property
    def category_names(self) -> tuple[str, ...]:
        return () if self.model is None else tuple(self.model.encoding.vocabularies)

    def weights(self, context: Context) -> Floats:
        """A finite, positive weight for each row, whose bits don't depend on the other rows."""
        return np.ones(len(context)) if self.model is None else self.model.weights(context)

    def stamped(
        self,
        *,
        version: int | None = None,
        offsets: Mapping[int, int] | None = None,
        created: float | None = None,
    ) -> Self:
        return replace(
            self,
            version=self.version if version is None else version,
            offsets=self.offsets if offsets is None else {int(k): int(v) for k, v in offsets.items()},
            created=self.created if created is None else float(created),
        )

    def to_bytes(self) -> bytes:
        return pack("checkpoint", FORMAT, self)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if len(data) > MAX_BYTES:
            raise InputError(f"a checkpoint has at most {MAX_BYTES:,} bytes, got {len(data):,}", "size")
        checkpoint = unpack("checkpoint", FORMAT, data, cls)
        if not checkpoint.is_sound():
            raise InputError("the checkpoint's numbers are not finite, or don't fit together", "corrupt")
        return checkpoint

    def is_sound(self) -> bool:
        return (
            all(0 <= count < 2**63 for count in (self.version, self.rows, *self.offsets.values()))
            and bool(np.isfinite([self.created, *self.gate.values()]).all())
            and (self.model is None or self.model.is_sound())
        )
