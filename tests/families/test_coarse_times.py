"""Cox fits to times that were recorded at visits, and to events at time 0."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import stantl
from stantl.api.fit import result_of
from stantl.families import hazard
from stantl.outcomes import Survival
from stantl.outcomes.survival import kaplan_meier
from tests import warned
from tests.cohorts import COEF, cohort
from tests.helpers import FAMILIES
from tests.warned import tolerating

FORMULA = "Surv(time, event) ~ ."
SOURCE = stantl.Source(COEF, se=COEF.abs() / 10, family="cox")
VISITS = np.array([0.25, 0.5, 1, 2, 5, 9])
RECORDINGS = {
    "years": lambda d: np.ceil(d["time"]),
    "completed years": lambda d: np.floor(d["time"]),
    "visits": lambda d: VISITS[np.searchsorted(VISITS, d["time"])],
    "quarters": lambda d: np.ceil(4 * d["time"]),
    "only events at visits": lambda d: np.where(d["event"], np.ceil(d["time"]), d["time"]),
    "exact but for day 0": lambda d: d["time"].where(d["time"] > 0.8, 0),
    "exact but for day 1": lambda d: d["time"].clip(0.8),
    "differences of dates": lambda d: (np.ceil(d["time"]) + d["marker"]) - d["marker"],
}


def recorded(name, n=300, seed=0):
    data = cohort(n, "cox", seed)
    return data.assign(time=RECORDINGS[name](data))


def fit(data, source=SOURCE, **options):
    options = {"family": "cox", "prior": "pcp", "chains": 2, "draws": 400, "seed": 1} | options
    return stantl.fit(FORMULA, data, source, **options)


@pytest.mark.parametrize("name", RECORDINGS)
@pytest.mark.slow
@pytest.mark.newest
def test_survival_agrees_with_kaplan_meier_at_the_recorded_times(name):
    data = recorded(name)
    times, shares = kaplan_meier(*data[["time", "event"]].round(9).to_numpy(float).T)
    found = (result := fit(data)).predict(data, None, times=times[1:]).groupby("time")["estimate"]
    recorded_events = np.isin(times[1:], data.query("event == 1")["time"].round(9))
    early = times[1:] <= data["time"].quantile(0.9)
    gaps = np.abs(found.mean() - shares[1:])[recorded_events & early]
    assert gaps.iloc[0] < 0.015
    assert gaps.max() < (0.03 if len(gaps) < 15 else 0.045)  # Kaplan–Meier's own noise
    table = tolerating(result.validate, warned.NO_BASELINE, warned.HIGH_K)().set_index(
        ["model", "metric"]
    )["estimate"]
    assert abs(table["transfer", "calibration_intercept"]) < 0.03


@pytest.mark.slow
@pytest.mark.newest
def test_the_posterior_equals_a_dense_grid():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(0, 2, 40)})
    years = np.ceil(rng.exponential(np.exp(-data["x"])))
    data = data.assign(time=years.clip(None, 2), event=years <= 2)
    source = stantl.Source({"x": 0.5}, se=0.4, family="cox")
    found = fit(data, source, prior=stantl.PCP(tau=0.3), draws=4000)
    # The hazards of the two years are exp(level + slope x) share / exposure.
    axes = np.linspace(-1.5, 2.5, 60), np.linspace(-2.5, 2, 60), np.linspace(0.01, 0.99, 60)
    slope, level, share = (axis.reshape(-1, 1) for axis in np.meshgrid(*axes))
    (x, time, event), exposure = data.to_numpy(float).T, result_of(found).constants["exposure"]
    first, second = np.exp(level + slope * x) * [share, 1 - share] / exposure[:, None, None]
    first, second = (h / result_of(found).constants["pace"] for h in (first, second))
    last = np.where(time == 1, first, second)
    rows = -first * (time == 2) + np.where(event, np.log1p(-np.exp(-last)), -last)
    prior = -((slope - 0.5) ** 2) / 2 / 0.5**2 - np.log(share * (1 - share)) / 2
    weights = special.softmax(rows.sum(axis=1) + prior[:, 0])
    mean = weights @ slope[:, 0]
    assert found.coef["x"] == pytest.approx(mean, abs=0.02)
    sd = np.sqrt(weights @ (slope[:, 0] - mean) ** 2)
    assert found.summary()["std_error"][0] == pytest.approx(sd, rel=0.04)
    surviving = found.predict({"x": [0]}, times=1)["estimate"][0]
    assert surviving == pytest.approx(weights @ np.exp(-first[:, x.argmin()]), abs=0.006)


@pytest.mark.parametrize("name", ["years", "completed years", "quarters"])
def test_the_probabilities_of_every_outcome_sum_to_one(name):
    y, family = recorded(name, 2000)[["time", "event"]].to_numpy(float), FAMILIES["cox"]
    y = Survival.from_array(y[y[:, 0] <= np.quantile(y[:, 0], 0.8)])
    own = dict(family.constants(y))
    own["baseline"] = np.random.default_rng(0).dirichlet(np.ones(len(own["exposure"])))
    outcomes = Survival.from_array(
        np.array([*((end, 1) for end in own["ends"]), (own["ends"][-1], 0)])
    )
    eta = np.full(len(outcomes), 0.4)
    chances = np.exp(family.log_density(outcomes, eta, own))
    assert chances.sum() == pytest.approx(1)
    assert chances @ family.working(outcomes, eta, own)[0] == pytest.approx(0, abs=1e-9)
    draws = {**own, "baseline": own["baseline"][None]}
    copies = family.simulate(
        np.random.default_rng(0), y[[0] * 20_000], np.full((1, 20_000), 0.4), draws
    )
    np.testing.assert_allclose(
        np.unique(copies, return_counts=True)[1] / 20_000, chances, atol=0.01
    )


def test_exact_times_have_no_intervals():
    y = Survival.from_array(cohort(200, "cox", 0)[["time", "event"]].to_numpy())
    assert set(hazard.basis_for(y)) == {*hazard.SPLINES}


def test_one_visit_is_enough():
    data = cohort(100, "cox", 0).assign(time=30.0, event=lambda d: d.index % 4 == 0)
    assert fit(data).predict(data, times=30)["estimate"].mean() == pytest.approx(0.75, abs=0.03)


def test_a_coarse_fit_is_saved_in_the_third_version(tmp_path):
    data = recorded("completed years", 80)
    (result := fit(data)).save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["version"] == 3
    pd.testing.assert_frame_equal(
        *(
            tolerating(one.validate, warned.NO_BASELINE, warned.HIGH_K)(times=2)
            for one in (stantl.load(path), result)
        )
    )


@pytest.mark.slow
@pytest.mark.cmdstan
def test_the_engines_agree():
    data = recorded("completed years", 100)
    one, other = (
        fit(data, prior="horseshoe", engine=engine, draws=2000).predict(data, times=[0, 2])
        for engine in ("cmdstan", "embedded")
    )
    np.testing.assert_allclose(one["estimate"], other["estimate"], atol=0.01)
