"""The shortcuts of Cox, Student t and the negative binomial must give the exact posterior."""

import re

import numpy as np
import pytest
from scipy import special

import stantl
from stantl.api.fit import result_of
from stantl.families import hazard
from stantl.models.regression.latent import Latent
from stantl.models.regression.setup import set_up
from stantl.sampling import regression
from stantl.sampling.shortcuts import resampling
from tests import warned
from tests.cohorts import COEF, cohort, registry
from tests.helpers import FAMILIES, assert_same_posterior, formula_for, plan_for
from tests.warned import tolerating

TERMS = " + ".join(COEF.index)


def case(name):
    """A family, rows, a formula, and whether the shortcut must hold."""
    family, _, kind = name.partition(":")
    data, right = cohort(1200, family, 1, change=0.3), TERMS
    rng = np.random.default_rng(0)
    if kind == "strata":
        return family, registry(1200, 1), f"Surv(entry, time, event) ~ {TERMS} + strata(site)", True
    if kind == "offset":
        data, right = data.assign(t=rng.uniform(-0.5, 0.5, 1200)), f"{TERMS} + offset(t)"
    elif kind == "months":
        data["time"] = np.ceil(data["time"] * 12)
    elif kind == "years":
        data["time"] = np.ceil(data["time"])
    elif kind == "few events":
        data["event"] *= rng.random(1200) < 0.02
    elif kind == "thin tails":  # the shape is then near the end of its range
        data = cohort(1200, "poisson" if family == "negative_binomial" else "gaussian", 1)
    elif kind == "outliers":
        data.loc[[5, 600, 900], "y"] += [300, 5000, 80]
    elif kind == "rare level":
        data, right = data.assign(rare=data.index.isin([1, 2, 1190])), f"{TERMS} + rare"
    poor = kind in ("rare level", "few events", "years", "outliers")
    return family, data, formula_for(family, right), not poor


def source_of(family):
    return stantl.fit_source(formula_for(family, TERMS), cohort(3000, family, 0), family=family)


@pytest.mark.parametrize(
    "name",
    ["cox:offset", "cox:strata", "cox:months", "student_t:offset", "negative_binomial:thin tails"],
)
def test_the_weights_are_the_ratio_of_the_two_programs_densities(name):
    stanli, (family, data, formula, _) = pytest.importorskip("stanli"), case(name)
    plan = plan_for(formula, data, source_of(family), family=family)
    target = tolerating(plan.target, warned.OTHER_OFFSET)(data)
    setup = set_up(target.rows, plan.specification(target))
    short, programs = regression._shortcut(setup), []
    for model, includes in ((Latent(setup), ""), (short, f"shortcuts/{short.includes}")):
        program = plan.prior.program.reassembled(includes)
        stan = model.stan_data(plan.prior.needs) | plan.prior.data(model.scales)
        used = {name: value for name, value in stan.items() if program.mentions(name)}
        programs.append(stanli.Model(stan_code=program.code, data=used))
    drawn = programs[1].sample(chains=1, warmup=20, samples=6, seed=1, refresh=0)
    every = {variable: drawn.draws(variable)[0] for variable in drawn.variables}
    names = re.findall(r"(\w+);", re.search(r"\nparameters \{(.*?)\}", program.code, re.DOTALL)[1])
    points = [programs[1].unconstrain({name: every[name][at] for name in names}) for at in range(6)]
    gaps = [np.subtract(*(one.log_prob_grad(point)[0] for one in programs)) for point in points]
    assert np.ptp(gaps) > 1e-3
    assert np.ptp(gaps - short.log_ratios(every, {})) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param("cox", marks=pytest.mark.newest),
        *(f"cox:{kind}" for kind in ("strata", "years", "few events", "rare level")),
        *(f"student_t:{kind}" for kind in ("thin tails", "outliers", "rare level")),
        *(f"negative_binomial:{kind}" for kind in ("offset", "thin tails", "outliers")),
        "negative_binomial:rare level",
    ],
)
def test_it_agrees_with_sampling_the_exact_likelihood(name, monkeypatch):
    (family, data, formula, held), taken = case(name), []
    real = regression.sample_shortcut
    monkeypatch.setattr(
        regression, "sample_shortcut", lambda *a: taken.append(real(*a)) or taken[0]
    )
    options = {"family": family, "chains": 2, "seed": 1, "engine": "embedded"}
    options["new_terms"] = ["rare"] * ("rare" in formula)
    if not held:  # it is then tried all the same, so that the draws' own weights must decide
        monkeypatch.setattr(resampling, "is_promising", lambda *arguments: True)
    short = tolerating(stantl.fit, warned.OTHER_OFFSET, warned.FALSE_ALARMS)(
        formula, data, source_of(family), **options
    )
    assert len(taken) == 1
    assert taken[0] or not held
    if taken[0]:
        monkeypatch.setattr(regression, "_shortcut", lambda setup: None)
        long = tolerating(stantl.fit, warned.OTHER_OFFSET, warned.FALSE_ALARMS)(
            formula, data, source_of(family), **options
        )
        assert_same_posterior(short, long, within=0.15)
        for variable in FAMILIES[family].variables:
            one, other = (
                np.log(np.abs(result_of(f).posterior.flat(variable))) for f in (short, long)
            )
            np.testing.assert_allclose((one.mean(0) - other.mean(0)) / other.std(0), 0, atol=0.2)


@pytest.mark.slow
@pytest.mark.cmdstan
@pytest.mark.parametrize("family", ["cox", "student_t"])
def test_cmdstan_takes_the_shortcut_too(family):
    _, data, formula, _ = case(family)
    options = {"family": family, "seed": 1}
    fits = (
        stantl.fit(formula, data, source_of(family), engine=e, **options)
        for e in ("cmdstan", "embedded")
    )
    assert_same_posterior(*fits, within=0.12)


@pytest.mark.slow
def test_the_baseline_has_its_stated_prior():
    """Against importance sampling from that prior, with two strata and the slope held fixed."""
    data = registry(200, 0).query("site != 'west'").sample(24, random_state=0)
    formula, source = (
        "Surv(time, event) ~ male + strata(site)",
        stantl.Source({"male": 0.5}, se=0.0),
    )
    options = {"family": "cox", "prior": stantl.PCP(tau=1e-6), "draws": 3000, "seed": 1}
    result = result_of(stantl.fit(formula, data, source, **options))
    rng, owners, basis = np.random.default_rng(0), hazard.owners(result.constants), result.constants
    found = result.params()["baseline"] * np.exp(result.params()["alpha"])
    for stratum in (0, 1):
        rows, own = result.rows.take(result.rows.stratum == stratum), owners == stratum
        shares = rng.dirichlet(np.full(own.sum(), 0.5), 400_000)
        rates = hazard.at_events(rows.y.events, basis)[:, own]
        exposure = shares @ (np.exp(0.5 * rows.x[:, 1]) @ hazard.at_risk(rows.y, basis)[:, own])
        # With a flat prior on its log, the level is gamma given the shares.
        mass = special.softmax(np.log(shares @ rates.T).sum(1) - len(rates) * np.log(exposure))
        expected = (mass * len(rates) / exposure) @ shares
        np.testing.assert_allclose(found[:, own].mean(axis=0), expected, rtol=0.06)
