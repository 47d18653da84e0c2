import numpy as np
import pytest
from scipy import stats

import stantl
from stantl.models.regression.source_weights import gaussian_stand_in
from tests import warned
from tests.helpers import predictions, quick, rows
from tests.warned import tolerating


def error(data, source, truth):
    fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
        "y ~ .", data, source, chains=2, draws=400, seed=1
    )
    return fit, np.sum((fit.coef[1:] - truth) ** 2)


@pytest.mark.slow
def test_one_good_source_among_useless_ones():
    alone, together, errors = [], [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        beta = rng.normal(size=30)
        coefs = {"junk": rng.normal(size=30), "good": beta, "more junk": rng.normal(size=30)}
        sources = {
            name: stantl.fit_source("y ~ .", rows(500, coef, rng)) for name, coef in coefs.items()
        }
        data = rows(40, beta, rng)
        fit, loss = error(data, sources, beta)
        together.append(loss)
        alone.append(error(data, sources["good"], beta)[1])
        weights = fit.weights().set_index("source")
        errors.append(weights["estimate"] - (weights.index == "good"))
    assert np.abs(errors).mean() < 0.05 and np.abs(errors).max() < 0.3
    print(f"one good source: ratio {np.mean(together) / np.mean(alone):.2f}")
    assert np.mean(together) < 2 * np.mean(alone)


@pytest.mark.slow
def test_several_good_sources_beat_any_one():
    losses = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        beta = rng.normal(size=30)
        sources = [stantl.fit_source("y ~ .", rows(200, beta, rng)) for _ in range(3)]
        data = rows(40, beta, rng)
        losses.append([error(data, source, beta)[1] for source in (sources, *sources)])
    together, *each = np.mean(losses, axis=0)
    print(f"three good sources: ratio {together / min(each):.2f}")
    assert together < min(each)


@pytest.mark.parametrize("truth", [0.0, 0.3, 0.46])
def test_the_stand_in_gives_the_mixtures_posterior_mean(truth):
    centre, root = gaussian_stand_in(
        np.full(2, 0.5), np.diag([900.0, 0]), np.array([900 * truth, 0])
    )
    w = np.linspace(-2, 3, 50_001)
    prior = stats.norm.pdf(w, 0.5, 0.5) + sum(stats.norm.pdf(w, at, 0.01) for at in (0, 0.5, 1)) / 3
    mixture = prior * stats.norm.pdf(w, 0.5 + truth, 1 / 30)
    gaussian = stats.norm.pdf(w, centre[0], abs(root[0, 0])) * stats.norm.pdf(
        w, 0.5 + truth, 1 / 30
    )
    (mean, sd), (expected, spread) = (
        (np.average(w, weights=d), np.sqrt(np.cov(w, aweights=d, ddof=0)))
        for d in (gaussian, mixture)
    )
    assert (mean, sd) == (pytest.approx(expected), pytest.approx(spread, rel=1e-4))


def test_weights_equal_the_closed_form_under_the_stand_in(monkeypatch):
    stand_ins = []

    def recorded(*arguments):
        stand_ins.append(gaussian_stand_in(*arguments))
        return stand_ins[-1]

    monkeypatch.setattr("stantl.models.regression.pilot.gaussian_stand_in", recorded)
    a, b = np.array([1.0, 0, 2]), np.array([0.0, 1, -1])
    data = rows(20, 0.7 * a + 0.3 * b, 0, intercept=0)
    sources = [stantl.Source(dict(zip(["x0", "x1", "x2"], c, strict=True))) for c in (a, b)]
    weights = quick("y ~ . - 1", data, sources, standardize=False, draws=10_000).weights()
    x = data.drop(columns="y").to_numpy()
    effect = np.linalg.solve(np.eye(20) + 0.04 * x @ x.T, x @ (a - b))
    (centre, _), root = stand_ins[-1]
    precision = root[0, 0] ** -2 + effect @ x @ (a - b)
    mean = centre + effect @ (data["y"] - x @ (b + centre * (a - b))) / precision
    assert list(weights["source"]) == ["source_1", "source_2"]
    np.testing.assert_allclose(weights["estimate"], [mean, 1 - mean])
    np.testing.assert_allclose(weights["std_error"], precision**-0.5, rtol=0.03)


def test_one_source_in_a_list_is_the_same_fit(source, target, fitted):
    listed = stantl.fit("y ~ .", target, [source], seed=1, engine="embedded")
    assert listed.summary().equals(fitted.summary())
    assert listed.weights()["estimate"].tolist() == [1]


def test_sources_may_differ_in_coding_and_terms(big, small):
    first = stantl.fit_source("y ~ x + z + g + b", big[:300])
    second, recoded = (
        stantl.fit_source(f"y ~ x + {g} + b", big[300:]) for g in ("g", "relevel(g, ref='c')")
    )
    fit = quick("y ~ .", small, [first, second])
    np.testing.assert_allclose(
        predictions(quick("y ~ .", small, [first, recoded]), small),
        predictions(fit, small),
        atol=1e-6,
    )
    assert fit.summary().set_index("term").loc["z", "source"] == pytest.approx(first.coef["z"])
    assert set(fit.matches().query("match == 'new term'")["source"]) == {"source_2"}
