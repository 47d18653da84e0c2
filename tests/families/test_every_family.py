"""What holds in every family: densities, first stages, priors, sources, results and files."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib import pyplot
from scipy import special, stats
from statsmodels.miscmodels.tmodel import TLinearModel

import stantl
from stantl.api.fit import result_of
from stantl.outcomes.survival import kaplan_meier
from stantl.plots.kinds import kinds
from stantl.priors import NAMES
from tests import warned
from tests.helpers import DATA, FAMILIES, assert_same_posterior, formula_for, rows
from tests.warned import tolerating

NEW = ["student_t", "binomial", "negative_binomial", "cox"]
OWN = {"student_t": ["nu"], "negative_binomial": ["phi"]}


def pair(family, n1=1000, n2=60, change=0.0):
    big = rows(n1, [0.6, -0.4], 0, family=family)
    source = stantl.fit_source(formula_for(family), big, family=family)
    return source, rows(n2, [0.6, -0.4 + change], 1, family=family)


def fit(family, data, source, **options):
    options = {"family": family, "seed": 1, "chains": 2, "draws": 500} | options
    return tolerating(stantl.fit, "already fitted", warned.FALSE_ALARMS)(
        formula_for(family), data, source, **options
    )


def predicted(result, data, **options):
    times = {"times": [0.3, 1]} if "time" in data else {}
    return result.predict(data, **times | options)


LAWS = {
    "gaussian": lambda y, eta: stats.norm.logpdf(y, eta, 1.3),
    "student_t": lambda y, eta: stats.t.logpdf(y, 3.5, eta, 1.3),
    "bernoulli": lambda y, eta: stats.bernoulli.logpmf(y, special.expit(eta)),
    "binomial": lambda y, eta: stats.binom.logpmf(y[:, 0], y.sum(axis=1), special.expit(eta)),
    "poisson": lambda y, eta: stats.poisson.logpmf(y, np.exp(eta)),
    "negative_binomial": lambda y, eta: stats.nbinom.logpmf(y, 0.7, 0.7 / (0.7 + np.exp(eta))),
}


@pytest.mark.parametrize("name", LAWS)
def test_log_densities_and_their_slopes_equal_scipys(name):
    data, family = rows(50, [1], 0, family=name), FAMILIES[name]
    y, eta = data.drop(columns="x0").to_numpy(float).squeeze(), 2 * data["x0"].to_numpy()
    own = {"sigma": np.array(1.3), "nu": np.array(3.5), "phi": np.array(0.7)}
    outcome = family.outcome.from_array(y)
    np.testing.assert_allclose(family.log_density(outcome, eta, own), LAWS[name](y, eta))
    slope = (LAWS[name](y, eta + 1e-6) - LAWS[name](y, eta - 1e-6)) / 2e-6
    unit = 1.3**2 if family.has_sigma else 1
    np.testing.assert_allclose(family.working(outcome, eta, own)[0] / unit, slope, atol=1e-5)


def test_first_stages_equal_statsmodels():
    def ours(family):
        data = rows(2000, [0.6, -0.4], 0, family=family)
        right = "x0 + offset(x1 / 2)" if family != "student_t" else "x0 + x1"
        # The wrong offset makes the binomial counts overdispersed.
        return data, tolerating(stantl.fit_source, warned.OVERDISPERSED)(
            formula_for(family, right), data, family=family
        )

    data, source = ours("binomial")
    glm = smf.glm("yes + no ~ x0", data, family=sm.families.Binomial(), offset=data["x1"] / 2).fit()
    np.testing.assert_allclose(source.coef, glm.params, atol=1e-7)
    np.testing.assert_allclose(source.cov, glm.cov_params(), rtol=1e-4)

    data, source = ours("negative_binomial")
    counts = smf.negativebinomial("y ~ x0", data, offset=data["x1"] / 2).fit(disp=0)
    np.testing.assert_allclose(source.coef, counts.params[:2], atol=1e-4)
    fixed = sm.families.NegativeBinomial(alpha=counts.params["alpha"])
    glm = smf.glm("y ~ x0", data, family=fixed, offset=data["x1"] / 2).fit()
    np.testing.assert_allclose(source.cov, glm.cov_params(), rtol=1e-3)

    data, source = ours("student_t")
    model = TLinearModel(data["y"], sm.add_constant(data[["x0", "x1"]]))
    heavy = model.fit(method="bfgs", disp=0, gtol=1e-7)
    np.testing.assert_allclose([*source.coef, source.sigma], np.delete(heavy.params, 3), atol=1e-4)
    np.testing.assert_allclose(source.se, np.asarray(heavy.bse)[:3], rtol=0.05)


@pytest.mark.parametrize("family", ["student_t", "negative_binomial"])
@pytest.mark.slow
@pytest.mark.newest
def test_the_posterior_equals_a_dense_grid(family):
    unit = 50 if family == "student_t" else 1
    big, data = (
        rows(n, [0.6], n, family=family).assign(y=lambda d: d["y"] * unit) for n in (60, 30)
    )
    source = stantl.fit_source("y ~ .", big, family=family)
    known = {"sigma": unit} if family == "student_t" else {}
    prior = {"prior": stantl.PCP(tau=0.15 * unit), "standardize": False}
    found = fit(family, data, source, draws=4000, **prior, **known)
    own = np.linspace(1, 80, 160) if known else np.linspace(0.01, 2.5, 160)
    axes = np.linspace(-1, 2, 45) * unit, np.linspace(-0.5, 1.7, 45) * unit, own
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    eta, own, y = grid[:, :1] + grid[:, 1:2] * data["x0"].to_numpy(), grid[:, 2:], data["y"].values
    if known:
        density = stats.t.logpdf(y, own, eta, unit).sum(axis=1) + np.log(own[:, 0]) - own[:, 0] / 10
    else:
        share = 1 / (1 + own**2 * np.exp(eta))
        density = stats.nbinom.logpmf(y, own**-2, share).sum(axis=1) - own[:, 0] ** 2 / 2
    spread = np.hypot(source.se["x0"], 0.15 * unit)
    weights = special.softmax(density + stats.norm.logpdf(grid[:, 1], source.coef["x0"], spread))
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    np.testing.assert_allclose((found.coef - mean[:2]) / sd[:2], 0, atol=0.05)
    np.testing.assert_allclose(found.summary()["std_error"], sd[:2], rtol=0.04)
    draws = found.draws(OWN[family][0])["value"]
    assert (draws if known else draws**-0.5).mean() == pytest.approx(mean[2], abs=0.06 * sd[2])


@pytest.mark.parametrize("prior", ["horseshoe", "pcp", "r2d2"])
@pytest.mark.slow
def test_grouped_rows_give_the_posterior_of_their_trials(prior):
    source, data = pair("binomial", n2=25, change=0.8)
    data.loc[0, ["yes", "no"]] = [30, 9]
    data.loc[1, ["yes", "no"]] = 0
    single = pd.concat(
        data.loc[data.index.repeat(data[c])].assign(y=c == "yes") for c in ("yes", "no")
    )
    options = {"prior": prior, "seed": 1, "draws": 2000}
    for form in (source, source.summary()):
        grouped = stantl.fit(formula_for("binomial"), data, form, family="binomial", **options)
        each = tolerating(stantl.fit, warned.RUNS)(
            "y ~ x0 + x1", single, form, family="bernoulli", **options
        )
        assert_same_posterior(grouped, each, within=0.07)


@pytest.mark.parametrize("family", NEW)
@pytest.mark.parametrize(
    "prior",
    [*NAMES, *sorted((DATA / "priors").glob("*.stan"))],
    ids=lambda p: getattr(p, "stem", p),
)
def test_every_prior_fits(family, prior):
    source, data = pair(family, n2=300, change=1.2)
    found = fit(family, data, source, prior=prior, draws=200, warmup=200)
    np.testing.assert_allclose(found.coef[["x0", "x1"]], [0.6, 0.8], atol=0.22)
    assert found.glance()["max_r_hat"][0] < 1.05


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson"])
@pytest.mark.parametrize("prior", sorted((DATA / "priors").glob("*.stan")), ids=lambda p: p.stem)
def test_users_files_keep_working(family, prior):
    source, data = pair(family, n2=400, change=1.2)
    found = fit(family, data, source, prior=prior, draws=200, warmup=200)
    np.testing.assert_allclose(found.coef, [0.5, 0.6, 0.8], atol=0.25)


@pytest.mark.parametrize("family", NEW)
def test_a_family_is_whole(family, tmp_path):
    source, data = pair(family)
    source.save(tmp_path / "source.json")
    both = fit(family, data, {"saved": tmp_path / "source.json", "table": source.summary()})
    alone = fit(family, data, None)
    assert both.weights()["estimate"].sum() == pytest.approx(1)
    # If these rows happen to disagree with the source on one term, that term gains nothing.
    assert (both.summary()["std_error"] / alone.summary()["std_error"])[-2:].min() < 1
    assert list(both.glance())[12:] == [*OWN.get(family, []), "group_sd"]
    assert tolerating(stantl.compare, warned.HIGH_K)({"both": both, "alone": alone})[
        "weight"
    ].sum() == pytest.approx(1)
    np.testing.assert_allclose(fit(family, data, both).summary()["source"], both.coef)

    both.save(tmp_path / "fit.json")
    loaded = stantl.load(tmp_path / "fit.json")
    for table in (lambda f: predicted(f, data), lambda f: f.loo(True), stantl.Fit.glance):
        pd.testing.assert_frame_equal(table(loaded), table(both))
    pd.testing.assert_frame_equal(predicted(both, data[5:6]), predicted(both, data).loc[[5]])

    inference = loaded.to_arviz()
    lpd = special.logsumexp(inference.log_likelihood["y"], (0, 1), b=1 / 1000)
    assert 0 < (lpd - both.loo(True)["elpd"]).sum() < 8
    copies = np.median(inference.posterior_predictive["y"].to_numpy().reshape(1000, -1), axis=1)
    low, high = np.quantile(copies, [0.025, 0.975])
    median = float(inference.observed_data["y"].median())
    if family == "cox":  # the copies are not censored as the data are
        times, surviving = kaplan_meier(*data[["time", "event"]].to_numpy().T)
        median = times[np.argmax(surviving <= 0.5)]
    assert low <= median <= high
    for kind in set(kinds(result_of(both))) - {"subgroups"}:
        tolerating(loaded.plot, warned.NO_BASELINE, warned.HIGH_K)(kind).figure.canvas.draw()
    pyplot.close("all")

    groups = data.assign(site=np.arange(60) % 2)
    options = {"by": "site", "family": family, "draws": 100, "chains": 1, "seed": 1}
    table = tolerating(stantl.fit_groups, warned.GROUPS_WARNED)(
        formula_for(family), groups, source, **options
    )
    assert table["error"].isna().all()
    assert table["term"].tolist() == 2 * list(both.coef.index)


@pytest.mark.slow
@pytest.mark.cmdstan
@pytest.mark.parametrize("family", NEW)
def test_the_engines_agree(family):
    source, data = pair(family, change=0.5)
    fits = [fit(family, data, source, engine=e, draws=2000) for e in ("cmdstan", "embedded")]
    assert_same_posterior(*fits, within=0.12)


@pytest.mark.parametrize("family", NEW)
@pytest.mark.slow
def test_an_offset_moves_its_columns_coefficient(family):
    source, data = pair(family, n2=200)
    options = {"family": family, "prior": stantl.PCP(tau=0.1), "seed": 1}
    plain = stantl.fit(formula_for(family), data, source.summary(), **options)
    moved = source.summary().assign(estimate=lambda t: t["estimate"] - (t["term"] == "x0"))
    moved = moved[["term", "estimate", "std_error"]]
    shifted = stantl.fit(formula_for(family, ". + offset(x0)"), data, moved, **options)
    assert shifted.coef["x0"] + 1 == pytest.approx(plain.coef["x0"], abs=0.01)
    np.testing.assert_allclose(
        predicted(shifted, data)["estimate"], predicted(plain, data)["estimate"], 0.03, 0.01
    )


@pytest.mark.slow
def test_overdispersed_counts_warn_of_the_family_to_use():
    big, small = (rows(n, [0.6], 0, family="negative_binomial", intercept=2) for n in (500, 60))
    message = r"dispersion is \d\.\d.*family='negative_binomial'"
    with pytest.warns(stantl.StantlWarning, match=message):
        source = stantl.fit_source("y ~ .", big, family="poisson")
    with pytest.warns(stantl.StantlWarning, match=message):
        stantl.fit("y ~ .", small, source, family="poisson", seed=1)
    more, new = (rows(n, [0.6], n, family="negative_binomial", intercept=2) for n in (400, 2000))
    ends = stantl.fit("y ~ .", more, source, family="negative_binomial", seed=1).predict(new)
    assert new["y"].between(ends["conf_low"], ends["conf_high"]).mean() > 0.93


def test_counts_without_overdispersion_do_not_find_a_false_mode():
    """The means are small, so that a large but finite phi weighs the rows as Poisson does."""
    data, big = (rows(n, [0.3, -0.2], n, family="poisson", intercept=0) for n in (100, 900))
    source = stantl.fit_source("y ~ .", big, family="negative_binomial")
    fits = [fit(name, data, source, draws=1500) for name in ("poisson", "negative_binomial")]
    assert_same_posterior(*fits, within=0.25)


def test_students_t_passes_over_outliers(source):
    errors = {"gaussian": [], "student_t": []}
    for seed in range(4):
        data = rows(60, [1, -1, 0.5, 1.5, 2], seed)
        data.loc[:2, "y"] += [25, -20, 30]
        for family, found in errors.items():
            found.append(np.sum((fit(family, data, source).coef - [0.5, 1, -1, 0.5, 1.5, 2]) ** 2))
    assert np.mean(errors["student_t"]) < 0.3 * np.mean(errors["gaussian"])


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("cbind(yes, no) ~ x0", "bernoulli", "family='binomial'"),
        ("cbind(yes, no - 3) ~ x0", "binomial", "the value -"),
        ("cbind(yes / 2, no) ~ x0", "binomial", r"the value \d\.5"),
        ("cbind(0 * yes, 0) ~ x0", "binomial", "0 trials"),
        ("cbind(yes) ~ x0", "binomial", "two columns"),
        ("yes ~ x0", "binomial", r"needs cbind\(successes, failures\)"),
        ("yes ~ cbind(x0, no)", "poisson", "whole response"),
        ("x0 ~ no", "negative_binomial", "whole counts"),
    ],
)
def test_a_response_that_does_not_suit_is_refused(formula, family, message):
    with pytest.raises(ValueError, match=message):
        stantl.fit(formula, rows(20, [1], 0, family="binomial"), None, family=family)
