"""The built-in functions that put a column of predictions on the scale of a linear predictor."""

from collections.abc import Callable

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.errors import InputError, warn

_MARGIN = 1e-4  # by which a prediction of exactly 0 or 1 is moved
LINKS: dict[str, Callable[[Array], Array]] = {
    "logit_of": special.logit,
    "cloglog_of": lambda risk: np.log(-np.log1p(-risk)),
    "log_of": np.log,
}


def checked_predictions(link: str, column: str, values: Array) -> Array:
    """Return the predictions in ``column``, moved off any bound at which ``link`` is infinite.

    A value beyond the bounds is an error. "log_of" takes mean counts, and the others take risks.
    """
    what, top = ("mean count", np.inf) if link == "log_of" else ("risk", 1.0)
    if (outside := (values < 0) | (values > top)).any():
        are_percentages = values.min() >= 0 and values.max() <= 100
        raise InputError(
            f"{column!r} has the value {values[outside][0]:g}, but a predicted {what} must be "
            f"{'between 0 and 1' if top == 1 else 'at least 0'}. "
            + "If these are percentages, divide them by 100. "
            * bool(are_percentages)
            + "For a linear predictor or a points score, give from_predictions scale='link' or "
            "scale='score'."
        )
    if np.isin(values, (0, top)).any():
        warn(
            f"{column!r} has predictions of exactly {'0 or 1' if top == 1 else '0'}, which no "
            f"recalibration could change. They are taken as {_MARGIN:g} from that bound."
        )
    return np.select([values == 0, values == top], [_MARGIN, 1 - _MARGIN], values)
