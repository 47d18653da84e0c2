"""A Fit's tables, repr, ArviZ export and plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import stantl
from stantl.plots.terms import KINDS
from stantl.results.inference_data import import_arviz
from stantl.sampling.diagnostics import convergence
from tests.helpers import quick, rows


def test_tables_have_the_promised_columns(fitted, target):
    assert " ".join(fitted.summary()) == (
        "term estimate std_error conf_low conf_high source delta delta_low delta_high shrinkage "
        "two_stage r_hat ess_bulk"
    )
    assert (
        " ".join(fitted.glance())
        == "n p prior engine sigma tau divergences max_r_hat min_ess_bulk seconds slope "
        "rows_borrowed group_sd"
    )
    assert " ".join(fitted.predict(target)) == "estimate conf_low conf_high"
    assert " ".join(fitted.draws()) == "chain draw term value"
    assert " ".join(fitted.loo()) == "elpd se n max_pareto_k high_pareto_k"


def test_the_summary_describes_the_draws(fitted, source):
    summary, draws = (
        fitted.summary(level=0.5).set_index("term"),
        fitted.draws().groupby("term")["value"],
    )
    np.testing.assert_allclose(summary["estimate"], draws.mean())
    np.testing.assert_allclose(summary["conf_high"], draws.quantile(0.75))
    np.testing.assert_allclose(summary["source"], source.coef)
    assert summary["shrinkage"]["x3"] < 0.1 < 0.3 < summary["shrinkage"]["x0"]
    assert len(fitted.draws("sigma")) == 4000
    with pytest.raises(ValueError, match="Choose from 'beta'"):
        fitted.draws("gamma")


def test_changing_a_table_leaves_the_fit_alone(fitted):
    before, coef, summary, draws = fitted.summary(), fitted.coef, fitted.summary(), fitted.draws()
    coef.iloc[:], summary.loc[:, "source"], draws.loc[:, "value"] = 0.0, 0.0, 0.0
    assert fitted.summary().equals(before)


def test_predictions_keep_every_row_and_repeat(fitted, target):
    new = target.drop(columns="y").set_axis(["r"] * 40)
    new.iloc[3, 0] = np.nan
    guess = fitted.predict(new)
    assert guess.index.equals(new.index)
    assert guess.isna().any(axis=1).tolist() == [i == 3 for i in range(40)]
    pd.testing.assert_frame_equal(fitted.predict(new[7:9]), guess[7:9])
    assert (fitted.predict(new, "confidence")["conf_low"] > guess["conf_low"]).sum() == 39
    assert fitted.predict(new, None)["conf_low"].isna().all()
    assert fitted.predict(new[:0]).shape == (0, 3)
    with pytest.raises(ValueError, match="no column 'x1'"):
        fitted.predict(new.drop(columns="x1"))


def test_repr_is_short_and_html_is_escaped():
    data = rows(60, np.ones(30), 0).rename(columns={"x0": "<script>", "y": "<b>y"})
    fit = quick("`<b>y` ~ .", data, None)
    assert len(repr(fit).splitlines()) < 20
    assert "&lt;script&gt;" in fit._repr_html_()
    assert "<script>" not in fit._repr_html_()
    assert "<b>y" not in fit._repr_html_()


def test_diagnostics_equal_arviz():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 500, 3))
    draws[..., 1] = 0.1 * draws[..., 1].cumsum(axis=1) + rng.normal(size=(4, 500))
    draws[..., 2] = (draws[..., 2] + np.roll(draws[..., 2], 1, axis=1)).round()
    r_hat, ess = convergence(draws)
    np.testing.assert_allclose(
        r_hat, [import_arviz().rhat(draws[..., j]) for j in range(3)], rtol=1e-4
    )
    np.testing.assert_allclose(
        ess, [import_arviz().ess(draws[..., j]) for j in range(3)], rtol=0.01
    )


def test_to_arviz(fitted, target):
    data = fitted.to_arviz()
    assert list(data.posterior["term"].values) == list(fitted.coef.index)
    assert data.sample_stats["diverging"].dtype == bool
    np.testing.assert_array_equal(data.observed_data["y"], target["y"])
    eta = target.assign(Intercept=1)[fitted.coef.index] @ data.posterior["beta"].values[1, 2]
    expected = stats.norm.logpdf(target["y"], eta, data.posterior["sigma"].values[1, 2])
    np.testing.assert_allclose(data.log_likelihood["y"][1, 2], expected)
    copies = data.posterior_predictive["y"].quantile(0.975, ("chain", "draw"))
    np.testing.assert_allclose(copies, fitted.predict(target)["conf_high"], atol=0.3)
    assert len(import_arviz().summary(data, var_names=["beta"])) == 6


def test_exact_means_go_to_arviz():
    fit = stantl.fit_means({"a": 0.1, "b": 5.0}, None, n=3, sigma=1, method="exact", seed=1)
    assert fit.to_arviz().log_likelihood["y"].shape == (4, 1000, 2)
    with pytest.raises(ValueError, match="no predictors"):
        fit.predict({"a": [1]})


@pytest.mark.parametrize("kind", [*KINDS, "ppc"])
@pytest.mark.parametrize("p", [5, 500])
def test_plots_show_the_data_and_stay_readable(kind, p):
    fit = quick("y ~ .", rows(30, np.ones(p), 0).rename(columns={"x1": "$\\odd$"}), None, draws=100)
    ax = fit.plot(kind)
    ax.figure.canvas.draw()
    assert ax.get_xlabel()
    assert len(ax.get_yticklabels()) + len(ax.texts) <= 20
    if kind != "ppc":
        values = fit.summary()[{"coef": "estimate"}.get(kind, kind)][1:]
        drawn = [line.get_xydata().ravel() for line in ax.lines] + [
            [bar.get_width() for bar in ax.patches]
        ]
        assert np.isin(values, np.concatenate(drawn)).all()
    pyplot.close("all")
