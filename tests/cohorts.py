"""Rows as they really come: binary, tied, skewed, correlated, uncentred, and sorted by outcome."""

import numpy as np
import pandas as pd
from scipy import special

COEF = pd.Series({"age": 0.03, "male": 0.5, "grade": 0.3, "marker": -0.25})


def predictors(n, rng):
    frail = rng.normal(size=n)
    return pd.DataFrame(
        {
            "age": np.round(62 + 8 * frail + 6 * rng.normal(size=n)).astype(int),
            "male": (rng.random(n) < 0.3).astype(int),
            "grade": np.digitize(0.6 * frail + rng.normal(size=n), [-0.5, 0.9]) + 1,
            "marker": np.exp(0.3 * frail + 0.6 * rng.normal(size=n)).round(1) + 0.1,
        }
    )


def outcomes(eta, family, rng):
    n = len(eta)
    if family == "cox":
        event, end = rng.weibull(1.2, n) * 4 * np.exp(-eta / 1.2), rng.uniform(2, 9, n)
        return {"time": np.minimum(event, end), "event": (event < end).astype(int)}
    if family == "binomial":
        trials = rng.integers(1, 6, n)
        yes = rng.binomial(trials, special.expit(eta))
        return {"yes": yes, "no": trials - yes}
    draw = {
        "gaussian": lambda: rng.normal(eta).round(1),
        "student_t": lambda: eta + rng.standard_t(4, n),
        "bernoulli": lambda: rng.binomial(1, special.expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "negative_binomial": lambda: rng.negative_binomial(2, 2 / (2 + np.exp(eta))),
    }
    return {"y": draw[family]()}


def cohort(n, family, seed, change=0.0):
    """``change`` is added to the coefficient of ``male``."""
    rng = np.random.default_rng(seed)
    x = predictors(n, rng)
    made = outcomes((x @ COEF + change * x["male"] - 2.3).to_numpy(), family, rng)
    return x.assign(**made).sort_values(list(made), ignore_index=True)
