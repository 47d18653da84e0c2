"""What each type of outcome says of itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stantl
from stantl.outcomes import Survival, Trials, YesNo
from tests.cohorts import cohort, registry
from tests.helpers import FAMILIES, aligned, formula_for


@pytest.mark.parametrize("family", FAMILIES)
def test_an_outcome_survives_its_array_and_any_choice_of_rows(family):
    data = cohort(40, family, 0)
    y, some = aligned(formula_for(family), data, None, family).rows.y, np.array([7, 3, 3, 30])
    assert type(y) is FAMILIES[family].outcome
    assert type(y).from_array(y.as_array()).equals(y)
    np.testing.assert_array_equal(y[some].as_array(), y.as_array()[some])
    assert not y[::-1].equals(y)


@given(st.integers(0, 10**6))
def test_nelson_aalens_hazards_add_up_to_each_stratums_events(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 4, 30)
    time, event = entry + rng.integers(1, 5, 30), 1.0 * (rng.random(30) < 0.6)
    y = Survival.of(time, event, entry, rng.integers(0, 3, 30))
    expected = np.bincount(y.stratum, y.event)
    np.testing.assert_allclose(np.bincount(y.stratum, y.nelson_aalen()), expected)


def test_strata_do_not_make_other_observations_but_entry_does():
    y = Survival.from_array(registry(50, 0)[["time", "event", "entry"]].to_numpy(float))
    assert y.with_strata(np.arange(len(y)) % 2).equals(y)
    assert not Survival.of(y.time, y.event).equals(y)


def test_single_trials_are_yes_no_rows():
    events = np.array([1.0, 0, 0])
    assert Trials(events, 1 - events).equals(YesNo(events))
    assert Trials(events, 1 - events).tallies() == {"events": 1, "non-events": 2}


def test_weights_follow_their_rows_and_are_not_trials():
    rows = aligned(formula_for("binomial"), cohort(20, "binomial", 0), None, "binomial").rows
    some = replace(rows, y=replace(rows.y, weights=np.arange(20.0))).take(np.array([5, 2]))
    assert some.y.weights.tolist() == [5, 2]
    np.testing.assert_array_equal(some.y.counts, rows.counts[[5, 2]])


def test_a_fit_with_one_stratum_is_saved_with_it(tmp_path):
    data = cohort(80, "cox", 0).assign(site="north")
    formula = "Surv(time, event) ~ age + strata(site)"
    fit = stantl.fit(formula, data, None, family="cox", chains=1, seed=1)
    fit.save(tmp_path / "fit.json")
    loaded = stantl.load(tmp_path / "fit.json")
    assert loaded.predict(data[:3], times=1).equals(fit.predict(data[:3], times=1))
