"""A network's last layer as the source, and the priors that suit it."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.neural_network import MLPClassifier, MLPRegressor

import stantl
from stantl.api.fit import result_of
from tests import warned
from tests.helpers import predictions, python, rows
from tests.warned import tolerating

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SHORT = {"chains": 1, "draws": 300, "seed": 1}
RNG = np.random.default_rng(0)
W, BIAS, HEAD = (
    RNG.normal(size=(8, 64)) / 8**0.5,
    RNG.normal(-0.5, 0.8, 64),
    RNG.normal(size=64) / 4,
)


def units(n, seed):
    """A ReLU layer, some of whose units are seldom active."""
    rng = np.random.default_rng(seed)
    h = pd.DataFrame(np.maximum(rng.normal(size=(n, 8)) @ W + BIAS, 0)).add_prefix("h")
    return h, h.to_numpy() @ HEAD + 0.3 * rng.normal(size=n)


def hidden(network, x):
    for weights, bias in zip(network.coefs_[:-1], network.intercepts_[:-1], strict=True):
        x = np.maximum(x @ weights + bias, 0)
    return pd.DataFrame(x).add_prefix("h")


@pytest.mark.parametrize("labels", [None, [0, 1], ["yes", "no"], ["cat", "dog"]])
def test_an_mlps_last_layer_predicts_as_the_network_does(labels):
    x, y = (data := rows(200, [1, -1], 0))[["x0", "x1"]].to_numpy(), data["y"]
    if labels:
        network = MLPClassifier((5,), random_state=0).fit(x, np.array(labels)[1 * (y > 0.5)])
    else:
        network = MLPRegressor(hidden_layer_sizes=(5,), random_state=0).fit(x, y)
    source = stantl.last_layer_source(None, network)
    assert source.family == ("bernoulli" if labels else "gaussian")
    expected = network.predict_proba(x)[:, 1] if labels else network.predict(x)
    np.testing.assert_allclose(source.predict(hidden(network, x))["estimate"], expected)


@pytest.mark.parametrize(("outputs", "bias"), [(1, True), (1, False), (2, True)])
def test_a_torch_layer_and_tensors_that_need_gradients_are_read(outputs, bias):
    torch = pytest.importorskip("torch")
    layer, h = torch.nn.Linear(4, outputs, bias=bias), torch.rand(50, 4, requires_grad=True)
    logits = layer(h)
    expected = (logits.softmax(1)[:, 1] if outputs == 2 else logits.sigmoid()[:, 0]).detach()
    table = pd.DataFrame(h.detach().numpy()).add_prefix("h")
    tensors = (layer.state_dict(),) if bias else (layer.weight, 0)
    for given in ((layer,), (layer.weight, layer.bias if bias else 0), tensors):
        source = stantl.last_layer_source(h, *given, family="bernoulli")
        np.testing.assert_allclose(source.predict(table)["estimate"], expected, rtol=1e-5)
    with pytest.raises(ValueError, match="no linear layer"):
        stantl.last_layer_source(None, torch.nn.Sequential(layer))
    with pytest.raises(ValueError, match="last_layer_source"):
        stantl.as_source(layer)


class Tensor:
    """What stantl uses of a tensor, for machines without torch."""

    def __init__(self, values):
        self.numpy = lambda: np.array(values)
        self.detach = self.cpu = self.double = lambda: self


def test_a_layer_is_known_by_its_class_and_read_through_its_tensors():
    parts = {"weight": Tensor([[1.0, 2], [4, 4]]), "bias": None, "out_features": 2}
    layer = type("Linear", (), parts | {"__module__": "torch.nn.modules.linear"})()
    assert stantl.last_layer_source(None, layer, family="bernoulli").coef.tolist() == [0, 3, 2]


def test_torch_is_never_imported():
    code = "import sys, stantl; stantl.last_layer_source(None, [1.0], 0); print(*sys.modules)"
    assert not {"torch", "sklearn"} & set(python(code).stdout.split())


def test_weights_with_labels_go_to_their_own_units():
    h = units(300, 0)[0]
    weights = pd.Series(HEAD, h.columns)
    plain = stantl.last_layer_source(h, HEAD, 0.0, family="bernoulli")
    labelled = stantl.last_layer_source(h, weights.sort_index(), 0.0, family="bernoulli")
    pd.testing.assert_series_equal(labelled.coef[plain.coef.index], plain.coef)
    np.testing.assert_allclose(labelled.se[plain.coef.index], plain.se)
    with pytest.raises(ValueError, match="differ in 'h0', 'other'"):
        stantl.last_layer_source(h, weights.rename({"h0": "other"}), 0.0)


@pytest.mark.parametrize(
    ("features", "weights", "bias", "message"),
    [
        (np.ones((9, 3)), np.ones(4), 0, "4 units, but features has the shape"),
        (None, np.ones((3, 4)), np.ones(3), "3 outputs"),
        (None, np.ones((2, 4)), np.ones(2), "family='bernoulli'"),
        (None, np.ones(4), None, "bias"),
        (None, MLPClassifier(), None, "not been fitted"),
        (None, MLPClassifier((2,)).fit(np.eye(3), [0, 1, 2]), None, "3 outputs"),
    ],
)
def test_what_is_no_layer_of_one_output_is_refused(features, weights, bias, message):
    with pytest.raises(ValueError, match=message):
        stantl.last_layer_source(features, weights, bias)


@pytest.mark.parametrize("known", ["nothing", "features", "all"])
def test_rare_units_give_no_warning_and_the_intervals_cover(known):
    held_out = dict(zip(("held_out_features", "held_out_y"), units(300, 1), strict=True))
    features = None if known == "nothing" else units(3000, 0)[0]
    source = stantl.last_layer_source(features, HEAD, 0.0, **held_out if known == "all" else {})
    (new, y), covered = units(1000, 2), []
    for seed in range(3, 9):
        h, own = units(50, seed)
        ends = stantl.fit("y ~ .", h.assign(y=own), source, prior="pcp", **SHORT).predict(new)
        covered.append(np.mean((ends["conf_low"] < y) & (y < ends["conf_high"])))
    assert 0.9 < np.mean(covered) < 0.99


def test_labels_of_0_and_1_without_a_family_get_a_warning():
    h, y = units(60, 0)
    with pytest.warns(stantl.StantlWarning, match="family='bernoulli'"):
        stantl.last_layer_source(h, HEAD, 0.0, held_out_features=h, held_out_y=y > 0)
    with pytest.warns(stantl.StantlWarning, match="family='bernoulli'"):
        stantl.evaluate("y ~ .", h.assign(y=1 * (y > 0)), stantl.last_layer_source(None, HEAD, 0))


@pytest.mark.slow
def test_the_priors_widen_for_a_classifier_whose_task_changed():
    x, digit = load_digits(return_X_y=True)
    y, old = digit % 2, digit < 5
    network = MLPClassifier((64, 64), max_iter=100, random_state=0).fit(x[old] / 16, y[old])
    h = hidden(network, x / 16)
    source, target = stantl.last_layer_source(h[old], network), h[~old].assign(y=y[~old])

    def loss(prior):
        found = []
        for seed in range(8):
            data = target.sample(frac=1, random_state=seed)
            fit = stantl.fit("y ~ .", data[:30], source, prior=prior, family="bernoulli", **SHORT)
            found.append(log_loss(data["y"][30:], predictions(fit, data[30:])))
        return np.mean(found)

    losses = [loss(prior) for prior in ("horseshoe", "pcp", stantl.PCP(slope=True))]
    assert max(losses) < 1.12 * loss(stantl.PCP(upper=5))


def slope_prior(rng, size):
    scale = (1 + (0.1 * rng.standard_cauchy(size)) ** -2) ** -0.5
    return 1 + scale * rng.normal(size=size)


@pytest.mark.parametrize(("family", "n"), [("gaussian", 30), ("bernoulli", 80), ("poisson", 1500)])
def test_the_pcp_with_a_slope_is_its_stated_prior_times_the_likelihood(family, n):
    """Against a grid over the two coefficients, whose prior is a mixture over the slope."""
    data, rng = rows(n, [0.5, -0.2], 0, family=family, intercept=0), np.random.default_rng(0)
    data["x1"] += 0.8 * data["x0"]
    source, tau = stantl.Source({"x0": 1.5, "x1": -0.8}, se=0.0), 0.15
    options = {"family": family, "standardize": False, "sigma": 1.0 if n == 30 else None}
    fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
        "y ~ 0 + x0 + x1", data, source, prior=stantl.PCP(tau=tau, slope=True), seed=1, **options
    )
    table = fit.summary()
    steps = (
        np.linspace(-6, 6, 61)[:, None] * table["std_error"].to_numpy()
        + table["estimate"].to_numpy()
    )
    grid = np.stack(np.meshgrid(*steps.T), -1).reshape(-1, 2)
    eta, y = grid @ data[["x0", "x1"]].to_numpy().T, data["y"].to_numpy()
    lost = {"gaussian": eta**2 / 2, "bernoulli": np.logaddexp(0, eta), "poisson": np.exp(eta)}
    slopes, b = slope_prior(rng, 20_000), source.coef.to_numpy()
    along, across = grid @ b / np.hypot(*b), grid @ [b[1], -b[0]] / np.hypot(*b)
    points = np.linspace(along.min(), along.max(), 200)
    density = stats.norm.pdf(points[:, None], slopes * np.hypot(*b), tau).mean(axis=1)
    prior = np.log(np.interp(along, points, density)) + stats.norm.logpdf(across, 0, tau)
    mass = special.softmax(eta @ y - lost[family].sum(axis=1) + prior)
    sd = np.sqrt(mass @ (grid - mass @ grid) ** 2)
    np.testing.assert_allclose((table["estimate"] - mass @ grid) / sd, 0, atol=0.15)
    np.testing.assert_allclose(table["std_error"], sd, rtol=0.1)


def test_a_saved_fit_of_a_head_is_sampled_again_as_it_was(tmp_path):
    h, y = units(60, 0)
    source = stantl.last_layer_source(None, 3 * HEAD, 0.0, family="bernoulli")
    options = {"prior": stantl.PCP(slope=True), "family": "bernoulli", **SHORT}
    (fit := stantl.fit("y ~ .", h.assign(y=y > np.median(y)), source, **options)).save(
        tmp_path / "f"
    )
    assert 0 < fit.glance()["slope"][0] != 1
    loaded = result_of(stantl.load(tmp_path / "f"))
    draws = loaded.recipe.sample(loaded.rows)[1].flat("beta")
    np.testing.assert_allclose(draws.mean(axis=0), fit.coef, atol=4 * draws.std(axis=0).max() / 10)
    assert loaded.recipe.spec.of_layer and loaded.recipe.prior.settings == options["prior"]


def test_a_slope_is_refused_for_means():
    with pytest.raises(ValueError, match=r"PCP\(slope=True\) is for regression"):
        stantl.fit_means([1.0, 2.0], None, n=3, sigma=1, prior=stantl.PCP(slope=True))
