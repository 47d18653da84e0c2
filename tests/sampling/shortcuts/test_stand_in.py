"""The stand-ins of Cox, Student t, the negative binomial and groups give the exact posterior."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special

import stantl
from stantl.api.fit import result_of
from stantl.families import hazard
from stantl.models.regression.latent import Latent
from stantl.models.regression.random_intercept import Grouped
from stantl.models.regression.setup import set_up
from stantl.sampling import regression
from stantl.sampling.shortcuts import cox_summary, resampling
from tests import warned
from tests.cohorts import COEF, cohort, grouped, registry
from tests.helpers import FAMILIES, assert_same_posterior, formula_for, plan_for
from tests.warned import tolerating

TERMS = " + ".join(COEF.index)


def case(name):
    """A family, rows, a formula, and whether the shortcut must hold."""
    family, *kinds = name.split(":")
    data, right = cohort(1200, family, 1, change=0.3), TERMS
    rng, left = np.random.default_rng(0), formula_for(family, "")
    if "centres" in kinds:  # whose rows all have the same age and sex
        data, right = grouped(20, 60, family, 1, sd=0.5), f"{TERMS} + (1 | patient)"
    if "strata" in kinds:
        data, left = registry(1200, 1), "Surv(entry, time, event) ~ "
        right = f"{TERMS} + strata(site)"
    if "many strata" in kinds:
        data, right = data.assign(site=rng.geometric(0.1, 1200) % 12), f"{right} + strata(site)"
    if "offset" in kinds:
        data, right = data.assign(t=rng.uniform(-0.5, 0.5, 1200)), f"{right} + offset(t)"
    if "months" in kinds:
        data["time"] = np.ceil(data["time"] * 12)
    if "years" in kinds:
        data["time"] = np.ceil(data["time"])
    if "few events" in kinds:
        data["event"] *= rng.random(1200) < 0.02
    if "thin tails" in kinds:  # the shape is then near the end of its range
        data = cohort(1200, "poisson" if family == "negative_binomial" else "gaussian", 1)
    if "outliers" in kinds:
        data.loc[[5, 600, 900], "y"] += [300, 5000, 80]
    if "rare level" in kinds:
        data, right = data.assign(rare=data.index.isin([1, 2, 1190])), f"{TERMS} + rare"
    poor = {"rare level", "few events", "outliers"} & set(kinds)
    return family, data, left + right, not poor


def source_of(family):
    return stantl.fit_source(formula_for(family, TERMS), cohort(3000, family, 0), family=family)


@pytest.mark.parametrize(
    "name",
    [
        *(f"cox:{kind}" for kind in ("offset", "strata", "months", "years", "centres")),
        "cox:centres:many strata:years",
        "student_t:offset",
        "negative_binomial:thin tails",
        "bernoulli:centres",
        "binomial:centres",
        "poisson:centres:offset",
    ],
)
def test_the_weights_are_the_ratio_of_the_two_programs_densities(name):
    stanli, (family, data, formula, _) = pytest.importorskip("stanli"), case(name)
    plan = plan_for(formula, data, source_of(family), family=family)
    target = tolerating(plan.target, warned.OTHER_OFFSET)(data)
    setup = set_up(target.rows, plan.specification(target))
    short, programs = regression._shortcut(setup), []
    exact = Grouped(setup) if "centres" in name else Latent(setup)
    for model, folders in ((exact, ()), (short, short.folders)):
        program = plan.prior.program.reassembled(*(f"shortcuts/{one}" for one in folders))
        stan = model.stan_data(plan.prior.needs) | plan.prior.data(model.scales)
        used = {name: value for name, value in stan.items() if program.mentions(name)}
        programs.append(stanli.Model(stan_code=program.code, data=used))
    drawn = programs[1].sample(chains=1, warmup=20, samples=6, seed=1, refresh=0)
    every = {variable: drawn.draws(variable)[0] for variable in drawn.variables}
    names = re.findall(r"(\w+);", re.search(r"\nparameters \{(.*?)\}", program.code, re.DOTALL)[1])
    points = [programs[1].unconstrain({name: every[name][at] for name in names}) for at in range(6)]
    gaps = [np.subtract(*(one.log_prob_grad(point)[0] for one in programs)) for point in points]
    assert np.ptp(gaps) > 1e-3
    assert np.ptp(gaps - short.log_ratios(every)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param("cox", marks=pytest.mark.newest),
        *(f"cox:{kind}" for kind in ("strata", "years", "few events", "rare level")),
        "cox:many strata",
        "cox:centres:years",
        *(f"{family}:centres" for family in ("bernoulli", "poisson")),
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
        if "centres" in name:
            one, other = (result_of(f).posterior.flat("group_intercept") for f in (short, long))
            np.testing.assert_allclose((one.mean(0) - other.mean(0)) / other.std(0), 0, atol=0.2)
            np.testing.assert_allclose(one.std(0), other.std(0), rtol=0.15)
        for variable in FAMILIES[family].variables + ["group_sd"] * ("centres" in name):
            one, other = (
                np.log(np.abs(result_of(f).posterior.flat(variable))) for f in (short, long)
            )
            np.testing.assert_allclose((one.mean(0) - other.mean(0)) / other.std(0), 0, atol=0.2)


@pytest.mark.slow
@pytest.mark.cmdstan
@pytest.mark.parametrize("name", ["cox:strata", "student_t", "bernoulli:centres"])
def test_cmdstan_takes_the_shortcut_too(name):
    family, data, formula, _ = case(name)
    options = {"family": family, "seed": 1}
    fits = (
        stantl.fit(formula, data, source_of(family), engine=e, **options)
        for e in ("cmdstan", "embedded")
    )
    assert_same_posterior(*fits, within=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_bins_keep_their_events_total_and_variance(seed):
    rng = np.random.default_rng(seed)
    path, mass = rng.uniform(0, 8, 200), rng.uniform(0.5, 2, 200)
    bins, values = path.astype(int), np.column_stack([10 + path, (path - 2.9).clip(0) ** 3])
    means, counts = cox_summary._spread_means(values, path, bins, mass), np.bincount(bins, mass)
    np.testing.assert_allclose(counts @ means, mass @ values)
    assert counts @ means[:, 0] ** 2 == pytest.approx(mass @ values[:, 0] ** 2)
    assert (means[2:] > 0).all()


def test_many_strata_have_the_density_of_the_plain_product():
    stanli, (_, data, formula, _) = pytest.importorskip("stanli"), case("cox:many strata:months")
    plan = plan_for(formula, data[::3], source_of("cox"), family="cox")
    target = plan.target(data[::3])
    model, program = Latent(set_up(target.rows, plan.specification(target))), plan.prior.program
    stan = model.stan_data(plan.prior.needs) | plan.prior.data(model.scales)
    stan = {name: value for name, value in stan.items() if program.mentions(name)}
    plain = program.code.replace("stantl_strata < 8", "stantl_strata < 99")
    assert plain != program.code
    one, other = (stanli.Model(stan_code=code, data=stan) for code in (program.code, plain))
    point = np.random.default_rng(0).normal(size=one.n_unconstrained)
    np.testing.assert_allclose(*(np.append(*m.log_prob_grad(point)) for m in (one, other)), 1e-9)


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


@pytest.mark.slow
def test_a_last_year_that_nobody_survives_has_the_prior_of_its_share():
    """Against importance sampling of two yearly hazards, with the slope held fixed."""
    rng, n = np.random.default_rng(0), 60
    data = pd.DataFrame({"x": rng.normal(size=n), "time": 1.0, "event": rng.random(n) < 0.5})
    data.loc[:2, ["time", "event"]] = 2.0, True
    options = {"family": "cox", "prior": stantl.PCP(tau=1e-6), "draws": 2000, "seed": 1}
    fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
        "Surv(time, event) ~ x", data, stantl.Source({"x": 0.0}, se=0.0), **options
    )
    params, basis = result_of(fit).params(), result_of(fit).constants
    spans = np.diag(np.diff(hazard.cumulative(np.arange(3.0), basis), axis=0))
    late, first = rng.beta(0.5, 0.5, 400_000), rng.uniform(-1.5, 0.5, 400_000)
    alpha, died = first - np.log((1 - late) * spans[0]), data["event"][3:].sum()
    logs = died * np.log(-np.expm1(-np.exp(first))) - (n - died) * np.exp(first)
    logs += 3 * np.log(-np.expm1(-np.exp(alpha) * late * spans[1]))
    mass = special.softmax(logs - ((alpha - np.log(data["event"].mean())) / 5) ** 2 / 2)
    np.testing.assert_allclose(params["baseline"].sum(axis=1), 1)
    assert params["baseline"][:, 1].mean() == pytest.approx(mass @ late, abs=0.05)
    assert params["alpha"].mean() == pytest.approx(mass @ alpha, abs=0.3)


def test_such_a_year_can_take_nearly_all_of_the_hazard_without_overflow():
    stanli, (_, data, formula, _) = pytest.importorskip("stanli"), case("cox:years")
    data["event"] |= data["time"] == data["time"].max()
    plan = plan_for(formula, data, source_of("cox"), family="cox")
    target, program = plan.target(data), plan.prior.program
    model = Latent(set_up(target.rows, plan.specification(target)))
    stan = model.stan_data(plan.prior.needs) | plan.prior.data(model.scales)
    used = {name: value for name, value in stan.items() if program.mentions(name)}
    stanli_model, raw = (
        stanli.Model(stan_code=program.code, data=used),
        np.zeros(stan["stantl_splines"]),
    )
    raw[-1] = 2000 / stan["stantl_turn"][-1, -1]
    point = np.zeros(stanli_model.n_unconstrained)
    point[stan["k"] + stan["p"] :][: len(raw)] = raw
    assert np.isfinite(stanli_model.log_prob_grad(point)[0])
    assert np.isfinite(model.own_parameters({"stantl_hazard": raw[None]})["baseline"]).all()
