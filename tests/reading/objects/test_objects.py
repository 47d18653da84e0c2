"""Other libraries' fitted models, read as the coefficients that they predict with."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special
from sklearn import compose, decomposition, feature_selection, impute, linear_model, model_selection
from sklearn import preprocessing as pre
from sklearn.pipeline import make_pipeline

import stantl
from stantl.api.source import record_of
from tests import warned
from tests.cohorts import cohort
from tests.helpers import aligned, mixed_rows, quick, rows, source_predictions
from tests.warned import tolerating

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def by_column(numbers, **options):
    return compose.make_column_transformer(
        (numbers, ["x", "z"]), (pre.OneHotEncoder(**options), ["g"]), remainder="passthrough"
    )


NUMERIC_STEPS = {
    "standard": [pre.StandardScaler()],
    "uncentred": [pre.StandardScaler(with_mean=False)],
    "unscaled": [pre.StandardScaler(with_std=False)],
    "min-max": [pre.MinMaxScaler((-1, 3))],
    "robust": [impute.SimpleImputer(), pre.RobustScaler()],
    "max-abs": [pre.MaxAbsScaler(), "passthrough"],
    "components": [pre.StandardScaler(), decomposition.PCA(1, whiten=True)],
    "squares": [pre.StandardScaler(), pre.PolynomialFeatures(), pre.StandardScaler()],
}


@pytest.mark.parametrize("name", NUMERIC_STEPS)
def test_a_pipeline_is_restated_on_raw_columns(name, big, small):
    model = make_pipeline(*NUMERIC_STEPS[name], linear_model.Ridge(30))
    model.fit(big[["x", "z"]], big["y"])
    formula = "y ~ x * z + I(x^2) + I(z^2)" if name == "squares" else "y ~ z + x"
    found = tolerating(source_predictions, warned.TAKEN_AS_EXACT)(formula, small, model)
    np.testing.assert_allclose(found, model.predict(small[["x", "z"]]))


@pytest.mark.parametrize("drop", [None, "first", ["c"], "if_binary"])
def test_one_hot_columns_become_contrasts(drop, big, small):
    columns = ["b", "g", "x", "z"]
    model = make_pipeline(by_column(pre.StandardScaler(), drop=drop), linear_model.Ridge())
    search = model_selection.GridSearchCV(model, {"ridge__alpha": [1, 50]}, cv=2)
    search.fit(big[columns], big["y"])
    found = tolerating(source_predictions, warned.TAKEN_AS_EXACT)(
        "y ~ x + z + g + b", small, search
    )
    np.testing.assert_allclose(found, search.predict(small[columns]))


def test_dummies_for_every_level_are_labelled_as_contrasts(big, small):
    model = linear_model.LinearRegression().fit(pd.get_dummies(big[["x", "g"]]), big["y"])
    table = (
        tolerating(quick, warned.TAKEN_AS_EXACT)("y ~ x + g", small, model)
        .summary()
        .set_index("term")
    )
    pd.testing.assert_series_equal(
        table["source"],
        stantl.fit_source("y ~ x + g", big).coef,
        check_names=False,
        check_index_type=False,
    )


def test_a_column_that_selection_dropped_is_no_term(big):
    select = feature_selection.SelectKBest(feature_selection.f_regression, k=1)
    model = make_pipeline(select, linear_model.Ridge()).fit(
        big[["x", "z"]], big["y"] + 5 * big["z"]
    )
    assert list(tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(model).coef.index) == [
        "Intercept",
        "z",
    ]


@pytest.mark.parametrize("step", [pre.QuantileTransformer(n_quantiles=9), pre.Normalizer()])
def test_a_step_that_cannot_be_undone_is_named(step, big):
    model = make_pipeline(step, linear_model.Ridge()).fit(big[["x", "z"]], big["y"])
    with pytest.raises(ValueError, match=type(step).__name__):
        stantl.as_source(model)


def outcomes():
    rng = np.random.default_rng(0)
    data = mixed_rows(400, 0).assign(site=np.arange(400) % 20)
    risk = np.exp(0.3 * data["x"] - 0.5 * data["z"])
    return data.assign(
        y=data["y"] + rng.normal(size=20)[data["site"]],
        count=rng.negative_binomial(2, 2 / (2 + risk)),
        event=(rng.random(400) < risk / (5 + risk)).astype(int),
        time=rng.exponential(1 / risk),
    )


RESULTS = {
    "MixedLM": ("gaussian", lambda d: smf.mixedlm("y ~ x + z", d, groups="site").fit()),
    "GEE": ("poisson", lambda d: smf.gee("count ~ x + z", "site", d, family=POISSON).fit()),
    "RLM": ("gaussian", lambda d: smf.rlm("y ~ x + z", d).fit()),
    "NB": ("negative_binomial", lambda d: smf.negativebinomial("count ~ x + z", d).fit(disp=0)),
    "NB GLM": (
        "negative_binomial",
        lambda d: smf.glm("count ~ x + z", d, family=sm.families.NegativeBinomial(alpha=1)).fit(),
    ),
    "PHReg": ("cox", lambda d: smf.phreg("time ~ x + z", d, status=d["event"]).fit()),
    "HC3": ("gaussian", lambda d: smf.ols("y ~ x + z", d).fit(cov_type="HC3")),
    "L1": (
        "bernoulli",
        lambda d: smf.logit("event ~ x + z", d).fit_regularized(alpha=1e-3, disp=0),
    ),
}
POISSON = sm.families.Poisson()


@pytest.mark.parametrize("name", RESULTS)
def test_statsmodels_results_give_only_their_regression(name):
    family, fit = RESULTS[name]
    result = fit(outcomes())
    source, names = stantl.as_source(result), ["Intercept"] * (name != "PHReg") + ["x", "z"]
    size = len(names)
    assert (list(source.coef.index), source.family, source.n) == (names, family, 400)
    np.testing.assert_allclose(source.coef, np.asarray(result.params)[:size])
    np.testing.assert_allclose(source.cov, np.asarray(result.cov_params())[:size, :size])


def test_a_term_that_an_l1_fit_set_to_zero_is_not_exact():
    data = outcomes()
    result = smf.logit("event ~ x + z + b", data).fit_regularized(alpha=12, disp=0)
    source, plain = stantl.as_source(result), smf.logit("event ~ x + z + b", data).fit(disp=0)
    assert source.coef["b[T.True]"] == 0
    assert source.se["b[T.True]"] == pytest.approx(plain.bse["b[T.True]"], rel=0.15)
    net = smf.ols("y ~ x + z", data).fit_regularized(alpha=0.1)
    with pytest.warns(stantl.StantlWarning, match="exact"):
        np.testing.assert_allclose(stantl.as_source(net).coef, net.params)


@pytest.mark.parametrize("model", [smf.ols, smf.glm, smf.logit, smf.poisson])
def test_a_result_without_its_data(model, tmp_path):
    result = model("event ~ x + g", outcomes()).fit(**{"disp": 0} if model is not smf.ols else {})
    whole = stantl.as_source(result)
    result.summary()
    result.save(tmp_path / "m.pkl", remove_data=True)
    found = stantl.as_source(sm.load(tmp_path / "m.pkl"))
    pd.testing.assert_frame_equal(found.summary(), whole.summary())
    assert (found.n, record_of(found).details.labelled) == (400, True)


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"strata": ["site"]}])
def test_lifelines(options):
    lifelines = pytest.importorskip("lifelines")
    model = lifelines.CoxPHFitter().fit(outcomes(), "time", "event", formula="x + g", **options)
    source = stantl.as_source(model)
    assert (list(source.coef.index), source.family) == (["x", "g[T.b]", "g[T.c]"], "cox")
    np.testing.assert_allclose(source.coef, model.params_)
    np.testing.assert_allclose(source.se, model.standard_errors_)


@pytest.mark.parametrize("clusters", [5, 20, 50])
def test_a_clustered_covariance_does_not_spoil_the_other_terms(clusters):
    data = rows(4040, [0.5, -0.2, 2], 0)
    big, groups = data[:4000], {"groups": np.arange(4000) % clusters}
    result = smf.ols("y ~ x0 + x1 + x2", big).fit(cov_type="cluster", cov_kwds=groups)
    with pytest.warns(stantl.StantlWarning, match="leaves out 'x2'"):
        target = aligned("y ~ x0 + x1", data[4000:], result)
    np.testing.assert_allclose(
        target.sources["source"].belief.mean, smf.ols("y ~ x0 + x1", big).fit().params
    )


def test_an_exposure_in_the_source_alone_warns():
    data = outcomes()
    for given in ({"exposure": data["x"]}, {"offset": data["z"]}):
        result = smf.glm("count ~ g", data, family=POISSON, **given).fit()
        with pytest.warns(stantl.StantlWarning, match="no offset"):
            aligned("count ~ g", data[:8], result, "poisson")


def test_variance_weights_give_the_sd_of_a_row(big):
    result = smf.glm("y ~ x + z + g + b", big, var_weights=np.full(600, 100.0)).fit()
    assert stantl.as_source(result).sigma == pytest.approx(1, abs=0.06)


def source_of(model):
    return tolerating(stantl.as_source, warned.TAKEN_AS_EXACT, warned.BY_POSITION)(model)


def test_an_array_keeps_its_order_whatever_the_pipeline_does():
    x = np.random.default_rng(0).normal(size=(200, 3))
    for remainder, expected in (("passthrough", [1, 2, 3]), ("drop", [0, 0, 3])):
        first = compose.make_column_transformer((pre.StandardScaler(), [2]), remainder=remainder)
        model = make_pipeline(first, linear_model.LinearRegression()).fit(x, x @ expected)
        np.testing.assert_allclose(source_of(model).coef[1:], expected)


def test_powers_of_an_array_meet_the_formulas_columns(big, small, tmp_path):
    model = make_pipeline(pre.PolynomialFeatures(), linear_model.Ridge())
    source_of(model.fit(big[["x", "z"]].to_numpy(), big["y"])).save(tmp_path / "source.json")
    source = stantl.load(tmp_path / "source.json")
    found = source_predictions("y ~ x * z + I(z^2) + I(x^2)", small, source)
    np.testing.assert_allclose(found, model.predict(small[["x", "z"]].to_numpy()))
    with pytest.raises(ValueError, match="array of 2 columns, but the formula uses 3"):
        aligned("y ~ x + z + b", small, source)


@pytest.mark.filterwarnings("ignore:Skipping features")
def test_an_imputer_that_drops_a_column_shifts_nothing(big):
    x = big[["x", "z"]].assign(a=np.nan)[["a", "x", "z"]]
    model = make_pipeline(impute.SimpleImputer(add_indicator=True), linear_model.LinearRegression())
    coef = source_of(model.fit(x, 2 * x["x"] + 3 * x["z"])).coef
    assert coef.to_dict() == pytest.approx({"Intercept": 0, "x": 2, "z": 3}, abs=1e-9)


def test_text_that_is_imputed_and_encoded(big, small):
    text = make_pipeline(impute.SimpleImputer(strategy="most_frequent"), pre.OneHotEncoder())
    first = compose.make_column_transformer((text, ["g"]), remainder="passthrough")
    model = make_pipeline(first, linear_model.Ridge()).fit(big[["x", "g"]], big["y"])
    found = tolerating(source_predictions, warned.TAKEN_AS_EXACT)("y ~ x + g", small, model)
    np.testing.assert_allclose(found, model.predict(small[["x", "g"]]))


class Claims(linear_model.PoissonRegressor):
    pass


class TwoClassSoftmax(linear_model.LogisticRegression):
    """As multi_class="multinomial" predicts, up to scikit-learn 1.7."""

    def predict_proba(self, x):
        return special.softmax(np.outer(self.decision_function(x), [-1, 1]), axis=1)


class Exponential(linear_model.LinearRegression):
    def predict(self, x):
        return np.exp(super().predict(x))


class Mute(linear_model.LinearRegression):
    def predict(self, x):
        raise RuntimeError("no licence")


def test_the_family_is_what_the_predictions_bear_out():
    data = outcomes()
    x = data[["x", "z"]].assign(x=data["x"] + 2000)
    assert source_of(Claims().fit(x - x.mean(), data["count"])).family == "poisson"
    softmax = TwoClassSoftmax(max_iter=1000).fit(x, data["event"])
    np.testing.assert_allclose(source_of(softmax).coef[1:], 2 * softmax.coef_[0])
    ridge = linear_model.RidgeCV(store_cv_results=True).fit(x, data["y"])
    np.testing.assert_allclose(source_of(ridge).coef[1:], ridge.coef_)
    for model, message in (
        (Exponential(), "Exponential does not predict as a 'gaussian' regression"),
        (Mute(), "Mute could not predict.*no licence"),
        (linear_model.GammaRegressor(), "GammaRegressor"),
    ):
        with pytest.raises(ValueError, match=message):
            stantl.as_source(model.fit(data[["x", "z"]], data["time"]))


def test_class_weights_get_a_note():
    data = outcomes()
    model = linear_model.LogisticRegression(class_weight="balanced")
    with pytest.warns(stantl.StantlWarning, match="intercept is not the population's"):
        source = stantl.as_source(model.fit(data[["x", "z"]], data["event"]), se=0.1)
    assert "class_weight" in repr(source)


def test_a_transforms_options_are_kept(big):
    for term in ("scale(x, ddof=1)", "scale(x)", "standardize(x, True, False)"):
        result = smf.ols(f"y ~ {term}", big[:20]).fit()
        found = source_predictions(f"y ~ {term}", big[:20], result)
        np.testing.assert_allclose(found, result.fittedvalues)


def test_a_term_that_stantl_cannot_compute_can_be_renamed(big, small):
    result = smf.ols("y ~ x.clip(upper=3) + z", big).fit()
    source = stantl.as_source(result, rename={"x.clip(upper=3)": "capped"})
    found = source_predictions(
        "y ~ capped + z", small.assign(capped=small["x"].clip(None, 3)), source
    )
    np.testing.assert_allclose(found, result.predict(small))


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("name", ["OLS", "GLM", "PHReg"])
def test_a_term_that_an_elastic_net_dropped_is_as_uncertain_as_without_it(name, refit):
    data = outcomes().assign(w=np.arange(400) % 3 == 0)
    model = {
        "OLS": lambda: smf.ols("y ~ x + z + w", data),
        "GLM": lambda: smf.glm("count ~ x + z + w", data, family=POISSON),
        "PHReg": lambda: smf.phreg("time ~ x + z + w", data, status=data["event"]),
    }[name]
    penalties = [0] * (len(model().exog_names) - 3) + [5, 0, 0]
    source = stantl.as_source(model().fit_regularized(alpha=penalties, refit=refit))
    assert source.coef["w[T.True]"] == 0
    np.testing.assert_allclose(source.se, model().fit().bse, rtol=0.1)


def test_frequency_weights_stand_for_their_rows():
    single = outcomes().assign(x=lambda d: d["x"].round(), y=lambda d: d["y"].round())
    cells = single.value_counts(["y", "x", "b"]).reset_index()
    weighted = stantl.as_source(smf.glm("y ~ x + b", cells, freq_weights=cells["count"]).fit())
    plain = stantl.as_source(smf.ols("y ~ x + b", single).fit())
    assert (weighted.n, weighted.sigma) == (400, pytest.approx(plain.sigma))
    np.testing.assert_allclose(weighted.cov, plain.cov)


@pytest.mark.parametrize("baseline", [{}, {"baseline_estimation_method": "spline"}])
def test_lifelines_gives_its_knots_and_levels(baseline):
    lifelines, data = pytest.importorskip("lifelines"), outcomes()
    model = lifelines.CoxPHFitter(**baseline, n_baseline_knots=2)
    model.fit(data, "time", "event", formula="bs(x, df=3) + g")
    small = data.query("g != 'a'")[:40]
    found = source_predictions("Surv(time, event) ~ bs(x, df=3) + g", small, model, "cox")
    own = np.log(model.predict_cumulative_hazard(small, times=[0.5]).to_numpy()[0])
    assert np.ptp(found - own) < 1e-8


def test_lifelines_contrast_matrix_is_refused():
    lifelines, data = pytest.importorskip("lifelines"), outcomes().assign(k=np.arange(400) % 3)
    model = lifelines.CoxPHFitter().fit(data, "time", "event", formula="C(k, [[0,0],[1,0],[1,1]])")
    with pytest.raises(ValueError, match="contrasts that stantl cannot read"):
        stantl.as_source(model)


def test_a_term_that_lifelines_lasso_dropped_is_as_uncertain_as_without_it():
    lifelines, data = pytest.importorskip("lifelines"), cohort(400, "cox", 0)
    lasso = lifelines.CoxPHFitter(penalizer=0.2, l1_ratio=1).fit(data, "time", "event")
    plain = lifelines.CoxPHFitter().fit(data, "time", "event")
    assert (lasso.standard_errors_ < 0.1 * plain.standard_errors_).any()
    np.testing.assert_allclose(stantl.as_source(lasso).se, plain.standard_errors_, rtol=0.2)


def test_scikit_survival_with_its_own_encoder():
    models, data = pytest.importorskip("sksurv.linear_model"), outcomes()
    from sksurv.preprocessing import OneHotEncoder

    x = data[["g", "x"]].astype({"g": pd.CategoricalDtype(["c", "a", "b"])})
    y = data[["event", "time"]].astype({"event": bool}).to_records(index=False)
    model = make_pipeline(OneHotEncoder(), models.CoxPHSurvivalAnalysis()).fit(x, y)
    for source in (model, model[-1]):
        found = tolerating(source_predictions, warned.TAKEN_AS_EXACT)(
            "Surv(time, event) ~ x + g", data, source, "cox"
        )
        assert np.ptp(found - model.predict(x)) < 1e-9
    with pytest.raises(ValueError, match="IPCRidge is not"):
        stantl.as_source(models.IPCRidge().fit(x[["x"]], y))


def test_a_dispersion_among_the_coefficients_is_no_term():
    data = outcomes()
    result = smf.negativebinomial("count ~ x + z", data).fit(disp=0)
    whole = stantl.as_source(result.params, cov=result.cov_params())
    for source in (result.summary2().tables[1], whole):
        matched = aligned("count ~ x + z", data[:60], source, "negative_binomial").sources["source"]
        np.testing.assert_allclose(matched.belief.mean, result.params[:3])
        np.testing.assert_allclose(np.linalg.norm(matched.belief.root, axis=1), result.bse[:3])
    named = data.rename(columns={"z": "alpha"})[:60]
    source = stantl.Source({"x": 0.3, "alpha": -0.5}, se=0.1)
    assert (
        aligned("count ~ x + alpha", named, source, "poisson").sources["source"].belief.mean[2]
        == -0.5
    )


R_LOG = """Call:
glm(formula = count ~ x{}, family = poisson, data = big{})

Coefficients:
            Estimate Std. Error z value Pr(>|z|)
(Intercept) -1.00000    0.02000  -50.00   <2e-16 ***
x            0.40000    0.02000   20.00   <2e-16 ***
"""
STATA_LOG = """. poisson count x, exposure(time)

Poisson regression                                      Number of obs =    900

------------------------------------------------------------------------------
       count | Coefficient  Std. err.      z    P>|z|     [95% conf. interval]
-------------+----------------------------------------------------------------
           x |         .4        .02    20.00   0.000     .3608007    .4391993
       _cons |         -1        .02   -50.00   0.000    -1.039199   -.9608007
    ln(time) |          1  (exposure)
------------------------------------------------------------------------------
"""


@pytest.mark.parametrize(
    ("log", "has_offset"),
    [
        (R_LOG.format(" + offset(log(time))", ""), True),
        (R_LOG.format("", ", \n    offset = log(time)"), True),
        (STATA_LOG, True),
        (R_LOG.format("", ""), False),
    ],
)
def test_a_logs_call_says_whether_it_had_an_offset(log, has_offset):
    alike, unlike = ["count ~ x", "count ~ x + offset(log(time))"][:: -1 if has_offset else 1]
    assert aligned(alike, outcomes()[:7], log, "poisson").sources["source"].belief.mean[1] == 0.4
    with pytest.warns(stantl.StantlWarning, match="offset, unlike the source"):
        aligned(unlike, outcomes()[:7], log, "poisson")
