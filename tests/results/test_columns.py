"""What a fit knows of its data's columns: absurd new values, and the order of its rows."""

import json

import numpy as np
import pandas as pd
import pytest

import stantl
from tests.cohorts import cohort, with_gaps
from tests.helpers import quick

SHORT = {"family": "bernoulli", "chains": 2, "draws": 500, "seed": 1, "prior": "pcp"}


def copies(fit, folder):
    """The fit, the fit from its file, and the fit from a file of an earlier release."""
    fit.save(path := folder / "fit.json")
    loaded, content = stantl.load(path), json.loads(path.read_text())
    del content["columns"]
    path.write_text(json.dumps(content))
    return fit, loaded, stantl.load(path)


@pytest.mark.parametrize("term", ["age", "log(age)", "ns(age, 2)", "age:male", "I(age > 60)"])
def test_a_value_far_outside_the_fitted_rows_is_named(term, tmp_path):
    fits = copies(quick(f"y ~ {term} + marker", cohort(80, "gaussian", 0), None), tmp_path)
    new = cohort(300, "gaussian", 1).rename(lambda at: f"p{at}")
    for fit in fits[: 2 + (term == "age")]:
        assert fit.predict(new)["estimate"].notna().all()
        with pytest.warns(stantl.StantlWarning, match="'age' is 450 at index p7, far outside"):
            fit.predict(new.assign(age=new["age"].mask(new.index == "p7", 450)))


def test_codes_for_missing_values_are_far_outside_too():
    data = cohort(80, "gaussian", 0)
    fit = quick("y ~ .", with_gaps(data, 0), None, impute=2)
    new = data[:5].assign(age=[60, -999, np.nan, -999, 70], male=[0, 1, 99, 0, 1])
    with pytest.warns(stantl.StantlWarning, match="at index .*So are values of") as caught:
        fit.predict(new)
    assert "'age'" in str(caught[0].message) and "'male'" in str(caught[0].message)


@pytest.fixture(scope="module")
def orders():
    data = cohort(200, "bernoulli", 0)
    return [data.sort_values(["y", key], ignore_index=True) for key in ("marker", "age")]


@pytest.mark.parametrize("right", ["age", "log(age)", "grade"])
def test_fits_of_rows_in_other_orders_are_not_paired(right, orders, tmp_path):
    full = stantl.fit("y ~ age + marker", orders[0], None, **SHORT)
    same, other = (stantl.fit(f"y ~ {right}", data, None, **SHORT) for data in orders)
    assert "difference" in set(full.validate(against=same)["model"])
    for rival in copies(other, tmp_path)[: 2 + (right == "age")]:
        with pytest.raises(ValueError, match="different orders"):
            full.validate(against=rival)
        with pytest.raises(ValueError, match="different orders"):
            stantl.compare({"full": full, "rival": rival})


def test_the_same_rows_with_other_columns_are_paired(orders):
    data = orders[0].assign(patient=np.random.default_rng(0).permutation(200) * 7)
    changed = data.assign(age=data["age"].to_numpy()[::-1], grade=data["grade"].astype("category"))
    fits = {name: stantl.fit("y ~ age", d, None, **SHORT) for name, d in enumerate((data, changed))}
    assert len(stantl.compare(fits)) == 2


def test_sorted_rows_that_share_no_column_get_a_warning(orders):
    fits = {x: stantl.fit("y ~ .", orders[0][["y", x]], None, **SHORT) for x in ("age", "grade")}
    with pytest.warns(stantl.StantlWarning, match="nothing shows that they are the same rows"):
        assert isinstance(stantl.compare(fits), pd.DataFrame)
