"""An answer must not depend on what does not matter, in any family or result."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot

import stantl
from stantl.models.regression.latent import Latent
from stantl.models.regression.linear import Linear
from stantl.models.regression.setup import set_up
from tests import warned
from tests.cohorts import cohort
from tests.helpers import FAMILIES, formula_for, plan_for
from tests.warned import tolerating

TERMS = ["age", "male", "grade", "marker"]
FORMS = ["whole", "table", "none"]


class Study:
    """A source's rows, a target's, and new ones, with the factors that undo a change of units."""

    def __init__(self, family, seed=0, n=90):
        self.family, self.terms, self.units, self.time = family, TERMS, pd.Series(1.0, TERMS), 1
        self.frames = [
            cohort(size, family, 3 * seed + at, change).assign(exposure=np.arange(size) % 3 / 5)
            for at, (size, change) in enumerate([(600, 0), (n, 0.5), (150, 0.5)])
        ]

    @property
    def formula(self):
        return formula_for(self.family, " + ".join([*self.terms, "offset(exposure)"]))

    def source(self, form):
        whole = tolerating(stantl.fit_source, warned.FALSE_ALARMS)(
            self.formula, self.frames[0], family=self.family
        )
        return {"whole": whole, "table": stantl.Source(whole.coef, se=whole.se), "none": None}[form]

    def assign(self, **columns):
        self.frames = [frame.assign(**columns) for frame in self.frames]


def order(study):
    study.terms = study.terms[::-1]
    study.frames = [frame.sample(frac=1, random_state=1).iloc[:, ::-1] for frame in study.frames]


def origin_and_scale(study):
    study.assign(
        age=lambda d: 2020 - d["age"],
        marker=lambda d: d["marker"] * 1e4,
        male=lambda d: d["male"] + 1,
    )
    study.units = pd.Series([-1, 1, 1, 1e4], TERMS)


def offset(study):
    study.assign(exposure=lambda d: d["exposure"] + 12)


def unit_of_time(study):
    study.assign(time=lambda d: d["time"] * 365.25)
    study.time = 365.25


def single_rows(study):
    study.family = "bernoulli"
    study.frames = [
        pd.concat(
            frame.loc[frame.index.repeat(frame[c])].assign(y=c == "yes") for c in ("yes", "no")
        )
        for frame in study.frames
    ]


CASES = [(family, change) for family in FAMILIES for change in (order, origin_and_scale, offset)]
CASES += [("cox", unit_of_time), ("binomial", single_rows)]
each_case = pytest.mark.parametrize(
    ("family", "change"), CASES, ids=lambda case: getattr(case, "__name__", case)
)


def before_sampling(study, form):
    """What decides the posterior of the slopes, on scaled columns, by term."""
    data, family = study.frames[1], FAMILIES[study.family]
    source = study.source(form)
    plan = plan_for(study.formula, data, source, family=study.family)
    target = tolerating(plan.target, "reads as yes or no", warned.FALSE_ALARMS)(data)
    spec = plan.specification(target)
    model = (Linear if family.conjugate else Latent)(set_up(target.rows, spec, ratio_scale=True))
    stan, units = model.stan_data({"support"}), study.units[study.terms].to_numpy()
    table = {name: stan[name] for name in ("unit", "information", "support")}
    table["scale"] = spec.basis.scale[1:] / np.abs(units)
    table["pilot"] = model.pilot.coef * np.sign(units)
    table["error"] = np.linalg.norm(model.prior.root[1:], axis=1)
    return pd.DataFrame(table, study.terms).sort_index()


@each_case
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), form=st.sampled_from(FORMS), n=st.sampled_from([25, 90]))
def test_the_model_that_is_sampled(family, change, seed, form, n):
    plain, other = Study(family, seed, n), Study(family, seed, n)
    change(other)
    one, two = before_sampling(plain, form), before_sampling(other, form)
    # The pilot stops within a tolerance, and grouped rows start it from another point.
    slack = 0.03 if change is single_rows else 2e-3
    pd.testing.assert_frame_equal(one, two, rtol=slack, atol=slack / 2)


def results(study):
    """Every result, in the original units. Plots give the points of their lines."""
    _, data, new = study.frames
    options = {"family": study.family, "seed": 1, "chains": 2, "draws": 3000}
    fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
        study.formula, data, study.source("whole"), **options
    )
    times = {"times": 3 * study.time} if study.family == "cox" else {}
    table = fit.summary().set_index("term").loc[TERMS]
    found = {
        "slopes": table["estimate"] * study.units,
        "sd": table["std_error"] * study.units.abs(),
    }
    first = new[~new.index.duplicated()].sort_index()
    found["predict"] = fit.predict(first, "confidence", **times).to_numpy()[:, -3:]
    found["new"] = tolerating(fit.validate, warned.HIGH_K, warned.FALSE_ALARMS)(new, **times)[
        "estimate"
    ]
    found["left out"] = tolerating(fit.validate, warned.HIGH_K, warned.FALSE_ALARMS)(**times)[
        "estimate"
    ]
    # An event's density is per unit of time.
    per_time = np.log(study.time) * data["event"].mean() if times else 0
    found["elpd"] = (
        tolerating(fit.loo, warned.HIGH_K, warned.FALSE_ALARMS)()["elpd"] / len(data) + per_time
    )
    found["calibration"] = (
        tolerating(fit.plot, warned.HIGH_K, warned.FALSE_ALARMS)("calibration", **times)
        .lines[-2]
        .get_xydata()
    )
    found["ppc"] = np.quantile(fit.plot("ppc").lines[-1].get_ydata(), [0.25, 0.5, 0.75])
    if times:
        lines = fit.plot("survival").lines
        found["survival"] = [np.interp(times["times"], *line.get_data()) for line in lines]
    pyplot.close("all")
    return found


@cache
def plain_results(family):
    return results(Study(family))


@pytest.mark.slow
@each_case
def test_every_result(family, change):
    change(other := Study(family))
    one, two = plain_results(family), results(other)
    np.testing.assert_allclose((one["slopes"] - two["slopes"]) / one["sd"], 0, atol=0.12)
    np.testing.assert_allclose(one["sd"], two["sd"], rtol=0.12)
    # In widths of the interval, whose ends have far more Monte Carlo error than its mean.
    gaps = (one["predict"] - two["predict"]) / np.ptp(one["predict"], axis=1, keepdims=True)
    assert (np.abs(gaps).max(axis=0) < [0.04, 0.15, 0.15]).all()
    # A group is left out whole, so those results are not the same as for its single rows.
    left_out = ("left out", "elpd", "calibration") if change is single_rows else ()
    for name in one.keys() - {"slopes", "sd", "predict", *left_out}:
        # One row that moves between groups shifts their means.
        slack = 0.1 if name in ("calibration", "ppc") else 0.03
        np.testing.assert_allclose(one[name], two[name], rtol=slack, atol=slack, err_msg=name)
