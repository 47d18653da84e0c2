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


def grouped(groups, size, family, seed, sd=0.8, change=0.0):
    """Visits of patients: ``male`` and ``age`` are a patient's, and the rest are a visit's."""
    rng = np.random.default_rng(seed)
    patient = np.repeat(np.arange(groups), size)
    x = predictors(len(patient), rng)
    x[["age", "male"]] = x[["age", "male"]].to_numpy()[:groups][patient]
    intercept = sd * rng.normal(size=groups)[patient]
    eta = (x @ COEF + change * x["male"] - 2.3).to_numpy() + intercept
    made = outcomes(eta, family, rng)
    found = x.assign(patient=patient + 101, intercept=intercept, **made)
    return found.sort_values(list(made), ignore_index=True)


def registry(n, seed, strata=True, delayed=True):
    """Sites differ in their hazards and in their men. Rows with an early event never enter."""
    rng = np.random.default_rng(seed)
    x, site = predictors(6 * n, rng), rng.integers(3 if strata else 1, size=6 * n)
    x["male"] = (rng.random(6 * n) < np.array([0.3, 0.6, 0.8])[site]).astype(int)
    shape, scale = np.array([1.2, 0.8, 2.0])[site], np.array([8.0, 4.0, 1.5])[site]
    event = scale * (rng.exponential(size=6 * n) * np.exp(2.3 - x @ COEF)) ** (1 / shape)
    entry = rng.uniform(0, 4, 6 * n) * (rng.random(6 * n) < 0.8) * delayed
    end = entry + rng.uniform(2, 9, 6 * n)
    found = x.assign(site=np.array(["north", "south", "west"])[site], entry=entry)
    found = found.assign(time=np.minimum(event, end), event=(event < end).astype(int))
    return found.query("time > entry")[:n].sort_values("time", ignore_index=True)


def with_gaps(data, seed, share=0.2, driver=None, columns=tuple(COEF.index)):
    """``share`` of each column is missing, and more often in rows with a high ``driver``."""
    rng = np.random.default_rng(seed)
    lean = 0 if driver is None else (driver - driver.mean()) / driver.std()
    chance = special.expit(special.logit(share) + lean)
    return data.assign(**{c: data[c].mask(rng.random(len(data)) < chance) for c in columns})
