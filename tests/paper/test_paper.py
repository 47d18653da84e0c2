"""The paper's study and competitors, and the benchmark's Gibbs sampler."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import stantl
from benchmarks import rivals
from stantl.paper import check_theory, competitors, designs, simulate_tables
from tests.helpers import python, rows


@pytest.mark.slow
def test_table_1_matches_the_reference_quadrature():
    table = simulate_tables([1], replicates=150, p=[100, 1000]).pivot_table(
        "mse", ["n2", "p"], "method"
    )
    np.testing.assert_allclose(table["HS"], [0.76, 0.55, 0.14, 0.099, 0.025, 0.017], rtol=0.05)
    assert (table["HS"] < table[["MLE", "JS"]].min(axis=1)).all()
    np.testing.assert_allclose(table["MLE"], 1 / table.reset_index()["n2"], rtol=0.04)


def test_table_4_sits_on_the_bayes_risk():
    table = simulate_tables([4], replicates=30, p=[1000], n2=[1]).query("first_stage != 'none'")
    np.testing.assert_allclose(table["mse"], 0.9, rtol=0.03)


def test_the_cross_term_is_negative():
    table = check_theory([100, 1000], replicates=20)
    assert (table["cross_term"] + 3 * table["cross_se"] < 0).all()


def test_designs():
    assert [designs.changed_count(p) for p in (100, 500, 1000, 5000, 10_000)] == [
        40,
        145,
        252,
        911,
        1585,
    ]
    assert 28 < np.linalg.norm(designs.bounded_change(100, np.random.default_rng(0))) <= 30


def test_the_lasso_is_tuned_near_its_oracle():
    rng = np.random.default_rng(0)
    truth = designs.sparse_change(5000, rng)
    means = rng.normal(truth, 0.5)
    oracle = min(
        np.mean((competitors.soft_threshold(means, t) - truth) ** 2) for t in np.linspace(0, 2, 100)
    )
    assert np.mean((competitors.tuned_lasso(means, 0.25) - truth) ** 2) < 1.02 * oracle


def test_soft_sharing_solves_its_joint_problem():
    rng = np.random.default_rng(0)
    source, target = rng.normal(size=4), rng.normal(size=4) + 2
    ours = competitors.soft_sharing(source, target, 5, 2)
    penalty = 1 / (np.mean((target - source) ** 2) - 0.7)

    def loss(b):
        return np.sum(
            5 * (source - b[:4]) ** 2 + 2 * (target - b[4:]) ** 2 + penalty * (b[4:] - b[:4]) ** 2
        )

    np.testing.assert_allclose(ours, optimize.minimize(loss, np.zeros(8)).x[4:], atol=1e-5)


def test_ols_equals_statsmodels():
    data = rows(30, [1, 2], 0)
    x = data[["x0", "x1"]].to_numpy()
    mean, reach = competitors.least_squares(x, data["y"].to_numpy(), x)
    expected = sm.OLS(data["y"], sm.add_constant(x)).fit().get_prediction().summary_frame()
    np.testing.assert_allclose(mean + reach, expected["obs_ci_upper"])


@pytest.mark.slow
def test_gibbs_samplers_agree_with_stantl():
    z = np.array([0.1, -1, 2, 5, 0.5, 0])
    exact = stantl.fit_means(z, None, n=1, sigma=1, method="exact").coef
    np.testing.assert_allclose(rivals.gibbs_means(z, 20_000, 0), exact, atol=0.04)
    data = rows(30, [1, 0, 0, 0.3], 0, intercept=0)
    fit = stantl.fit(
        "y ~ . - 1",
        data,
        None,
        prior=stantl.Horseshoe(slab=None),
        standardize=False,
        draws=5000,
        seed=1,
    )
    full = {"n": 30, "p": 4, "r": 30, "R": data.iloc[:, :4].to_numpy(), "u": data["y"].to_numpy()}
    draws = rivals.gibbs(full | {"rss": 0, "dof": 0, "sigma_median": 1}, 200, 20_000, 0)
    batches, table = draws["delta"].reshape(40, -1, 4).mean(axis=1), fit.summary()
    error = np.sqrt(batches.var(axis=0) / 39 + table["std_error"] ** 2 / table["ess_bulk"])
    assert ((batches.mean(axis=0) - table["estimate"]) / error).abs().max() < 4
    np.testing.assert_allclose(draws["delta"].std(axis=0), fit.summary()["std_error"], rtol=0.06)


@pytest.mark.slow
def test_the_command_writes_tidy_tables(tmp_path):
    code = "import runpy; runpy.run_module('stantl.paper', run_name='__main__', alter_sys=True)"
    done = python(code, "--replicates", 2, "--out", tmp_path)
    assert "Table 5" in done.stdout
    assert pd.read_csv(tmp_path / "tables.csv").groupby("table").size().tolist() == [
        60,
        105,
        105,
        60,
        60,
    ]
