import numpy as np
import pandas as pd
import pytest

import stantl
from tests import warned
from tests.helpers import rows

NEW = pd.DataFrame({"x0": [0.0, 1.2, -0.7], "start": [0.0, 0.2, 0.5]})


@pytest.fixture(scope="module")
def fit():
    data, fitting = rows(600, [0.5], 0, family="cox"), warned.tolerating(stantl.fit)
    return fitting("Surv(time, event) ~ x0", data, None, family="cox", engine="embedded", seed=1)


def test_a_sources_risk_from_a_later_time_has_its_closed_form():
    source = stantl.as_source(
        {"x0": 0.5}, se={"x0": 0.1}, family="cox", survival={0.2: 0.9, 0.5: 0.8, 1: 0.6}
    )
    found = source.predict(NEW, times=1, after="start", scale="risk")["estimate"]
    np.testing.assert_allclose(found, 1 - (0.6 / np.array([1, 0.9, 0.8])) ** np.exp(NEW["x0"] / 2))
    with pytest.raises(stantl.StantlError, match="after= needs the baseline then too"):
        source.predict(NEW, times=1, after=0.3)


def test_risk_is_one_less_survival_with_the_intervals_ends_swapped(fit):
    risk, surviving = (fit.predict(NEW, times=[0.5, 1], scale=s) for s in ("risk", "response"))
    np.testing.assert_allclose(
        risk[["estimate", "conf_low", "conf_high"]],
        1 - surviving[["estimate", "conf_high", "conf_low"]],
    )


def test_survival_from_a_later_time_is_a_ratio_of_survivals(fit):
    found = fit.predict(NEW, times=0.8, after="start")["estimate"]
    until = [fit.predict(NEW[at : at + 1], times=t) for at, t in enumerate(NEW["start"])]
    expected = fit.predict(NEW, times=0.8)["estimate"] / pd.concat(until)["estimate"]
    np.testing.assert_allclose(found, expected, atol=0.005)  # a ratio of means, not a mean ratio
    np.testing.assert_allclose(fit.predict(NEW, times=0.5, after=0.5)["estimate"], 1)


def test_a_row_without_a_start_gets_no_prediction(fit):
    found = fit.predict(NEW.assign(start=[0.1, np.nan, 0.1]), times=0.8, after="start")
    assert found["estimate"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": 0.3, "after": "start"}, "times= is not counted from after="),
        ({"times": 1, "after": -1}, "at least 0"),
        ({"times": 1, "after": [0.1, 0.2]}, "one time"),
        ({"times": 1, "after": "begin"}, "begin"),
        ({"after": 0.1}, "times="),
        ({"after": 0.1, "scale": "link"}, "does not depend on time"),
    ],
)
def test_a_bad_start_is_refused(options, message, fit):
    for model in (fit, stantl.as_source(fit)):
        with pytest.raises(stantl.StantlError, match=message):
            model.predict(NEW, **options)


def test_only_events_have_a_risk(fitted, small):
    for options in ({"scale": "risk"}, {"after": 1}):
        with pytest.raises(stantl.StantlError, match="is 'gaussian'"):
            fitted.predict(small, **options)
