"""Levels and terms that differ between source and target."""

import numpy as np
import pandas as pd
import pytest

import stantl
from stantl.api.fit import result_of
from tests import warned
from tests.helpers import predictions, quick
from tests.warned import tolerating

FORMULA = "y ~ x + z + g + b"
Warned = stantl.StantlWarning


def as_table(source):
    return source.summary().replace({"term": {"g[T.b]": "gb", "g[T.c]": "gc"}})


@pytest.mark.parametrize("form", [lambda source: source, as_table])
@pytest.mark.parametrize("absent", ["a", "c"])
def test_a_level_without_target_rows_keeps_the_sources_coding(big, small, form, absent):
    fit = quick(FORMULA, small[small["g"] != absent], form(stantl.fit_source(FORMULA, big)))
    np.testing.assert_allclose(fit.coef[["g[T.b]", "g[T.c]"]], [2, -3], atol=0.4)
    unseen = small[small["g"] == absent]
    if form is as_table and absent == "a":
        with pytest.raises(ValueError, match=r"baseline=\{'g': 'a'\}"):
            fit.predict(unseen)
    else:
        assert abs(np.mean(unseen["y"] - predictions(fit, unseen))) < 0.8


def test_another_reference_level_follows_the_source(big, small):
    source = stantl.fit_source("y ~ x + relevel(g, ref='c')", big)
    fit = quick("y ~ x + g", small, source)
    assert list(fit.coef.index[2:]) == ["g[T.a]", "g[T.b]"]
    np.testing.assert_allclose(fit.summary()["source"], source.coef)


def test_an_unnamed_baseline_among_several_must_be_named(big, small):
    table = as_table(stantl.fit_source(FORMULA, big[big["g"] != "c"]))
    with pytest.raises(ValueError, match=r"'a', 'c'.*baseline="):
        quick(FORMULA, small, table)
    with pytest.warns(Warned, match="never saw the level 'c'"):
        fit = quick(FORMULA, small, stantl.as_source(table, baseline={"g": "a"}))
    assert fit.coef["g[T.c]"] == pytest.approx(-3, abs=0.7)


def test_a_new_level_is_learned_and_an_unseen_one_refused(big, small):
    with pytest.warns(Warned, match="never saw the level 'c'"):
        fit = quick(FORMULA, small, stantl.fit_source(FORMULA, big[big["g"] != "c"]))
    row = fit.summary().set_index("term").loc["g[T.c]"]
    assert abs(row["estimate"] + 3) < 4 * row["std_error"] < 3
    assert np.isnan(row["source"])
    with pytest.raises(ValueError, match="level 'zebra'"):
        fit.predict(small.assign(g="zebra"))


def test_levels_that_differ_only_in_case_are_refused(big, small):
    with pytest.raises(ValueError, match="Spell them alike"):
        quick(FORMULA, small.assign(g=small["g"].str.upper()), stantl.fit_source(FORMULA, big))


def test_a_term_that_the_source_lacks_must_be_declared(big, small):
    source = stantl.fit_source("y ~ x + g + b", big)
    with pytest.raises(ValueError, match=r"no term 'xx'.*nearest.*'x'.*new_terms"):
        quick("y ~ xx + g + b", small.rename(columns={"x": "xx"}), source)
    fit = quick(FORMULA, small, source, new_terms=["z"])
    assert fit.coef["z"] == pytest.approx(-1, abs=0.35)
    assert fit.matches().set_index("term").loc["z", "match"] == "new term"


def test_an_omitted_term_gives_the_sources_reduced_fit(big, small):
    big["z"] += big["x"]
    full, reduced = stantl.fit_source(FORMULA, big), stantl.fit_source("y ~ x + g + b", big)
    with pytest.warns(Warned, match="leaves out 'z'"):
        fit = quick("y ~ x + g + b", small, full)
    np.testing.assert_allclose(fit.summary()["source"], reduced.coef)
    np.testing.assert_allclose(fit.coef, quick("y ~ x + g + b", small, reduced).coef)
    with pytest.raises(ValueError, match=r"leaves out 'z'.*covariance"):
        quick("y ~ x + g + b", small, full.summary())


@pytest.mark.parametrize("term", ["scale(x)", "center(x)", "poly(x, 2)", "bs(x, df=4)", "ns(x, 3)"])
def test_transforms_use_the_sources_constants(big, small, term, tmp_path):
    source = stantl.fit_source(f"y ~ {term}", big)
    source.save(tmp_path / "s.json")
    fit = quick(f"y ~ {term}", small[small["x"] > 3], tmp_path / "s.json")
    columns = result_of(fit).rows.design.matrix(result_of(fit).rows.design.cases(big))
    np.testing.assert_allclose(np.linalg.lstsq(columns, big["y"])[0], source.coef)
    np.testing.assert_allclose(predictions(fit, big[:2]), columns[:2] @ fit.coef)
    with pytest.raises(ValueError, match="constants"):
        quick(f"y ~ {term}", small, source.summary())


def test_another_response_warns(big, small):
    with pytest.warns(Warned, match=r"'log\(y \+ 20\)' here but 'y'"):
        quick("log(y + 20) ~ x", small, stantl.fit_source("y ~ x", big))


def test_two_possible_readings_are_refused(small):
    data = small.assign(gb=small["z"])
    with pytest.raises(ValueError, match="'gb' could be"):
        quick("y ~ g + gb", data, stantl.Source({"gb": 1.0, "gc": 1.0}, se=0.1))


def test_many_rare_levels_and_a_rank_deficient_source():
    rng = np.random.default_rng(0)
    shares = np.array([60, 25, 8, 4, 2, 1]) / 100
    data = pd.DataFrame({f"f{j}": rng.choice(list("abcdef"), 1200, p=shares) for j in range(12)})
    data["twin"] = np.where(data["f0"] == "b", "yes", "no")
    data["y"] = (data == "b").sum(axis=1) + 0.5 * rng.normal(size=1200)
    data.loc[1000:1002, "f1"] = "new"
    fit = tolerating(stantl.fit, warned.NEW_LEVEL)(
        "y ~ .",
        data[1000:1040],
        stantl.fit_source("y ~ .", data[:1000]),
        chains=2,
        seed=1,
    )
    assert np.mean((predictions(fit, data[1040:]) - data["y"][1040:]) ** 2) < 0.35
