"""The estimators, by scikit-learn's own checks and in its tools."""

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import stantl
from stantl.estimators import TransferClassifier, TransferRegressor
from tests import warned
from tests.helpers import mixed_rows, python, rows

SHORT = {"prior": "pcp", "chains": 1, "draws": 300, "random_state": 1}
TRUTH = [1, -1, 0.5, 1.5, 2]
# scikit-learn's checks that cannot hold, and why.
NO_NOISE = "X gives its y exactly. Without noise σ has no posterior, so stantl refuses to fit."
NOT_COUNTS = {
    "check_sample_weight_equivalence_on_dense_data": "Weights are sampling weights, whose scale "
    "does not matter, and not counts of rows."
}
EXPECTED_FAILURES = {
    TransferClassifier: NOT_COUNTS,
    TransferRegressor: {
        **NOT_COUNTS,
        "check_regressors_no_decision_function": NO_NOISE,
        "check_sample_weights_shape": NO_NOISE,
        "check_sample_weights_not_overwritten": NO_NOISE,
    },
}


def split(data):
    return data.drop(columns="y"), data["y"]


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.filterwarnings("ignore::stantl.StantlWarning")  # their data are degenerate on purpose
@parametrize_with_checks(
    [kind(prior="pcp", chains=1, draws=50) for kind in (TransferRegressor, TransferClassifier)],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES.get(type(estimator), {}),
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_an_array_and_a_frame_give_the_fit_of_the_formula(source, target):
    x, y = split(target)
    forms = x, x.to_numpy(), x.to_numpy().tolist(), x.set_axis(range(5), axis=1)
    models = [TransferRegressor(source, **SHORT).fit(form, y) for form in forms]
    seed = np.random.RandomState(1).randint(2**31 - 1)
    fit = stantl.fit("y ~ .", target, source, prior="pcp", chains=1, draws=300, seed=seed)
    for model, form in zip(models, forms, strict=True):
        np.testing.assert_allclose([model.intercept_, *model.coef_], fit.coef, atol=1e-6)
        np.testing.assert_allclose(model.predict(form), x @ model.coef_ + model.intercept_)


def test_a_frames_columns_are_matched_by_name_and_coef_follows_them(source, target):
    x, y = split(target)
    x = x.assign(**{"y ": target.index % 2}).iloc[:, ::-1]
    model = TransferRegressor(source, **SHORT).fit(x, y)
    np.testing.assert_allclose(model.coef_, [0, *TRUTH[::-1]], atol=0.8)
    np.testing.assert_allclose(model.predict(x), x @ model.coef_ + model.intercept_)


def test_a_frame_may_hold_factors_and_an_array_holds_their_terms():
    big, (x, y) = mixed_rows(600, 0), split(mixed_rows(60, 1))
    source = stantl.fit_source("y ~ log(x) + z + g + b", big)
    terms = np.column_stack([np.log(x["x"]), x["z"], x["g"] == "b", x["g"] == "c", x["b"]])
    framed, plain = (TransferRegressor(source, **SHORT).fit(form, y) for form in (x, terms))
    np.testing.assert_allclose(framed.predict(x), plain.predict(terms), atol=0.1)


@pytest.mark.filterwarnings(f"ignore:.*{warned.TAKEN_AS_EXACT}")
def test_they_work_in_a_pipeline_a_search_and_joblib(target, tmp_path):
    (big_x, big_y), (x, y) = split(rows(1000, TRUTH, 0)), split(target)
    scaler = StandardScaler().fit(big_x)
    source = LinearRegression().fit(scaler.transform(big_x), big_y)
    model = make_pipeline(FunctionTransformer(scaler.transform), TransferRegressor(source, **SHORT))
    assert clone(model)[-1].source is source
    assert cross_val_score(model, x, y, cv=3).mean() > 0.7
    grid = {"transferregressor__prior": ["pcp", stantl.PCP(slope=True)]}
    search = GridSearchCV(model, grid, cv=2, n_jobs=2).fit(x, y)
    joblib.dump(search, tmp_path / "model.joblib")
    np.testing.assert_array_equal(
        joblib.load(tmp_path / "model.joblib").predict(x), search.predict(x)
    )


@pytest.mark.filterwarnings(f"ignore:.*{warned.TAKEN_AS_EXACT}")
@pytest.mark.parametrize("labels", [[0, 1], [False, True], ["well", "ill"], [-1, 1], [2, 1]])
def test_a_classifier_keeps_the_meaning_of_its_labels(labels):
    (big_x, big_y), (x, y) = (split(rows(n, [2, -1], n, family="bernoulli")) for n in (2000, 30))
    big_y, y = np.array(labels)[big_y], np.array(labels)[y]
    source = LogisticRegression().fit(big_x, big_y)
    model = TransferClassifier(source, **SHORT | {"prior": stantl.PCP(tau=0.01)}).fit(x, y)
    np.testing.assert_array_equal(model.classes_, source.classes_)
    np.testing.assert_allclose(model.coef_, source.coef_, atol=0.05)
    assert model.score(big_x, big_y) > 0.75


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_network_is_taken_as_its_last_layer(target):
    network = MLPRegressor(hidden_layer_sizes=(7,), random_state=0).fit(*split(rows(500, TRUTH, 0)))
    h = np.maximum(split(target)[0].to_numpy() @ network.coefs_[0] + network.intercepts_[0], 0)
    model = TransferRegressor(network, **SHORT | {"prior": stantl.PCP(tau=1e-4)}).fit(
        h, target["y"]
    )
    np.testing.assert_allclose(model.coef_, network.coefs_[-1][:, 0], atol=0.01)


def test_bad_input_is_refused(source, target):
    x, y = split(target)
    with pytest.raises(ValueError, match="X has 4 columns, but the source has 5 terms"):
        TransferRegressor(source).fit(x.to_numpy()[:, 1:], y)
    with pytest.raises(ValueError, match="'x0'"):
        TransferRegressor(source).fit(x.drop(columns="x0"), y)
    with pytest.raises(ValueError, match=r"missing values .* in 'x1'"):
        TransferRegressor(source).fit(x.assign(x1=x["x1"].mask(x.index == 3)), y)
    with pytest.raises(ValueError, match="3 classes"):
        TransferClassifier().fit(x, target.index % 3)
    with pytest.raises(ValueError, match="family='bernoulli', but the source has"):
        TransferClassifier(source).fit(x, y > 0)


def test_without_scikit_learn_the_error_names_the_extra():
    code = (
        "import sys; sys.modules['sklearn'] = None; import stantl\n"
        "try: stantl.estimators\nexcept stantl.StantlError as error: print(error)"
    )
    assert "stantl[sklearn]" in python(code).stdout


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_network_is_turned_round_if_its_event_is_the_first_of_our_classes():
    x, y = split(rows(600, [2, -1], 0, family="bernoulli"))
    network = MLPClassifier((4,), learning_rate_init=0.02, random_state=0)
    network.fit(x.to_numpy(), np.where(y, "relapse", "well"))
    h = np.maximum(x.to_numpy() @ network.coefs_[0] + network.intercepts_[0], 0)
    model = TransferClassifier(network, **SHORT | {"prior": stantl.PCP(tau=1e-4)})
    model.fit(h[:30], np.where(y, "relapse", "healthy")[:30])
    assert np.corrcoef(model.coef_[0], network.coefs_[-1][:, 0])[0, 1] < -0.99
