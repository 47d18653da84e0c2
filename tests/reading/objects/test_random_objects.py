"""Random pipelines and formulas: each object reproduces its own predictions, or is refused."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special
from sklearn import base, compose, decomposition, feature_selection, impute, linear_model, pipeline
from sklearn import preprocessing as pre

import stantl
from tests import warned
from tests.cohorts import cohort
from tests.helpers import formula_for, quick_only, source_predictions
from tests.warned import tolerating

SEEDS = range(40)
NUMBERS = ["age", "marker", "male", "grade"]


def study(n, family, seed):
    data, rng = cohort(n, family, seed), np.random.default_rng(seed)
    return data.assign(site=rng.choice(["b", "c a", "a"], n), smoker=rng.random(n) < 0.4)


def pick(rng, plain, awkward):
    """One choice, and whether it is a plain one."""
    options = plain if rng.random() < 0.75 else awkward
    return options[rng.integers(len(options))], options is plain


def verdict(model, formula, family, data, expected):
    """None if the model is read rightly, or the refusal. A misreading fails."""
    try:
        found = tolerating(
            source_predictions, warned.OTHER_UNITS, warned.TAKEN_AS_EXACT, warned.BY_POSITION
        )(formula_for(family, formula()), data, model, family)
    except stantl.StantlError as refusal:
        return str(refusal)
    gaps = found - np.asarray(expected)
    np.testing.assert_allclose(gaps - gaps.mean() * (family == "cox"), 0, atol=1e-5)
    return None


class Reversed(base.TransformerMixin, base.BaseEstimator):
    def fit(self, x, y=None):
        self.n_features_in_ = x.shape[1]
        return self

    def transform(self, x):
        return np.asarray(x, dtype=float)[:, ::-1]


class Capped(pre.StandardScaler):
    def transform(self, x):
        return np.minimum(super().transform(x), 1.5)


class Doubled(linear_model.Ridge):
    def predict(self, x):
        return 2 * super().predict(x)


def numeric_step(rng):
    plain = [
        pre.StandardScaler(),
        pre.StandardScaler(with_mean=False),
        pre.MinMaxScaler((-1, 2)),
        pre.RobustScaler(),
        pre.MaxAbsScaler(),
        impute.SimpleImputer(add_indicator=True),
        impute.KNNImputer(),
        decomposition.PCA(),
        feature_selection.VarianceThreshold(1e-9),
        "passthrough",
    ]
    awkward = [
        Reversed(),
        Capped(),
        pre.MinMaxScaler(clip=True),
        pre.PolynomialFeatures(include_bias=False),
        pre.FunctionTransformer(np.log1p),
        pre.FunctionTransformer(np.abs),
        pre.FunctionTransformer(lambda x: x / 10 - 1),
        pre.FunctionTransformer(lambda x: x - x.mean(axis=0)),
        impute.SimpleImputer(missing_values=2),
        pre.Binarizer(threshold=1.5),
        pre.OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1),
        pre.SplineTransformer(),
        pre.PowerTransformer(),
        decomposition.PCA(1),
        decomposition.PCA(whiten=True),
        pipeline.make_union(pre.StandardScaler(), Reversed()),
    ]
    return pick(rng, plain, awkward)


def last_step(rng):
    plain = [
        ("gaussian", linear_model.LinearRegression()),
        ("gaussian", linear_model.Ridge(fit_intercept=False)),
        ("gaussian", linear_model.Lasso(0.02)),
        ("gaussian", linear_model.RidgeCV()),
        ("gaussian", linear_model.HuberRegressor()),
        ("bernoulli", linear_model.LogisticRegression()),
        ("poisson", linear_model.PoissonRegressor(alpha=0.1)),
    ]
    awkward = [
        ("gaussian", Doubled()),
        ("gaussian", linear_model.TweedieRegressor()),
        ("poisson", linear_model.TweedieRegressor(power=1, link="log")),
        ("poisson", linear_model.TweedieRegressor(power=1.5)),
        ("bernoulli", linear_model.SGDClassifier("modified_huber", random_state=0)),
        ("bernoulli", linear_model.RidgeClassifier()),
    ]
    return pick(rng, plain, awkward)


def random_pipeline(rng, family, last):
    """A fitted pipeline, the columns that it takes, whether as an array, and if it is plain."""
    as_array = rng.random() < 0.4
    columns = rng.permutation(NUMBERS).tolist() + ["site"] * (not as_array and rng.random() < 0.6)
    chosen = [columns.index(c) if as_array else c for c in rng.permutation(NUMBERS).tolist()]
    (one, a), (two, b), (three, c) = (numeric_step(rng) for _ in range(3))
    parts = [(one, chosen[:2]), (two, chosen[2:3])]
    if "site" in columns:
        encoder = pre.OneHotEncoder(drop=rng.choice([None, "first"]), sparse_output=False)
        parts.insert(rng.integers(3), (encoder, ["site"]))
    split = compose.make_column_transformer(*parts, remainder=rng.choice(["drop", "passthrough"]))
    big = study(300, family, 1)
    y = big["y"] if family != "cox" else big[["event", "time"]].astype({"event": bool})
    model = pipeline.make_pipeline(split, three, last)
    model.fit(given(big, columns, as_array), y if family != "cox" else y.to_records(index=False))
    return model, columns, as_array, a and b and c


def given(data, columns, as_array):
    return data[columns].to_numpy(float) if as_array else data[columns]


def formula_of_terms(model, columns, as_array):
    """What a user would write, having seen the source's terms."""
    names = list(
        tolerating(stantl.as_source, warned.TAKEN_AS_EXACT, warned.BY_POSITION)(
            model
        ).coef.index.drop("Intercept", errors="ignore")
    )
    if as_array:
        names = [re.sub(r"x(\d)", lambda m: columns[int(m[1])], name) for name in names]
    names = [re.sub(r"site_(c a|a|b)", "site", name) for name in names]
    names = [re.sub(r"(\S+\^\d)", r"I(\1)", name).replace(" ", ":") for name in names]
    return " + ".join(dict.fromkeys(names))


def check_pipeline(rng, family, last, plain):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model, columns, as_array, plain_steps = random_pipeline(rng, family, last)
        except (ValueError, ArithmeticError):  # as for the log of a centred column
            return "unfitted"
        small = study(30, family, 2)
        rows = given(small, columns, as_array)
        if family == "bernoulli" and hasattr(model, "predict_proba"):
            own = special.logit(model.predict_proba(rows)[:, 1])
        else:
            own = np.log(model.predict(rows)) if family == "poisson" else model.predict(rows)
    refusal = verdict(model, lambda: formula_of_terms(model, columns, as_array), family, small, own)
    assert not (refusal and plain and plain_steps), refusal
    return "refused" if refusal else "read"


def scikit_learn_case(seed):
    (family, last), plain = last_step(rng := np.random.default_rng(seed))
    return check_pipeline(rng, family, last, plain)


def scikit_survival_case(seed):
    models, rng = pytest.importorskip("sksurv.linear_model"), np.random.default_rng(seed)
    last = models.CoxPHSurvivalAnalysis(0.1) if seed % 2 else models.CoxnetSurvivalAnalysis()
    return check_pipeline(rng, "cox", last, True)


# A term as the library's user writes it, and as stantl's does if that differs.
SHARED = [
    "age",
    "male",
    "smoker",
    "site",
    "C(grade)",
    "np.log(marker)",
    "I(age ** 2)",
    "I(age > 65)",
    "center(marker)",
    "scale(age)",
    "site * marker",
    "age * male",
    "C(site, Treatment('b'))",
    ("bs(marker, df=4)", "bs(marker, df=4)"),
    ("C(grade, Sum)", "C(grade)"),
]
SHARED_AWKWARD = [
    "scale(age, ddof=1)",
    "scale(age, ddof=0)",
    "scale(age, center=False)",
    "I(age ^ 2)",
    "I(smoker + (male > 0))",
    "I(age // 10)",
    "I(grade % 2 * marker)",
    "np.round(marker)",
    "cr(marker, df=3)",
    "bs(age, df=3, degree=1)",
    "C(grade, levels=[3, 1, 2])",
    "site:smoker",
    "log(marker)",
    ("C(grade, Helmert)", "C(grade)"),
    ("C(grade, Poly)", "C(grade)"),
    ("C(grade, Diff)", "C(grade)"),
    ("C(grade, [[0, 0], [1, 0], [1, 1]])", "C(grade)"),
]
PATSY = ["standardize(age, rescale=False)", "scale(age, True, True, 1)"]
PATSY += [("C(site, Sum(omit='a'))", "site"), ("C(grade, Poly(scores=[1, 2, 5]))", "C(grade)")]
FORMULAIC = ["poly(age, 2)", ("C(site, contr.sum)", "site"), "scale(age, scale=False)"]
FORMULAIC += [("C(grade, contr.helmert(scale=True))", "C(grade)"), ("C(site, contr.SAS)", "site")]


def log(x):
    """A user's own, which patsy finds and stantl must not take for the natural one."""
    return np.log10(x)


def random_formula(rng, awkward):
    """Terms with no variable in common: the library's formula, stantl's, and if it is plain."""
    terms, used, plain = [], set(), True
    for term, is_plain in (pick(rng, SHARED, SHARED_AWKWARD + awkward) for _ in range(4)):
        term = (term, term) if isinstance(term, str) else term
        if not (names := set(re.findall("age|male|smoker|site|grade|marker", term[1]))) & used:
            terms, used, plain = [*terms, term], used | names, plain and is_plain
    return *(" + ".join(side) for side in zip(*terms, strict=True)), plain


def statsmodels_case(seed):
    rng, links = np.random.default_rng(seed), sm.families.links
    theirs, ours, plain_terms = random_formula(rng, PATSY)
    plain = [
        ("gaussian", smf.ols, {}),
        ("gaussian", smf.rlm, {}),
        ("bernoulli", smf.logit, {}),
        ("bernoulli", smf.glm, {"family": sm.families.Binomial()}),
        ("poisson", smf.poisson, {}),
        ("negative_binomial", smf.glm, {"family": sm.families.NegativeBinomial(alpha=1)}),
        ("cox", smf.phreg, {"status": "event"}),
    ]
    awkward = [
        ("bernoulli", smf.glm, {"family": sm.families.Binomial(links.Probit())}),
        ("bernoulli", smf.glm, {"family": sm.families.Binomial(links.CLogLog())}),
        ("poisson", smf.glm, {"family": sm.families.Poisson(links.Sqrt())}),
        ("gaussian", smf.quantreg, {}),
    ]
    (family, model, options), plain_model = pick(rng, plain, awkward)
    big = study(300, family, 1)
    small = big.sample(40, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        left = "time" if family == "cox" else "y"
        result = model(f"{left} ~ {theirs}", big, **options)
        result = result.fit(**{"disp": 0} if model in (smf.logit, smf.poisson) else {})
        own = result.predict(exog=small)
    own = getattr(own, "predicted_values", own)
    own = {"gaussian": np.positive, "cox": np.positive, "bernoulli": special.logit}.get(
        family, np.log
    )(own)
    refusal = verdict(result, lambda: ours, family, small, own)
    assert not (refusal and plain_terms and plain_model), refusal
    return "refused" if refusal else "read"


def lifelines_case(seed):
    lifelines, rng = pytest.importorskip("lifelines"), np.random.default_rng(seed)
    theirs, ours, plain = random_formula(rng, FORMULAIC)
    big = study(200, "cox", 1).assign(ward=np.arange(200) % 2)
    small, strata = big.sample(40, random_state=seed), rng.choice([None, "ward"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = lifelines.CoxPHFitter(penalizer=0.01)
        model.fit(big, "time", "event", formula=theirs, strata=strata)
        own = model.predict_log_partial_hazard(small)
    refusal = verdict(model, lambda: ours, "cox", small, own)
    assert not (refusal and plain), refusal
    return "refused" if refusal else "read"


CASES = [scikit_learn_case, scikit_survival_case, statsmodels_case, lifelines_case]


@pytest.mark.parametrize("case", quick_only(CASES, scikit_learn_case, statsmodels_case))
def test_no_object_is_misread_and_no_plain_one_is_refused(case):
    verdicts = pd.Series([case(seed) for seed in SEEDS]).value_counts()
    assert verdicts["read"] > len(SEEDS) / 3
    assert verdicts["refused"] > 0
