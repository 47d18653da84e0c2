"""R's responses of several columns: Surv([entry,] time, event) and cbind(successes, failures)."""

import ast

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing
from stantl.formula import frames, syntax

CALLS = ("Surv", "cbind")
# The special terms of R's coxph, none of which is fitted here.
SPECIALS = {
    "cluster": "write (1 | g) for a random intercept",
    "frailty": "write (1 | g) for a normal random intercept",
    "tt": "effects do not change over time",
}


def arguments(call: ast.Call) -> list[ast.expr]:
    """Return the syntax trees of the columns in a call to ``cbind()`` or ``Surv()``, in order.

    cbind() has two. Surv() has one to three, and of two or three the event is the last.
    """
    named = {str(item.arg): item.value for item in call.keywords}
    if syntax.called(call) == "cbind":
        if len(found := [*call.args, *named.values()]) != 2:
            raise InputError("cbind() takes two columns: cbind(successes, failures).")
        return found
    kind = ast.unparse(named.pop("type", ast.Constant("right")))
    found = [*call.args, *(named.pop(name) for name in ("time", "time2", "event") if name in named)]
    if named or not 0 < len(found) <= 3 or kind not in ("'right'", "'counting'"):
        raise InputError(
            "Only right censoring is supported. Write Surv(time, event), or for delayed entry "
            "Surv(entry, exit, event)."
        )
    return found


def event_codes(event: frames.Values, name: str) -> Array:
    """Return an event column as floats, with no/yes as 0/1. R's 1/2 is left as it is."""
    if not isinstance(event, pd.Categorical):
        return np.asarray(event, dtype=float)
    words = [level.strip().lower() for level in event.categories]
    codes = np.array([(frames.YES_NO | {"2": 2}).get(word, np.nan) for word in words])
    if np.isnan(codes[event.codes]).any():
        raise _other_codes(name, frames.levels_present(event))
    return codes[event.codes]


def is_one_two(event: frames.Values, name: str) -> bool:
    """Whether a whole event column has R's coding, with 1 for censored and 2 for an event."""
    found = frames.levels_present(event)
    if {"0", "2"} <= (codes := {level.strip() for level in found}):
        raise _other_codes(name, found)
    return "2" in codes


def survival(times: list[Array], event: frames.Values, name: str, one_two: bool) -> Array:
    """Return a survival response as a matrix of the time, the 0/1 event and any entry time.

    ``times`` is [time] or [entry, time]. ``one_two`` says that the event has R's 1/2 coding, and
    ``name`` is the event's name for errors.
    """
    codes, (*entry, time) = event_codes(event, name), times
    if np.ndim(time) != 1 or np.shape(codes) != np.shape(time) or np.ndim(times[0]) > 1:
        raise InputError("Surv() takes a column of times and a column of events.")
    if not np.isin(codes - one_two, (0, 1)).all():
        raise _other_codes(name, list(map(syntax.level_text, np.unique(codes))))
    return np.column_stack(np.broadcast_arrays(time, codes - one_two, *entry))


def _other_codes(name: str, found: list[str]) -> InputError:
    return InputError(
        f"The event {name!r} has the values {listing(found)}, but must be coded in one way: 0/1, "
        f"False/True, no/yes or R's 1/2. If some values are competing events, name the event of "
        "interest with cause=. "
        f"Surv(time, {name} == ...) instead takes all other values for censoring. That gives "
        "cause-specific hazard ratios, but overstates the risks if any of those is an event."
    )
