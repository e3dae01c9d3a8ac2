"""Checks of what the guarantee rests on. Passing them proves nothing; failing one is worth a look."""

from alphapurse.assumptions.order import is_sorted
from alphapurse.assumptions.restating import restating_fields
from alphapurse.assumptions.watch import COARSE, SERIAL, Finding, Watch

__all__ = ["COARSE", "SERIAL", "Finding", "Watch", "is_sorted", "restating_fields"]
