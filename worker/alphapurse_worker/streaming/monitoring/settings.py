"""What an operator can set about monitoring. Light to import."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MonitorSettings:
    """`listed_keys` always have series of their own, and so have up to `key_series` others."""

    listed_keys: tuple[str, ...] = ()
    key_series: int = 100
    starving_level: float = 1e-6
    stuck_after: float = 60.0
