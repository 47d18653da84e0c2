"""A regression's response, as one type for each kind of outcome."""

from stantl.outcomes.base import Counts, Numbers, Outcome, Trials, YesNo
from stantl.outcomes.survival import Survival

__all__ = ["Counts", "Numbers", "Outcome", "Survival", "Trials", "YesNo"]
