"""The metrics of a validation, each against a direct formula or another library."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics
from statsmodels.stats.proportion import proportion_confint

from stantl.outcomes import Survival
from stantl.outcomes.survival import surviving_at
from stantl.validation import scores
from stantl.validation.concordance import Ranking, auc, c_index
from stantl.validation.risks import Status

SEEDS = st.integers(0, 10**6)


def ranked(score, cases, controls, level, counted, in_pairs=False):
    ranking = Ranking(score, *np.zeros((2 * in_pairs, len(score), 1)))
    return auc(ranking, Status(cases, controls, counted), level).score


def tied_times(rng, n):
    y = np.column_stack([rng.integers(1, 9, n), rng.random(n) < 0.6]).astype(float)
    y[:2] = [1, 1], [9, 0]
    return y


@given(SEEDS, st.integers(3, 60))
def test_the_c_index_counts_every_pair(seed, n):
    rng = np.random.default_rng(seed)
    y, score = tied_times(rng, n), rng.integers(0, 6, n).astype(float)
    (t, event), s = y.T[..., None], score[:, None]
    first = (event > 0) & ((t < t.T) | ((t == t.T) & (event.T == 0)))
    expected = np.mean(((s > s.T) + (s == s.T) / 2)[first])
    estimate, low, high = c_index(Ranking(score), Survival.from_array(y), 0.95).score
    by_pairs = Ranking(score, *np.zeros((2, n, 1)))
    assert c_index(by_pairs, Survival.from_array(y), 0.95).score == pytest.approx(
        (estimate, low, high)
    )
    assert estimate == pytest.approx(expected)
    assert 0 <= low <= estimate <= high <= 1 and low < high


@given(SEEDS)
def test_counts_score_as_their_trials_do(seed):
    rng = np.random.default_rng(seed)
    risk, counts = rng.integers(1, 10, 12) / 10, rng.integers(1, 5, (2, 12))
    each, y = np.repeat([*risk, *risk], counts.ravel()), np.repeat([1, 0], counts.sum(axis=1))
    for ours, theirs in (
        (ranked, metrics.roc_auc_score),
        (partial(ranked, in_pairs=True), metrics.roc_auc_score),
        (scores.brier, metrics.brier_score_loss),
    ):
        grouped = ours(risk, *counts, 0.9, counted=True)
        assert grouped[0] == pytest.approx(theirs(y, each))
        assert grouped == pytest.approx(ours(each, y, 1 - y, 0.9, counted=False))


def test_a_share_has_wilsons_interval():
    for count in (0, 7, 40):
        expected = proportion_confint(count, 40, 0.1, "wilson")
        assert scores.share(count / 40, 0, 40, 0.9)[1:] == pytest.approx(expected, abs=1e-12)


@given(SEEDS, st.floats(1, 8.5))
def test_the_weights_for_censoring_give_kaplan_meiers_curve(seed, time):
    y = tied_times(np.random.default_rng(seed), 40)
    curve = stats.ecdf(stats.CensoredData.right_censored(y[:, 0], y[:, 1] == 0)).sf
    cases, survivors = scores.status_at(time, Survival.from_array(y))
    expected = float(curve.evaluate(time))
    assert (1 - cases.mean(), survivors.mean()) == pytest.approx((expected, expected))
    share, variance, _ = surviving_at(time, *y.T)
    high = float(curve.confidence_interval(0.1).high.evaluate(time))
    assert (share, share + stats.norm.ppf(0.55) * variance**0.5) == pytest.approx((expected, high))


def test_weighted_scores_are_those_of_the_uncensored_times():
    rng = np.random.default_rng(0)
    eta = rng.normal(size=100_000)
    time, censored = rng.exponential(np.exp(-eta)), rng.exponential(1, len(eta))
    status = scores.status_at(0.7, Survival.of(np.minimum(time, censored), 1.0 * (time < censored)))
    risk = -np.expm1(-0.7 * np.exp(eta))
    found = [score(risk, *status, 0.95, counted=False)[0] for score in (ranked, scores.brier)]
    expected = [f(time <= 0.7, risk) for f in (metrics.roc_auc_score, metrics.brier_score_loss)]
    assert found == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (lambda rng: rng.normal(size=100), 1),
        (lambda rng: rng.standard_t(4, 100), np.sqrt(2)),
        (lambda rng: rng.lognormal(0, 0.7, 100) - np.exp(0.245), stats.lognorm(0.7).std()),
    ],
    ids=["normal", "t", "log-normal"],
)
def test_the_interval_of_the_rmse_covers_under_heavy_tails(draw, truth):
    rng = np.random.default_rng(0)
    _, low, high = np.transpose([scores.rmse(draw(rng), 0.95) for _ in range(2000)])
    assert 0.93 <= np.mean((low <= truth) & (truth <= high)) <= 0.99


@pytest.mark.parametrize("errors", [[0, 0, 3], [2, -2, 2], [1e-30, 1, 1e30], [0, 1]])
def test_few_or_tied_errors_have_a_finite_interval(errors):
    estimate, low, high = scores.rmse(np.array(errors, float), 0.95)
    assert 0 <= low <= estimate < high < np.inf
