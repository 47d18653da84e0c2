"""What a fitted object holds beside its coefficients."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import stantl
from tests.cohorts import COEF, cohort, registry

TERMS = " + ".join(COEF.index)


def by_lifelines(data, **options):
    fitter = pytest.importorskip("lifelines").CoxPHFitter()
    return fitter.fit(data, "time", "event", formula=TERMS, **options)


def test_lifelines_baseline_is_not_used_with_delayed_entry(tmp_path):
    data = registry(300, 0, strata=False)
    source = stantl.as_source(by_lifelines(data, entry_col="entry"))
    source.save(tmp_path / "source.json")
    for same in (source, stantl.load(tmp_path / "source.json")):
        assert "ignores the delayed entry" in repr(same)
        with pytest.raises(ValueError, match="ignores the delayed entry"):
            same.predict(data, times=5)
        with pytest.warns(stantl.StantlWarning, match="ignores the delayed entry"):
            table = stantl.evaluate("Surv(entry, time, event) ~ source()", data, same).validate(
                times=5
            )
        scores = table.set_index("metric")["estimate"]
        assert np.isnan(scores["o_e"]) and scores["calibration_slope"] == pytest.approx(1, abs=1e-3)
    given = stantl.as_source(source, survival={5: 0.9})
    assert given.predict(data[:1].assign(**dict.fromkeys(COEF.index, 0)), times=5).iloc[0, 1] == 0.9


@pytest.mark.parametrize("strata", ["site", "code", ["site", "old"]])
def test_lifelines_strata_are_the_sources(strata):
    data = registry(900, 0, delayed=False)
    data = data.assign(code=data["site"].str.len() * 1.0, old=data["age"] > 62)
    model, written = by_lifelines(data, strata=strata), ", ".join(np.ravel(strata))
    found, expected = (
        stantl.evaluate(f"Surv(time, event) ~ {right}", data, model).validate(times=1)
        for right in ("source()", f"{TERMS} + strata({written})")
    )
    np.testing.assert_allclose(found["estimate"], expected["estimate"])
    assert found["estimate"].notna().all()
    theirs = model.predict_survival_function(data, times=[1.0]).iloc[0][data.index]
    ours = stantl.as_source(model).predict(data, times=1)["estimate"]
    np.testing.assert_allclose(ours, theirs, atol=0.03)  # lifelines interpolates between its steps


def test_lifelines_strata_are_known_beside_delayed_entry(tmp_path):
    data = registry(300, 0)
    stantl.as_source(by_lifelines(data, strata="site", entry_col="entry")).save(tmp_path / "s.json")
    found = stantl.evaluate("Surv(entry, time, event) ~ source()", data, tmp_path / "s.json")
    with pytest.warns(stantl.StantlWarning, match="ignores the delayed entry"):
        scores = found.validate().set_index("metric")["estimate"]
    assert scores["calibration_slope"] == pytest.approx(1, abs=1e-3)


def test_strata_that_a_source_cannot_hand_on_get_a_warning():
    data = registry(300, 0)
    model = smf.phreg(f"time ~ {TERMS}", data, status="event", strata="site").fit()
    with pytest.warns(stantl.StantlWarning, match="fitted within strata"):
        stantl.evaluate("Surv(time, event) ~ source()", data, model)
    assert "strata" in repr(
        stantl.evaluate("Surv(time, event) ~ source() + strata(site)", data, model)
    )


@pytest.mark.parametrize("given", [None, "exposure", "offset"])
@pytest.mark.parametrize("kind", ["glm", "poisson"])
def test_an_offset_is_known_after_remove_data(kind, given):
    data = cohort(300, "poisson", 0).assign(years=lambda d: 1 + d.index % 2 / 10)
    options = {given: data["years"]} if given else {}
    family = {"family": sm.families.Poisson()} if kind == "glm" else {}
    result = getattr(smf, kind)(f"y ~ {TERMS}", data, **options, **family).fit(disp=0)
    expected = result.predict()
    result.remove_data()
    source = stantl.as_source(result)
    np.testing.assert_allclose(source.predict(data.assign(**options))["estimate"], expected)
    if given:
        with pytest.raises(ValueError, match=f"adds the offset .* need the column '{given}'"):
            source.predict(data)
    same, other = [f"y ~ {TERMS}", f"y ~ {TERMS} + offset(log(years))"][:: -1 if given else 1]
    assert "poisson" in repr(stantl.evaluate(same, data, result))
    with pytest.warns(stantl.StantlWarning, match=f"has {'no' if given else 'an'} offset"):
        stantl.evaluate(other, data, result)
