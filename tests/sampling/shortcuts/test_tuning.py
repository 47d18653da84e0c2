"""The PCP has the same posterior along the likelihood's axes as term by term."""

import numpy as np
import pytest

import stantl
from stantl.api.fit import result_of
from stantl.engines.program import STAN_DIR
from stantl.priors import resolve_prior
from stantl.sampling.shortcuts import tuning
from tests import warned
from tests.cohorts import COEF, cohort, grouped
from tests.helpers import FAMILIES, assert_same_posterior, formula_for, rows
from tests.warned import tolerating

TERMS = " + ".join(COEF.index)
# The plainest way to write that prior, which shares none of the shipped file's tuning.
TEXTBOOK = """
functions {
#include functions/pcp.stan
}
data {
#include stantl_data.stan
#include shared/pcp_data.stan
}
parameters {
#include stantl_parameters.stan
  real tau_raw;
}
transformed parameters {
  real tau = tau_guess * exp(tau_raw);
  vector[p] delta_scale = rep_vector(tau, p);
#include stantl_delta.stan
  delta_scale = delta_scale / sigma;
  delta = delta_raw .* inv_sqrt(information + inv_square(tau));
}
model {
#include shared/pcp_prior.stan
#include stantl_likelihood.stan
}
"""


def assert_as_the_textbook(tmp_path, *arguments, within, **options):
    (path := tmp_path / "textbook.stan").write_text(TEXTBOOK)
    fit = tolerating(stantl.fit, warned.FALSE_ALARMS)
    fits = [fit(*arguments, prior=p, seed=1, engine="embedded", **options) for p in ("pcp", path)]
    assert_same_posterior(*fits, within=within)
    ours, theirs = (np.log(result_of(one).posterior.flat("tau")) for one in fits)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.2 * theirs.std())
    np.testing.assert_allclose(*(one.summary()["shrinkage"] for one in fits), atol=0.04)


@pytest.mark.parametrize("slope", [False, True])
def test_the_shipped_files_are_known(slope):
    """If this fails, a file was edited. If it still treats all axes alike, change its digest."""
    for family in FAMILIES:
        prior = resolve_prior(stantl.PCP(slope=slope), family, grouped=family == "gaussian")
        assert tuning.is_same_along_any_axes(prior)


def test_an_edit_that_names_a_term_acts_on_that_term(tmp_path):
    code = (STAN_DIR / "pcp_delta_glm.stan").read_text()
    (path := tmp_path / "edited.stan").write_text(code + "// a comment")
    assert tuning.is_same_along_any_axes(resolve_prior(path, "bernoulli"))
    path.write_text(code.replace("\nmodel {", "\nmodel {\n  delta[2] ~ normal(0, 0.02);"))
    source, data = stantl.Source(COEF, se=0.01), cohort(300, "bernoulli", 1, change=2)
    options = {"family": "bernoulli", "chains": 2, "seed": 1, "engine": "embedded"}
    fit = tolerating(stantl.fit, warned.FALSE_ALARMS)
    changes = [
        fit(f"y ~ {TERMS}", data, source, prior=prior, **options).summary()["delta"].iloc[2]
        for prior in ("pcp", path)
    ]
    assert abs(changes[1]) < 0.1 < 1 < changes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "n", "group", "standardize"),
    [
        ("student_t", 80, "", False),
        ("poisson", 1000, "", True),
        ("cox", 600, "", False),
        ("gaussian", 100, " + (1 | patient)", True),
        ("bernoulli", 600, " + (1 | patient)", True),
    ],
)
def test_it_agrees_with_the_textbook_form(family, n, group, standardize, tmp_path):
    source = stantl.fit_source(formula_for(family, TERMS), cohort(500, family, 0), family=family)
    data = grouped(10, n // 10, family, 1, 0.5, 0.5) if group else cohort(n, family, 1, 0.5)
    options = {"family": family, "standardize": standardize, "chains": 2, "draws": 1500}
    formula = formula_for(family, TERMS + group)
    assert_as_the_textbook(tmp_path, formula, data, source, within=0.17, **options)


@pytest.mark.slow
def test_a_wide_fit_of_correlated_features_agrees_with_the_textbook_form(tmp_path):
    coef = np.random.default_rng(0).normal(0, 0.08, 110)
    study, data = (rows(n, coef * k, n, family="bernoulli") for n, k in ((3000, 1), (150, 2)))
    for table in (study, data):
        terms = table.filter(regex="^x")
        table[terms.columns] = terms.add(terms["x0"] + terms["x1"].abs(), axis=0)
    source = stantl.fit_source("y ~ .", study, family="bernoulli")
    assert_as_the_textbook(tmp_path, "y ~ .", data, source, within=0.2, family="bernoulli")
