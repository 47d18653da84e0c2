"""Copies of the released programs work as users' files, and today's have the same density."""

import shutil

import numpy as np
import pytest

import stantl
from stantl.engines.program import load_program
from stantl.models.means.model import Means
from stantl.models.regression.latent import Latent
from stantl.models.regression.linear import Linear
from stantl.models.regression.setup import set_up
from stantl.priors import resolve_prior
from tests import warned
from tests.cohorts import cohort
from tests.helpers import DATA, FAMILIES, assert_same_posterior, formula_for, plan_for, rows
from tests.warned import tolerating

RELEASED = DATA / "released"
PRIORS = [stantl.Horseshoe(), stantl.Horseshoe(slab=None), stantl.Horseshoe(tau=0.3, slope=False)]


def assert_same_density(prior, likelihood, data):
    """At random points, with the gradient."""
    stanli = pytest.importorskip("stanli")
    paths = prior.program.path, RELEASED / prior.program.path.name
    folders = FAMILIES[likelihood].folders if likelihood in FAMILIES else ("means",)
    models = [
        stanli.Model(stan_code=p.code, data={k: v for k, v in data.items() if p.mentions(k)})
        for p in (load_program(path, folders) for path in paths)
    ]
    for point in np.random.default_rng(0).normal(size=(5, models[0].n_unconstrained)):
        ours, theirs = (model.log_prob_grad(point) for model in models)
        assert ours[0] == pytest.approx(theirs[0], rel=1e-10)
        np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("settings", "rare"), [*((p, False) for p in PRIORS), (PRIORS[0], True)])
def test_the_regression_horseshoe_has_the_released_density(family, settings, rare):
    data = rows(90, np.full(70 if family == "gaussian" else 3, 0.1), 0, family=family)
    data = data.assign(x0=data.index < 2) if rare else data
    source = stantl.Source(dict.fromkeys(data.filter(regex="^x"), 0.1), se=0.05)
    plan = plan_for(formula_for(family), data, source, settings, family)
    target = tolerating(plan.target, warned.FALSE_ALARMS)(data)
    model = (Linear if family == "gaussian" else Latent)(
        set_up(target.rows, plan.specification(target))
    )
    stan = model.stan_data(plan.prior.needs) | plan.prior.data(model.scales)
    stan |= {"centring": 0.3, "tau_factor": 1.0}  # the released programs have no such factor
    assert_same_density(plan.prior, family, stan)


@pytest.mark.parametrize("slab", [None, 2])
def test_the_horseshoe_of_means_has_the_released_density(slab):
    model = Means(np.zeros(3), np.full(3, 0.1), np.array([0.1, 3, -1]), np.full(3, 2.0), 1.0, 3)
    prior = resolve_prior(stantl.Horseshoe(slab=slab), "means")
    data = model.stan_data() | prior.data(model.scales)
    assert_same_density(prior, "means", data)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("first_horseshoe_regression", "gaussian"),
        ("horseshoe_delta_regression", "gaussian"),
        ("horseshoe_delta_glm", "cox"),
    ],
)
def test_a_copy_of_a_released_program_fits(name, family, tmp_path):
    data, formula = cohort(300, family, 0, change=1), formula_for(family)
    source = stantl.fit_source(formula, cohort(2000, family, 1), family=family)
    path = shutil.copy(RELEASED / f"{name}.stan", tmp_path)
    options = {"family": family, "chains": 1, "draws": 300, "seed": 1}
    found = stantl.fit(formula, data, source, prior=path, **options)
    assert found.coef["male"] == pytest.approx(1.5, abs=0.3)


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize("family", ["cox", "negative_binomial"])
def test_a_file_with_the_released_includes_beside_it_has_todays_posterior(family, tmp_path):
    for path in (*(RELEASED / family).iterdir(), RELEASED / "horseshoe_delta_glm.stan"):
        shutil.copy(path, tmp_path)
    data, options = cohort(120, family, 0), {"family": family, "engine": "embedded", "seed": 1}
    priors = tmp_path / "horseshoe_delta_glm.stan", "horseshoe"
    fits = [stantl.fit(formula_for(family), data, None, prior=p, **options) for p in priors]
    assert_same_posterior(*fits, within=0.12)
    times = {"times": [0.5, 3]} if family == "cox" else {}
    old, new = (fit.predict(data[:5], "confidence", 0.5, **times) for fit in fits)
    np.testing.assert_allclose(old, new, rtol=0.04)
