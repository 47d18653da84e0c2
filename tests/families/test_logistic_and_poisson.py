"""Logistic and Poisson regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import stantl
from stantl.priors import NAMES
from tests import warned
from tests.helpers import rows
from tests.warned import tolerating

GLM = {"bernoulli": sm.families.Binomial(), "poisson": sm.families.Poisson()}
pytestmark = pytest.mark.parametrize("family", GLM)


def pair(family, n1=200):
    source = stantl.fit_source("y ~ .", rows(n1, [0.6, -0.4], 0, family=family), family=family)
    return source, rows(40, [0.6, 0.2], 1, family=family)


@pytest.mark.filterwarnings("ignore:The counts are overdispersed")  # the offset is not the true one
def test_first_stage_equals_statsmodels(family):
    data = rows(300, [0.6, -0.4], 0, family=family)
    ours = stantl.fit_source("y ~ x0 + offset(x1 / 2)", data, family=family)
    theirs = smf.glm("y ~ x0", data, family=GLM[family], offset=data["x1"] / 2).fit(tol=1e-12)
    np.testing.assert_allclose(ours.coef, theirs.params, atol=1e-7)
    np.testing.assert_allclose(ours.cov, theirs.cov_params(), rtol=1e-4)
    assert stantl.as_source(theirs).family == family


@pytest.mark.filterwarnings("ignore:The counts are overdispersed")  # if the intercept is left out
@pytest.mark.parametrize("intercept", [True, False])
def test_posterior_equals_a_dense_grid(family, intercept):
    formula = "y ~ ." + " - 1" * (not intercept)
    source = stantl.fit_source(formula, rows(40, [0.6, -0.4], 0, family=family), family=family)
    data = pair(family)[1]
    fit = stantl.fit(
        formula,
        data,
        source,
        family=family,
        prior=stantl.PCP(tau=0.15),
        standardize=False,
        draws=3000,
        seed=1,
    )
    axes = [np.linspace(-2, 3, 60) if intercept else [0.0], *[np.linspace(-1.5, 2, 60)] * 2]
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    eta = grid[:, :1] + grid[:, 1:] @ data[["x0", "x1"]].to_numpy().T
    y = data["y"].to_numpy()
    log_density = eta @ y - (np.logaddexp(0, eta) if family == "bernoulli" else np.exp(eta)).sum(
        axis=1
    )
    cov = source.cov.to_numpy()[-2:, -2:] + 0.15**2 * np.eye(2)
    weights = special.softmax(
        log_density + stats.multivariate_normal.logpdf(grid[:, 1:], source.coef[-2:], cov)
    )
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    summary, kept = fit.summary(), slice(1 - intercept, None)
    np.testing.assert_allclose((summary["estimate"] - mean[kept]) / sd[kept], 0, atol=0.05)
    np.testing.assert_allclose(summary["std_error"], sd[kept], rtol=0.04)
    expected = weights @ (special.expit(eta) if family == "bernoulli" else np.exp(eta))
    np.testing.assert_allclose(fit.predict(data)["estimate"], expected, rtol=0.03)


@pytest.mark.parametrize("prior", NAMES)
def test_every_prior_fits(family, prior):
    source, _ = pair(family, 2000)
    data = rows(400, [0.6, 0.8], 1, family=family)
    fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
        "y ~ .", data, source, family=family, prior=prior, chains=2, seed=1
    )
    np.testing.assert_allclose(fit.coef, [0.5, 0.6, 0.8], atol=0.25)
    assert fit.glance()["max_r_hat"][0] < 1.02


def test_predictions_loo_and_files(family, tmp_path):
    source, data = pair(family)
    fit = stantl.fit("y ~ .", data, [source, source], family=family, seed=1)
    guess, link = fit.predict(data), fit.predict(data, scale="link")
    np.testing.assert_allclose(
        link["estimate"], data.assign(Intercept=1)[fit.coef.index] @ fit.coef
    )
    if family == "poisson":
        assert (guess[["conf_low", "conf_high"]] % 1 == 0).all(axis=None)
        assert data["y"].between(guess["conf_low"], guess["conf_high"]).mean() > 0.9
    else:
        np.testing.assert_allclose(guess["conf_low"], special.expit(link["conf_low"]), atol=1e-4)
    fit.save(tmp_path / "fit.json")
    loaded = stantl.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.predict(data[::-1])[::-1], guess)
    refit = stantl.fit("y ~ .", data[1:], [source, source], family=family, seed=1)
    eta = refit.draws()["value"].to_numpy().reshape(-1, 3) @ [1, *data.iloc[0, :2]]
    law = stats.poisson(np.exp(eta)) if family == "poisson" else stats.bernoulli(special.expit(eta))
    assert loaded.loo(pointwise=True)["elpd"][0] == pytest.approx(
        np.log(law.pmf(data["y"][0]).mean()), abs=0.05
    )


@pytest.mark.parametrize("outcome", ["separated", "all zero"])
def test_separation_gives_a_finite_fit(family, outcome):
    source, data = pair(family)
    data = data[:15].assign(y=lambda d: (d["x0"] > 0) & (outcome == "separated"))
    fit = stantl.fit("y ~ .", data, source, family=family, seed=1)
    assert fit.coef.abs().max() < 20
    assert fit.glance()["max_r_hat"][0] < 1.05


def test_a_separated_source_term_is_learned_from_the_target(family):
    big = rows(300, [0.5], 0, family=family).assign(flag=lambda d: d.index < 10)
    big.loc[big["flag"], "y"] = 0
    with pytest.warns(stantl.StantlWarning, match="separate"):
        source = stantl.fit_source("y ~ .", big, family=family)
    small = rows(200, [0.5], 1, family=family).assign(flag=lambda d: d.index < 100)
    assert (
        abs(
            tolerating(stantl.fit, warned.CONTRADICTED)(
                "y ~ .", small, source, family=family, seed=1
            ).coef["flag"]
        )
        < 0.7
    )


def test_responses_and_offsets(family):
    source, data = pair(family)
    base = stantl.fit("y ~ .", data, source, family=family, prior="pcp", seed=1)
    if family == "bernoulli":
        for y in (data["y"] == 1, data["y"].map({0: "No", 1: "Yes"})):
            assert stantl.fit(
                "y ~ .", data.assign(y=y), source, family=family, prior="pcp", seed=1
            ).coef.equals(base.coef)
    with pytest.warns(stantl.StantlWarning, match="offset"):
        shifted = stantl.fit(
            "y ~ x0 + x1 + offset(log(t))",
            data.assign(t=1000),
            source,
            family=family,
            prior="pcp",
            seed=1,
        )
    assert shifted.coef["Intercept"] == pytest.approx(
        base.coef["Intercept"] - np.log(1000), abs=0.03
    )
    np.testing.assert_allclose(
        shifted.predict(data.assign(t=1000))["estimate"], base.predict(data)["estimate"], rtol=0.05
    )


def test_mismatches_are_refused(family):
    source, data = pair(family)
    for y in (data["y"] + 0.5, data["y"] - 1, "maybe"):
        with pytest.raises(ValueError, match=f"response 'y'.*{family}"):
            stantl.fit("y ~ .", data.assign(y=y), source, family=family)
    with pytest.raises(ValueError, match=f"source has family='{family}'"):
        stantl.fit("y ~ .", data, source)
    with pytest.raises(ValueError, match="no sigma"):
        stantl.fit("y ~ .", data, source, family=family, sigma=1)
