"""Simulated coverage of 95% intervals, with the truth drawn from the model."""

import numpy as np
import pytest

import stantl
from stantl.priors import RATIO_SCALE
from tests import warned
from tests.helpers import FAMILIES, formula_for, rows
from tests.warned import tolerating

pytestmark = pytest.mark.slow
P, N = 10, 40


def horseshoe_change(rng, family):
    """The default prior, for columns that all rows bear on."""
    unit = 1 / np.sqrt(N) if FAMILIES[family].has_sigma else RATIO_SCALE
    scale = 5 / P * np.abs(rng.standard_cauchy() * rng.standard_cauchy(P)) * unit
    return rng.normal(size=P) / np.sqrt(scale**-2 + rng.gamma(4, 1 / 4))


def simulate(prior, n1, family, replicates):
    terms, new = [], []
    for replicate in range(replicates):
        rng = np.random.default_rng([replicate, n1])
        beta = rng.normal(0, 1 if FAMILIES[family].has_sigma else 0.3, P)
        change = (
            horseshoe_change(rng, family)
            if prior == "horseshoe"
            else rng.normal(0, rng.exponential(0.2), P)
        )
        if family in ("poisson", "negative_binomial", "cox"):  # keeps exp(eta) within range
            change = change.clip(-1.5, 1.5)
        formula = formula_for(family)
        source = stantl.fit_source(formula, rows(n1, beta, rng, family=family), family=family)
        data = rows(N + 50, beta + change, rng, family=family)
        options = {"prior": prior, "family": family, "chains": 1, "warmup": 200, "seed": replicate}
        fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
            formula, data[:N], source, **options, draws=500
        )
        summary = fit.summary()
        truth = np.append(0.5, beta + change)[-len(summary) :]
        terms.append((summary["conf_low"] <= truth) & (truth <= summary["conf_high"]))
        if "y" in data and family != "bernoulli":  # a risk has no prediction interval
            guess = fit.predict(data[N:])
            new.append(data["y"][N:].between(guess["conf_low"], guess["conf_high"]))
    return np.mean(terms), np.mean(new or np.nan)


@pytest.mark.parametrize("prior", ["horseshoe", "pcp"])
@pytest.mark.parametrize("n1", [1000, 2 * P + 2])
def test_gaussian_intervals_cover(prior, n1):
    terms, new = simulate(prior, n1, "gaussian", 150)
    print(f"coverage {prior} n1={n1}: terms {terms:.3f}, new rows {new:.3f}")
    assert 0.93 <= terms <= 0.97
    assert 0.93 <= new <= 0.97


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "gaussian"])
def test_glm_intervals_cover(family):
    terms, new = simulate("horseshoe", 300, family, 150)
    print(f"coverage {family}: terms {terms:.3f}, new rows {new:.3f}")
    assert 0.93 <= terms <= 0.97
    if family == "student_t":
        assert 0.93 <= new <= 0.97
    elif family in ("poisson", "negative_binomial"):  # whole ends make an interval cover more
        assert 0.95 <= new <= 0.995
