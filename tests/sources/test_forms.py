"""Every form of source= means the same thing."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn import linear_model

import stantl
from stantl.api.fit import result_of
from tests.helpers import assert_same_posterior, predictions, quick, rows

FORMULA = "y ~ x + z + g + b"
NAMES = {
    "R": ["(Intercept)", "x", "z", "gb", "gc", "bTRUE"],
    "patsy": ["Intercept", "x", "z", "C(g)[T.b]", "g[T.c]", "b[T.True]"],
    "scikit-learn": ["intercept_", "x", "z", "g_b", "g_c", "b_True"],
}


def dummies(data):
    return pd.get_dummies(data.drop(columns="y"), drop_first=True).astype(float)


def with_covariance(form, big, folder):
    est = stantl.fit_source(FORMULA, big)
    if form in NAMES:
        names = NAMES[form]
        cov = pd.DataFrame(est.cov.to_numpy(), names, names).iloc[::-1, [2, 0, 1, 5, 4, 3]]
        return stantl.Source(dict(zip(names, est.coef, strict=True)), cov, sigma=est.sigma)
    est.save(folder / "source.json")
    est.summary().to_csv(folder / "table.csv", index=False)
    est.cov.to_csv(folder / "cov.csv")
    return {
        "path": lambda: folder / "source.json",
        "text path": lambda: str(folder / "source.json"),
        "ols": lambda: smf.ols(FORMULA, big).fit(),
        "wls": lambda: smf.wls(FORMULA, big, weights=np.ones(len(big))).fit(),
        "glm": lambda: smf.glm(FORMULA, big).fit(),
        "ols on dummies": lambda: sm.OLS(big["y"], sm.add_constant(dummies(big))).fit(),
        "arrays": lambda: stantl.Source(est.coef.to_numpy(), est.cov.to_numpy()),
        "csv": lambda: stantl.as_source(folder / "table.csv", cov=folder / "cov.csv"),
    }[form]()


@pytest.mark.parametrize(
    "form", [*NAMES, "path", "text path", "ols", "wls", "glm", "ols on dummies", "arrays", "csv"]
)
def test_forms_with_a_covariance_give_the_same_posterior(form, big, small, tmp_path):
    expected = quick(FORMULA, small, stantl.fit_source(FORMULA, big))
    source = with_covariance(form, big, tmp_path)
    if form == "arrays":
        with pytest.warns(stantl.StantlWarning, match="no names"):
            found = quick(FORMULA, small, source)
    else:
        found = quick(FORMULA, small, source)
    assert_same_posterior(expected, found, within=0.15)
    np.testing.assert_allclose(found.coef, expected.coef, atol=0.003)


def test_standard_errors_alone_give_nearly_the_same_predictions(big, small):
    est = stantl.fit_source(FORMULA, big)
    expected = predictions(stantl.fit(FORMULA, small, est, seed=1), small)
    for source in (est.summary(), stantl.Source(est.coef, se=est.se)):
        np.testing.assert_allclose(
            predictions(stantl.fit(FORMULA, small, source, seed=1), small), expected, atol=0.08
        )


def test_scikit_learn_is_taken_as_exact(big, small):
    model = linear_model.LinearRegression().fit(dummies(big), big["y"])
    with pytest.warns(stantl.StantlWarning, match="exact"):
        fit = quick(FORMULA, small, model)
    np.testing.assert_allclose(fit.summary()["source"], stantl.fit_source(FORMULA, big).coef)


def test_statas_names(big, small):
    big, small = (d.assign(k=d["g"].map({"a": 1, "b": 2, "c": 3})) for d in (big, small))
    formula = "y ~ x + I(x^2) + factor(k) + b"
    est = stantl.fit_source(formula, big)
    table = pd.DataFrame(
        {
            "var": ["_cons", "x", "c.x#c.x", "2.k", "3.k", "1.b", "1b.k", "0b.b"],
            "coef": [*est.coef, 0, 0],
            "stderr": [*est.se, 0, 0],
            "N": 600,
        }
    )
    np.testing.assert_allclose(quick(formula, small, table).summary()["source"], est.coef)
    assert stantl.as_source(table).n == 600


@pytest.mark.parametrize(
    "term",
    ["center(x)", "standardize(x)", "bs(x, df=4)", "cr(x, df=3) - 1", "np.log(x)", "I(x ** 2)"],
)
def test_patsy_transforms_keep_their_constants(big, small, term):
    result = smf.ols(f"y ~ {term}", big).fit()
    small = small[small["x"].between(2, 4)]
    fit = quick(f"y ~ {term}", small, result)
    ours = result_of(fit).rows.x @ fit.summary()["source"]
    np.testing.assert_allclose(ours, result.predict(small), atol=1e-8)


def test_rounding_in_a_covariance_is_repaired_and_the_rest_refused():
    root = np.random.default_rng(0).normal(size=(4, 2))
    rounded = (root @ root.T).round(3)
    assert np.linalg.eigvalsh(rounded)[0] < 0
    assert np.linalg.eigvalsh(stantl.Source(np.ones(4), rounded).cov)[0] > -1e-12
    for cov, message in (
        ([[1, 0.9], [0.1, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "semi-definite"),
        ([[1]], "shape"),
    ):
        with pytest.raises(ValueError, match=message):
            stantl.Source([1, 2], cov)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (object(), "cannot be a source"),
        ([], "source=None"),
        ("nowhere.csv", "nowhere.csv"),
        (stantl.Source([1.0, 2.0], se=1), "2 unnamed coefficients"),
        (rows(5, [1], 0), "not a coefficient table"),
        (linear_model.Ridge(), "no coef_"),
    ],
)
def test_what_cannot_be_a_source_is_refused(source, message, target):
    with pytest.raises(ValueError, match=message):
        stantl.fit("y ~ .", target, source)


def test_a_last_layer_with_dead_units():
    rng = np.random.default_rng(0)
    layer, weights = np.maximum(rng.normal(size=(700, 6)), 0), rng.normal(size=6)
    layer[:600, 4] = layer[:, 5] = 0
    y = layer @ weights + 1 + 0.3 * rng.normal(size=700)
    y[600:] += 2 * layer[600:, 4]
    source = stantl.last_layer_source(
        layer[:400], weights, 1.0, held_out_features=layer[400:600], held_out_y=y[400:600]
    )
    assert source.sigma == pytest.approx(0.3, rel=0.1)
    fit = stantl.fit(
        "y ~ .",
        pd.DataFrame(layer[600:]).add_prefix("h").assign(y=y[600:]),
        source,
        prior="pcp",
        seed=1,
    )
    np.testing.assert_allclose(fit.coef[1:], weights + 2 * (np.arange(6) == 4), atol=0.15)
