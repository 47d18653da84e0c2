"""Populations with known truths: of competing risks, and for studies to draw weighted samples."""

import numpy as np
import pandas as pd
from scipy import special

SLOPES = {"x0": 0.6, "x1": -0.4, "x2": 0.5}
CAUSES = np.array([[0.6, -0.5], [0.4, 0.7]])  # each cause's log hazard ratios
RESPONSES = {"gaussian": "y", "bernoulli": "y", "cox": "Surv(time, y)"}


def population(family, n, rng):
    rows = pd.DataFrame(
        {"x0": rng.normal(size=n), "x1": rng.gamma(4, 0.5, n) - 2, "x2": 1 * (rng.random(n) < 0.35)}
    )
    eta = rows @ pd.Series(SLOPES)
    if family == "gaussian":
        return rows.assign(y=1 + eta + rng.normal(size=n))
    if family == "bernoulli":
        return rows.assign(y=1 * (rng.random(n) < special.expit(eta - 2.6)))
    time, censoring = rng.exponential(np.exp(3.4 - eta)), rng.uniform(1, 5, n)
    return rows.assign(time=np.minimum(time, censoring).round(2), y=1 * (time < censoring))


def sampled(family, design, rng, size=1200):
    """Every case and a seventh of the others, or a survey that favours high outcomes and x2."""
    rows = population(family, size, rng)
    is_case = rows["y"] > (3 if family == "gaussian" else 0.5)
    if design == "case-cohort":
        chance = np.where(is_case, 1, 1 / 7)
    else:
        lean = 0.5 * (rows["y"] - 1) if family == "gaussian" else 1.2 * is_case
        chance = special.expit(-1.9 + lean + 0.8 * rows["x2"] + 0.4 * rng.normal(size=size))
    return rows.assign(w=1 / chance)[rng.random(size) < chance]


def _hazards(rows):
    """Each cause's factor: the first has the cumulative hazard a t, and the second b t²."""
    return (np.exp(rows[["x0", "x1"]].to_numpy(float) @ CAUSES.T) * [0.3, 0.15]).T


def competing(n, rng):
    rows = pd.DataFrame({"x0": rng.normal(size=n), "x1": 1 * (rng.random(n) < 0.4)})
    first, second = rng.exponential(size=(2, n)) / _hazards(rows)
    times = np.array([rng.uniform(0.5, 4, n), first, np.sqrt(second)])
    return rows.assign(years=times.min(axis=0), fate=times.argmin(axis=0))


def true_incidence(rows, time, after=0):
    """The first cause's incidence by ``time``, given no event by ``after``, in closed form."""
    (a, b), after = _hazards(rows), np.asarray(after)
    start, end = (np.sqrt(b) * (t + a / (2 * b)) for t in (after, time))
    area = special.erfcx(start) - np.exp(start**2 - end**2) * special.erfcx(end)
    return a * np.sqrt(np.pi / b) / 2 * area
