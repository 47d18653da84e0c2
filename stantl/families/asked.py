"""What a prediction is asked for: its scale, and for a survival model its times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError
from stantl.families.base import Family
from stantl.formula import frames


@dataclass(frozen=True)
class Asked:
    """The checked arguments ``scale``, ``times`` and ``after`` of a call to predict."""

    link: bool = False
    risk: bool = False  # give the chance of the event, and not that of surviving
    times: list[float] | None = None
    after: float | str | None = None  # a time, or a column of times

    @classmethod
    def checked(
        cls, family: Family | None, scale: str, times: object, after: object, by_cause: bool
    ) -> "Asked":
        """Return the request, or refuse one that the family cannot answer.

        A model ``by_cause`` has a Cox model for each of several events, so it predicts risks.
        """
        checks.one_of(scale, ("response", "link", "risk"), "scale")
        if scale == "link" and not (times is None and after is None):
            raise InputError("scale='link' does not depend on time. Leave times= and after= out.")
        if family and scale == "risk" and family.outcome.kind == "number":
            raise InputError(f"scale='risk' is for events, and this model is {family.name!r}.")
        if after is not None and family and not family.has_baseline:
            raise InputError(f"after= is for a survival model, and this one is {family.name!r}.")
        if after is not None and family and family.has_causes:
            raise InputError(
                "after= needs the chance of having had no event of any kind, which a Fine–Gray "
                "model does not give. family='cox' with cause= does."
            )
        if not (after is None or isinstance(after, str)):
            start = checks.floats(after, "after")
            if start.ndim or not 0 <= start < np.inf:
                raise InputError("after must be one time of at least 0, or the name of a column.")
            after = float(start)
        is_incidence = by_cause or bool(family and family.has_causes)
        risk = times is not None and (scale == "risk" or is_incidence)
        return cls(scale == "link", risk, None if times is None else checks.times(times), after)

    def starts(self, new: pd.DataFrame) -> Array | None:
        """Return the time that each row is known to have survived, NaN for a gap; or None.

        A time that is asked for must not come before it.
        """
        if self.after is None or self.times is None:
            return None
        values = frames.column(new, self.after) if isinstance(self.after, str) else self.after
        if isinstance(values, pd.Categorical):
            raise InputError(f"after={self.after!r} must be a column of times, but it holds text.")
        starts = np.zeros(len(new)) + values
        if (bad := (starts > min(self.times)) | (starts < 0)).any():
            raise InputError(
                f"after= is {starts[bad][0]:g}, at index {new.index[bad][0]}, but must be from 0 "
                f"to the first of times=, {min(self.times):g}. Both are on the model's scale of "
                "time: times= is not counted from after=."
            )
        return starts
