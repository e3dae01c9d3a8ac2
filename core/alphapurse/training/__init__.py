"""Learning the weights from tests already decided. torch is imported at the first fit, and only here."""

from alphapurse.training.learner import Learner
from alphapurse.training.report import Report

__all__ = ["Learner", "Report"]
