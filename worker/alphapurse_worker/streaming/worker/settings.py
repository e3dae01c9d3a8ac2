"""What `alphapurse worker` can be told, besides the broker, the topics and the rule."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class WorkerSettings:
    data: Path = Path("alphapurse-data")
    partitions: int = 4
    replication_factor: int | None = None
    session_timeout: float = 10.0
    give_up_after: float = 120.0
    repeat_window: int = 0
    skip_expired: bool = False
