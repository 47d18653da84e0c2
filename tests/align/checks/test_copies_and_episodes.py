"""Patients who have several rows: stacked imputations, and follow-up that is split."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stantl
from stantl.errors import collect_warnings
from stantl.outcomes import Survival
from stantl.outcomes.episodes import predictors_change
from tests.cohorts import COEF, cohort, registry
from tests.helpers import aligned, standard_errors

TERMS = " + ".join(COEF.index)
SOURCE = stantl.Source({"Intercept": -2.3, **COEF}, family="bernoulli")
SHORT = {"family": "cox", "chains": 2, "draws": 500, "seed": 1, "prior": "pcp"}


def imputations(count):
    data, rng = cohort(150, "bernoulli", 0), np.random.default_rng(1)
    gaps = rng.random(150) < 0.2
    return [
        data.assign(marker=data["marker"].mask(gaps, rng.permutation(data["marker"])))
        for _ in range(count)
    ]


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_Imputation_", "Imputation_", "X.imp", "imp"])
def test_stacked_imputations_are_named_with_the_way_to_a_list(name):
    tables = imputations(3)
    data = pd.concat(table.assign(**{name: at + 1}) for at, table in enumerate(tables))
    with pytest.warns(stantl.StantlWarning, match="list of the completed tables") as caught:
        stantl.evaluate(f"y ~ {TERMS}", data, SOURCE)
    advised = eval(str(caught[0].message).rpartition(": ")[2].rstrip("."), {"data": data})
    assert [
        table[tables[0].columns].equals(tables[at]) for at, table in enumerate(advised)
    ] == 3 * [True]
    evaluation = stantl.evaluate(f"y ~ {TERMS}", advised, SOURCE)
    for call in (evaluation.validate, lambda rows: stantl.fit_source(f"y ~ {TERMS}", rows)):
        with pytest.warns(stantl.StantlWarning, match="stacked in one table"):
            call(data)


@pytest.mark.parametrize("count", [2, 5, 20])
def test_stacked_imputations_are_found_without_their_column_and_in_any_order(count):
    data = pd.concat(imputations(count)).sample(frac=1, random_state=0)
    with pytest.warns(stantl.StantlWarning, match=f"sets of {count} exact copies"):
        stantl.evaluate(f"y ~ {TERMS}", data, SOURCE)


@given(st.integers(0, 10**6), st.sampled_from([60, 400, 3000]), st.sampled_from([1, 2, 5, 10]))
def test_rows_that_are_equal_by_chance_are_no_copies(seed, n, step):
    data = cohort(n, "bernoulli", seed).assign(
        age=lambda d: d["age"] // step, imputed=lambda d: d["male"]
    )
    with collect_warnings() as said:
        aligned("y ~ age + male + grade", data, None, "bernoulli")
    assert not said


def patients(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    time, end = rng.exponential(1 / (0.12 * np.exp(0.7 * x))), rng.uniform(3, 7, n)
    found = {"id": range(n), "start": 0.0, "stop": np.minimum(time, end), "event": time < end}
    return pd.DataFrame(found).assign(x=x)


def split(data, cuts):
    """A row for each stretch between a patient's cuts, as R's survSplit gives."""
    pieces = []
    for row, own in zip(data.itertuples(), cuts, strict=False):
        ends = [row.start, *(cut for cut in own if row.start < cut < row.stop), row.stop]
        for at in range(len(ends) - 1):
            event = row.event and at == len(ends) - 2
            pieces.append((row.id, ends[at], ends[at + 1], event, row.x, at))
    return pd.DataFrame(pieces, columns=[*data.columns, "piece"])


RATIO = stantl.as_source({"x": 0.7}, se=0.04, survival={4: np.exp(-0.48)})


@pytest.mark.parametrize("step", [1, -1])
def test_split_follow_up_has_the_scores_of_whole_rows_and_no_warning(step):
    whole = patients(250, 0)
    pieces = split(whole, [range(1, 7)] * 250)[::step]
    expected, found = (
        stantl.evaluate("Surv(start, stop, event) ~ x", rows, RATIO).validate(times=4)
        for rows in (whole, pieces)
    )
    # Means of predictions are weighted for late entry, so they differ within their sampling error.
    assert ((found["estimate"] - expected["estimate"]) / standard_errors(expected)).abs().max() < 1
    slope = found["metric"] == "calibration_slope"
    pd.testing.assert_frame_equal(found[slope], expected[slope], atol=1e-3)


def test_split_person_time_gets_no_warning_but_repeated_counts_do():
    pieces = split(patients(250, 0), [range(1, 7)] * 250).eval("years = stop - start")
    formula = "as.numeric(event) ~ x + offset(log(years))"
    assert len(aligned(formula, pieces, None, "poisson").rows) == len(pieces)
    counts = np.random.default_rng(0).poisson(2, len(pieces))
    with pytest.warns(stantl.StantlWarning, match="runs with the same predictors"):
        aligned(formula, pieces.assign(event=counts), None, "poisson")


def changing(cuts):
    rng = np.random.default_rng(1)
    times = {"years": [range(1, 7)] * 300, "own": rng.uniform(0, 9, (300, 1))}[cuts]
    return split(patients(300, 0), times).eval("x = x + 0.3 * piece")


@pytest.mark.parametrize("cuts", ["years", "own"])
@pytest.mark.parametrize("layout", ["in order", "shuffled", "named", "on the scale of age"])
def test_risks_are_not_scored_where_a_predictor_changes(cuts, layout):
    rows, right = changing(cuts), "x + (1 | id)" if layout == "named" else "x"
    if layout == "on the scale of age":
        rows[["start", "stop"]] += (rows[["id"]] % 3).to_numpy()
    elif layout != "in order":
        rows = rows.sample(frac=1, random_state=0)
    found = stantl.evaluate(f"Surv(start, stop, event) ~ {right}", rows, RATIO)
    with pytest.warns(stantl.StantlWarning, match="where a predictor changes"):
        scores = found.validate(times=4).dropna(subset="estimate")
    assert scores["metric"].tolist() == ["c_index", "calibration_slope"]
    for call in (found.net_benefit, found.plot):
        with pytest.raises(ValueError, match="where a predictor changes"):
            call(times=4)


def test_a_fit_of_changing_predictors_is_validated_and_reported_without_risks(tmp_path):
    fit = stantl.fit("Surv(start, stop, event) ~ x", changing("own"), RATIO, **SHORT)
    with pytest.warns(stantl.StantlWarning, match="where a predictor changes"):
        scores = fit.validate(times=4, against="source").dropna(subset="estimate")
    assert set(scores["metric"]) == {"c_index", "calibration_slope", "calibration_intercept"}
    with pytest.warns(stantl.StantlWarning, match="where a predictor changes"):
        fit.report(path := tmp_path / "report.html")
    assert "where a predictor changes" in (page := path.read_text("utf-8"))
    assert "<img" not in page


@given(
    st.integers(0, 10**6),
    st.sampled_from([40, 300, 2000]),
    st.sampled_from([1, 12, 365, 10**9]),
    st.sampled_from(["time", "entry", "age"]),
)
def test_delayed_entry_is_not_taken_for_split_follow_up(seed, n, per_year, order):
    data = registry(n, seed).sort_values(order)
    y = np.column_stack(
        [np.ceil(data["time"] * per_year), data["event"], data["entry"] * per_year // 1]
    )
    for group in (None, pd.factorize(data["site"])[0]):
        assert not predictors_change(
            data[COEF.index].to_numpy(float), Survival.from_array(y), group
        )


def test_a_time_before_anyone_was_at_risk():
    data = patients(200, 0)
    data[["start", "stop"]] += np.random.default_rng(1).uniform(50, 70, (200, 1))
    formula = "Surv(start, stop, event) ~ x"
    fit = stantl.fit(formula, data, None, **SHORT)
    assert fit.predict(data, times=65)["estimate"].max() < 1
    with pytest.warns(stantl.StantlWarning, match=r"Nobody was yet at risk at time 5: .* is at 5"):
        fit.predict(data, times=[5, 65])
    for source in (stantl.as_source(fit), stantl.fit_source(formula, data, family="cox")):
        assert source.predict(data, times=65)["estimate"].max() < 1
        assert "S0(" in source.equation()
        with pytest.raises(ValueError, match=r"no baseline survival at time 5: .* first entry"):
            source.predict(data, times=5)


def test_the_advice_leaves_out_the_original_rows():
    tables = imputations(2)
    original = tables[0].assign(marker=tables[0]["marker"][30:])
    data = pd.concat([original, *tables], keys=range(3), names=["Imputation_"])
    with collect_warnings() as said:
        stantl.evaluate(f"y ~ {TERMS}", data, SOURCE)
    assert said[-1].endswith("data.groupby('Imputation_') if number != 0].")


def test_a_column_that_only_has_such_a_name_gets_no_warning():
    data = cohort(120, "bernoulli", 0).assign(imp=np.resize([1, 2, 3], 120))
    assert len(aligned(f"y ~ {TERMS}", data, SOURCE, "bernoulli").rows) == 120


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("cuts", [[2], [1, 2, 4]])
def test_a_few_patients_who_switch_treatment_on_a_common_grid_are_found(cuts, shuffled):
    whole = patients(300, 0).assign(stop=lambda d: np.ceil(d["stop"] * 100) / 100, x=0.0)
    rows = split(whole.eval("x = id % 2"), [cuts] * 300)
    rows = rows.sample(frac=1, random_state=0) if shuffled else rows
    y = Survival.from_array(rows[["stop", "event", "start"]].to_numpy(float))
    switched = rows["x"].mask((rows["id"] % 10 == 0) & (rows["start"] >= 2), 1)
    found = [predictors_change(x.to_frame().to_numpy(), y, None) for x in (rows["x"], switched)]
    assert found == [False, True]
