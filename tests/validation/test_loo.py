import numpy as np
import pytest
from scipy import special, stats

import stantl
from tests import warned
from tests.helpers import pareto_k, quick, rows
from tests.warned import tolerating


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["horseshoe", "pcp"])
def test_loo_equals_refits_with_p_near_n(prior):
    source = stantl.fit_source("y ~ .", rows(100, np.ones(16), 0))
    data = rows(20, np.append(2.0, np.ones(15)), 1)
    fit = stantl.fit("y ~ .", data, source, prior=prior, draws=4000, seed=1)
    ours = tolerating(fit.loo, warned.HIGH_K)(pointwise=True)
    brute, errors = [], []
    for i in range(20):
        refit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
            "y ~ .", data.drop(i), source, prior=prior, seed=i
        )
        eta = refit.draws()["value"].to_numpy().reshape(4000, -1) @ [1, *data.iloc[i, :-1]]
        densities = stats.norm.pdf(data["y"][i], eta, refit.draws("sigma")["value"])
        brute.append(np.log(densities.mean()))
        errors.append(stats.sem(densities.reshape(40, -1).mean(axis=1)) / densities.mean())
    print(f"loo {prior}: {ours['elpd'].sum():.2f}, refits {sum(brute):.2f}")
    # With the horseshoe one row's k tends to 0.71 in long runs, so a seed may put it either side.
    plain = pareto_k(fit.to_arviz().log_likelihood["y"].to_numpy().reshape(-1, 20))
    assert (ours["pareto_k"] > 0.7).sum() <= (prior == "horseshoe")
    assert ours["pareto_k"].max() < plain.max()
    # The 0.2 is for the pilot, which a refit makes again and reweighting does not.
    assert (np.abs(ours["elpd"] - brute) < 0.2 + 4 * np.array(errors)).all()
    assert ours["elpd"].sum() == pytest.approx(sum(brute), abs=0.5)


@pytest.mark.parametrize("n", [6, 25])
def test_loo_is_exact_at_fixed_scales(n):
    source, data = stantl.fit_source("y ~ .", rows(30, np.ones(8), 0)), rows(n, np.ones(8), 1)
    x = data.assign(Intercept=1)[source.coef.index].to_numpy()
    precision = np.linalg.inv(
        np.eye(n)
        + x @ (source.cov.to_numpy() / source.sigma**2 + np.diag([1e7] + [0.04] * 8)) @ x.T
    )
    residual = precision @ (data["y"] - x @ source.coef) / np.diag(precision)
    expected = stats.norm.logpdf(residual, 0, np.diag(precision) ** -0.5)
    np.testing.assert_allclose(
        quick("y ~ .", data, source, standardize=False).loo(True)["elpd"], expected, atol=1e-5
    )


def test_loo_of_means_equals_refits():
    z = np.array([0.2, -0.5, 1.0, 4.0, 0.1, -1.2])
    ours = stantl.fit_means(z, None, n=1, sigma=1, method="exact").loo(pointwise=True)["elpd"]
    local = np.abs(np.random.default_rng(0).standard_cauchy(200_000))
    for i in (0, 3):
        refit = stantl.fit_means(
            np.delete(z, i), None, n=1, sigma=1, method="exact", draws=50_000, seed=1
        )
        density = stats.norm.logpdf(z[i], 0, np.hypot(1, refit.draws("tau")["value"] * local))
        assert ours[i] == pytest.approx(special.logsumexp(density) - np.log(200_000), abs=0.02)


@pytest.mark.slow
def test_compare_prefers_a_good_source_and_not_noise():
    rng = np.random.default_rng(0)
    beta = rng.normal(size=15)
    sources = {"noise": stantl.Source(rng.normal(size=16), se=0.05), "none": None}
    sources["good"] = stantl.fit_source("y ~ .", rows(1000, beta, rng))
    data = rows(40, beta, rng)
    fits = {name: stantl.fit("y ~ .", data, source, seed=1) for name, source in sources.items()}
    table = tolerating(stantl.compare, warned.HIGH_K)(fits)
    assert " ".join(table) == "model elpd elpd_diff se_diff weight"
    assert (table["model"][0], table["elpd_diff"][0]) == ("good", 0)
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"][0] > 0.5
    none = (
        tolerating(stantl.compare, warned.HIGH_K)({name: fits[name] for name in ("noise", "none")})
        .set_index("model")
        .loc["none"]
    )
    assert -none["elpd_diff"] <= none["se_diff"]


def test_compare_refuses_other_rows_and_responses(fitted, target):
    others = {
        "different rows": quick("y ~ .", target[1:], None),
        "another order": quick("y ~ .", target[::-1], None),
        "responses differ": quick("I(2 * y) ~ .", target, None),
    }
    for message, other in others.items():
        with pytest.raises(ValueError, match=message):
            stantl.compare({"a": fitted, "b": other})
    with pytest.raises(ValueError, match="two or more"):
        stantl.compare({"a": fitted})
