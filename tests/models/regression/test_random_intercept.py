"""(1 | g), against dense algebra, quadrature, statsmodels and simulated coverage."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import stantl
from stantl.api.fit import result_of
from stantl.formula.terms import parse_formula
from stantl.priors import NAMES
from stantl.validation import reweighting
from tests import warned
from tests.cohorts import COEF, cohort, grouped
from tests.helpers import DATA, FAMILIES, ROOT, formula_for
from tests.warned import tolerating

TERMS = " + ".join(COEF.index)
FAST = {"chains": 2, "draws": 300, "warmup": 200, "seed": 1, "engine": "embedded"}


def source_for(family):
    return stantl.fit_source(formula_for(family, TERMS), cohort(3000, family, 0), family=family)


def fit(family, data, source, **options):
    formula = formula_for(family, TERMS + " + (1 | patient)")
    return tolerating(stantl.fit, warned.FALSE_ALARMS)(
        formula, data, source, family=family, **FAST | options
    )


@pytest.fixture(scope="module")
def visits():
    return grouped(25, 6, "gaussian", 1, sd=1.5).sample(120, random_state=0)


@pytest.fixture(scope="module")
def linear(visits):
    source = stantl.Source(COEF, se=0.0)
    options = {"prior": stantl.PCP(tau=0.3), "sigma": 1.0, "standardize": False, "draws": 2000}
    return fit("gaussian", visits, source, **options)


def dense(data):
    """The model of `linear` on a grid of s: each one's evidence, and the coefficients' moments.

    They are the intercept, whose prior is nearly flat, the slopes, and the groups' intercepts.
    """
    groups = pd.get_dummies(data["patient"]).to_numpy(float)
    x, y = np.column_stack([np.ones(len(data)), data[COEF.index], groups]), data["y"].to_numpy()
    mean = np.concatenate([[0], COEF, np.zeros(groups.shape[1])])
    for sd in np.linspace(0.5, 4, 71):
        prior = np.concatenate([[1e6], np.full(4, 0.3**2), np.full(groups.shape[1], sd**2)])
        marginal = np.eye(len(y)) + x * prior @ x.T
        cov = np.linalg.inv(x.T @ x + np.diag(1 / prior))
        log = stats.multivariate_normal.logpdf(
            y, x @ mean, stats.Covariance.from_cholesky(np.linalg.cholesky(marginal))
        )
        yield sd, log, cov @ (x.T @ y + mean / prior), np.diag(cov)


def test_a_gaussian_fit_is_the_dense_posterior(linear, visits):
    sds, logs, means, variances = map(np.array, zip(*dense(visits), strict=True))
    mass = special.softmax(logs + stats.norm.logpdf(sds, 0, 2.5 * visits["y"].std(ddof=0)))
    mean, sd = mass @ means, np.sqrt(mass @ (variances + means**2) - (mass @ means) ** 2)
    found = pd.concat([linear.summary(), linear.random_effects()])
    np.testing.assert_allclose((found["estimate"] - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(found["std_error"], sd, rtol=0.08)
    assert linear.draws("group_sd")["value"].mean() == pytest.approx(mass @ sds, rel=0.02)
    assert linear.glance().columns[-1] == "group_sd"
    assert linear.random_effects()["level"].tolist() == list(map(str, range(101, 126)))


def test_loo_leaves_out_whole_groups(linear, visits):
    def evidence(data):
        sds, logs, *_ = zip(*dense(data), strict=True)
        return special.logsumexp(logs + stats.norm.logpdf(sds, 0, 2.5 * visits["y"].std(ddof=0)))

    found, whole = linear.loo(pointwise=True)["elpd"], evidence(visits)
    assert len(found) == 25
    for patient in (101, 110):
        exact = whole - evidence(visits[visits["patient"] != patient])
        assert found[str(patient)] == pytest.approx(exact, abs=0.1)


def test_a_new_group_gets_the_average_and_a_known_one_its_own(linear, visits):
    row = visits[:1]
    known = linear.predict(row).iloc[0]
    effect = linear.random_effects().set_index("level")["estimate"][str(row["patient"].iloc[0])]
    others = [row.assign(patient=999), row.assign(patient=np.nan), row.drop(columns="patient")]
    for new in (linear.predict(other).iloc[0] for other in others):
        assert known["estimate"] - new["estimate"] == pytest.approx(effect)
        spread = np.hypot(1, linear.glance()["group_sd"][0])  # of a row of a new group, as σ is 1
        assert new["conf_high"] - new["conf_low"] > 0.95 * 2 * 1.96 * spread
        assert new["conf_high"] - new["conf_low"] > known["conf_high"] - known["conf_low"]
    for same in (row.astype({"patient": float}), row.astype({"patient": str})):
        assert linear.predict(same).iloc[0].equals(known)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_does_the_whole_job(family, tmp_path):
    data, times = grouped(40, 6, family, 2), {"times": 2} if family == "cox" else {}
    found = fit(family, data, source_for(family))
    sd = found.draws("group_sd")["value"]
    assert abs(sd.mean() - 0.8) < 4 * sd.std() < 1.5
    truth = data.groupby("patient")["intercept"].first()
    assert np.corrcoef(found.random_effects()["estimate"], truth)[0, 1] > 0.5
    table = tolerating(found.validate, warned.HIGH_K)(against="source", **times)
    assert table.query("model == 'transfer'")["estimate"].notna().all()
    found.save(tmp_path / "fit.json")
    loaded = stantl.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(
        tolerating(loaded.validate, warned.HIGH_K)(against="source", **times), table
    )
    pd.testing.assert_frame_equal(loaded.predict(data, **times), found.predict(data, **times))
    tolerating(found.report, warned.HIGH_K)(tmp_path / "report.html", **times)
    assert "its whole group" in (tmp_path / "report.html").read_text()
    assert found.plot("ppc").lines
    assert found.to_arviz().posterior["group_intercept"].sizes["group"] == 40
    assert "typical group" in repr(stantl.as_source(stantl.as_source(found).equation(**times)))

    # One group's density, with its intercept integrated out, against SciPy's quadrature.
    result = result_of(found)
    rows = result.rows.take(np.flatnonzero(result.rows.group_codes == 0))
    ours = reweighting._log_density(result, rows, np.zeros(6, int))[0, 0]
    eta, sd = rows.eta(result.posterior.flat("beta")[:1]), result.posterior.flat("group_sd")[0]

    def density(u):
        logs = result.family.log_density(rows.y, eta + u, result.params(slice(1)))
        return np.exp(logs.sum() - ours) * stats.norm.pdf(u, 0, sd)

    assert integrate.quad(density, -8, 8, points=[-1, 0, 1])[0] == pytest.approx(1, abs=0.005)


@pytest.mark.slow
def test_a_logistic_fit_is_the_posterior_by_quadrature():
    data = grouped(12, 5, "bernoulli", 3, sd=1.5)
    found = tolerating(stantl.fit, warned.CONTRADICTED)(
        "y ~ 0 + marker + (1 | patient)",
        data,
        stantl.Source({"marker": 0.1}, se=0.0),
        family="bernoulli",
        prior=stantl.PCP(tau=0.5),
        standardize=False,
        seed=1,
    )
    beta, sd, z = np.ix_(np.linspace(-2, 2, 81), np.linspace(0.02, 8, 120), np.linspace(-6, 6, 121))
    logs = stats.norm.logpdf(beta, 0.1, 0.5) + stats.norm.logpdf(sd, 0, 2)
    for _, part in data.groupby("patient"):
        each = sum(
            special.log_expit((2 * y - 1) * (beta * x + sd * z))
            for x, y in part[["marker", "y"]].to_numpy()
        )
        logs = logs + special.logsumexp(each - z**2 / 2, axis=2, keepdims=True)
    mass = special.softmax(logs)
    assert found.coef["marker"] == pytest.approx(np.sum(mass * beta), abs=0.02)
    assert found.draws("group_sd")["value"].mean() == pytest.approx(np.sum(mass * sd), abs=0.05)
    risk = np.sum(mass * special.expit(2 * beta + sd * z) * special.softmax(-(z**2) / 2))
    assert found.predict({"marker": [2.0]})["estimate"][0] == pytest.approx(risk, abs=0.01)


@pytest.mark.slow
@pytest.mark.newest
def test_with_no_source_it_agrees_with_statsmodels():
    import statsmodels.formula.api as smf

    data = grouped(300, 6, "gaussian", 4).sample(1500, random_state=0)
    theirs = smf.mixedlm(f"y ~ {TERMS}", data, groups="patient").fit()
    ours = fit(
        "gaussian", data, None, draws=1000, prior=stantl.PCP(tau=10)
    )  # so it shrinks nothing
    table = ours.summary().set_index("term")
    np.testing.assert_allclose((table["estimate"] - theirs.fe_params) / theirs.bse_fe, 0, atol=0.2)
    np.testing.assert_allclose(table["std_error"], theirs.bse_fe, rtol=0.1)
    assert ours.glance()["group_sd"][0] == pytest.approx(theirs.cov_re.iloc[0, 0] ** 0.5, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("prior", [*NAMES[1:], ROOT / "vignettes" / "laplace.stan"])
def test_every_prior_takes_groups(family, prior):
    found = fit(family, grouped(40, 6, family, 2), source_for(family), prior=prior)
    assert found.glance()["group_sd"][0] == pytest.approx(0.8, abs=0.3)


@pytest.mark.slow
@pytest.mark.cmdstan
@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_cmdstan_agrees_with_the_embedded_engine(family):
    data, right = (
        grouped(40, 6, family, 2),
        TERMS + " + (1 | patient)" + " + strata(grade > 1)" * (family == "cox"),
    )
    fits = [
        stantl.fit(
            formula_for(family, right),
            data,
            source_for(family),
            family=family,
            engine=engine,
            seed=1,
        )
        for engine in ("cmdstan", "embedded")
    ]
    one, other = (pd.concat([found.summary(), found.random_effects()]) for found in fits)
    np.testing.assert_allclose(
        (one["estimate"] - other["estimate"]) / one["std_error"], 0, atol=0.2
    )


@pytest.mark.slow
def test_an_update_that_only_learns_the_patients_is_not_preferred():
    source, gaps = source_for("gaussian"), []
    for seed in range(6):
        data = grouped(20, 5, "gaussian", seed, sd=2)
        with_groups = fit("gaussian", data, source)
        plain = stantl.fit(f"y ~ {TERMS}", data, None, **FAST)
        alone, together = (
            tolerating(found.validate, warned.HIGH_K)(against=rival)
            .query("metric == 'rmse'")["estimate"]
            .to_numpy()
            for found, rival in ((plain, None), (plain, with_groups))
        )
        gaps.append(together[0] - alone[0])
        ranks = tolerating(stantl.compare, warned.HIGH_K)({"groups": with_groups, "plain": plain})
        assert ranks["model"][0] == "groups"
    assert np.mean(gaps) > 0.05  # rows of the same patient flattered the plain fit


def test_intervals_of_metrics_allow_for_groups():
    source, covered = stantl.Source({"Intercept": -2.3, **COEF}, family="gaussian"), []
    for seed in range(60):
        data = grouped(20, 5, "gaussian", seed, sd=2)
        found = tolerating(stantl.evaluate, warned.FALSE_ALARMS)(
            "y ~ source() + (1 | patient)", data, source
        ).validate()
        _, _, _, low, high = found.query("metric == 'calibration_intercept'").iloc[0]
        covered.append(low < 0 < high)
    assert np.mean(covered) > 0.88


@pytest.mark.parametrize(
    "right",
    ["x + (1 | g)", "(1|g) + x", ". + (1 || g)", "(1 | factor(g)) + .", "x + z + (1 | g) - z"],
)
def test_the_term_is_read_wherever_it_stands(right):
    found = parse_formula(f"y ~ {right}", ["y", "x", "g", *["z"] * ("z" in right)])
    assert found.group == ("g",)
    assert [tuple(v.key for v in term) for term in found.terms] == [(), ("x",)]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("(age | patient)", "random slope"),
        ("(1 + age | patient)", "random slope"),
        ("(0 + age | patient)", "random slope"),
        ("(1 | patient) + (1 | grade)", "second grouping"),
        ("(1 | grade / patient)", "second grouping"),
        ("1 | patient", "a term of its own"),
        ("male:(1 | patient)", "a term of its own"),
        ("(1 | one)", "only one group, 'a'"),
        ("(1 | row)", "a group for every row"),
        ("(1 | gappy)", "missing in 5 of the rows"),
        ("(1 | patent)", "no column 'patent'"),
    ],
)
def test_what_cannot_be_fitted_is_named(term, message):
    data = grouped(10, 5, "gaussian", 0)
    data = data.assign(one="a", row=data.index, gappy=data["patient"].replace(101, np.nan))
    with pytest.raises(ValueError, match=re.escape(message)):
        stantl.fit(f"y ~ age + {term}", data, None)


def test_what_has_no_random_intercept_says_so(visits, fitted):
    formula, own = "y ~ age + (1 | patient)", DATA / "released" / "horseshoe_delta_regression.stan"
    with pytest.raises(ValueError, match="writes its own likelihood"):
        stantl.fit(formula, visits, None, prior=own)
    for data in (visits, [visits]):
        with pytest.raises(ValueError, match="fit_source does not fit a random intercept"):
            stantl.fit_source(formula, data)
    with pytest.raises(ValueError, match="no random intercept"):
        fitted.random_effects()
    assert np.isnan(fitted.glance()["group_sd"][0])


def test_long_identifiers_stay_apart(visits):
    data = visits.assign(patient=visits["patient"] + 2**62)
    found = fit("gaussian", data, None, draws=20, warmup=20)
    assert found.random_effects()["level"].nunique() == 25
