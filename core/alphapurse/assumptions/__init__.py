"""Checks of what the guarantee rests on. Passing them proves nothing; failing one is worth a look.

The library, the commands, the report and the worker all ask a `Checker`, and only show what it finds.
"""

from alphapurse.assumptions.checker import Checker
from alphapurse.assumptions.findings import COARSE, SERIAL, Finding, warn_of
from alphapurse.assumptions.order import is_sorted
from alphapurse.assumptions.restating import restating_fields
from alphapurse.assumptions.watch import Watch

__all__ = ["COARSE", "SERIAL", "Checker", "Finding", "Watch", "is_sorted", "restating_fields", "warn_of"]
