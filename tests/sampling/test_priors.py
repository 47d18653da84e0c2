"""Each prior's Stan program against an independent account of it, and users' own files."""

import numpy as np
import pytest
import stanli
from scipy import integrate, stats

import stantl
from stantl import engines
from stantl.engines.base import Options
from stantl.engines.program import load_program
from stantl.priors import NAMES, Scales, resolve_prior
from tests.helpers import ROOT, assert_same_posterior, rows

P, N, DRAWS = 8, 25, 200_000
LAPLACE = ROOT / "vignettes" / "laplace.stan"


def pcp_density(folder, rate):
    """The density of log t, as Stan computes it."""
    path = folder / "pcp.stan"
    path.write_text(
        "functions {\n#include functions/pcp.stan\n}\ndata { real rate; }\n"
        "parameters { real x; }\nmodel { target += log_pcp_lpdf(x | rate); }"
    )
    model = stanli.Model(mir=stanli.stan_to_mir(load_program(path, ()).code), data={"rate": rate})
    return lambda x: np.exp(model.log_prob_grad(np.array([x]))[0])


@pytest.mark.parametrize("rate", [1e-3, 1.0, 1e6])
def test_pcp_density_integrates_to_one(tmp_path, rate):
    total = integrate.quad(
        pcp_density(tmp_path, rate), -60, 30, points=np.arange(-25, 25), limit=300
    )[0]
    assert total == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("variance", [0.0, 1e-3, 10.0])
def test_pcp_meets_its_tail_statement(tmp_path, variance):
    data = resolve_prior(stantl.PCP(upper=0.6, alpha=0.1), "gaussian").data(
        Scales(2.0, variance, 1.0, 1.0)
    )
    edge = np.log(0.3**2 / data["source_variance"])
    assert integrate.quad(pcp_density(tmp_path, data["rate"]), edge, edge + 20)[0] == pytest.approx(
        0.1, rel=1e-4
    )


def simulated(name, rng):
    """One δⱼ over σ, written as each paper states its prior."""
    normal, cauchy = rng.normal(size=DRAWS), np.abs(rng.standard_cauchy((3, DRAWS)))
    if name == "horseshoe":
        scale = 5 / P * cauchy[0] * cauchy[1] / np.sqrt(N)
        slab = stats.invgamma.rvs(4, scale=4, size=DRAWS, random_state=rng)
        return normal * np.sqrt(slab * scale**2 / (slab + scale**2))
    if name == "horseshoe_plus":
        return normal * cauchy.prod(axis=0) / np.sqrt(N)
    if name == "r2d2":
        r2, share = rng.random(DRAWS), rng.dirichlet(np.full(P, 0.25), DRAWS)[:, 0]
        return rng.laplace(0, np.sqrt(share * r2 / (1 - r2) / 2))
    share = rng.dirichlet(np.full(P, 0.5), DRAWS)[:, 0]
    return rng.laplace(0, share * rng.gamma(P / 2, 2, DRAWS)) / np.sqrt(N)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "pcp"])
def test_stan_samples_the_stated_prior(name):
    data = {
        "n": N,
        "p": P,
        "r": 1,
        "R": np.zeros((1, P)),
        "u": np.zeros(1),
        "information": np.zeros(P),
        "unit": np.full(P, N**-0.5),
        "support": np.full(P, 9.0),
        "tau_fixed": 0.0,
        "slab": 1.0,
        "learn_slope": 0,
        "source": np.zeros(P),
        "source_information": 0.0,
        "centring": 0.3,
        "tau_factor": 1.0,
        "sigma_known": 1,
        "sigma_median": 1.0,
        "rss": 0.0,
        "dof": 0.0,
    }
    options = Options.checked("embedded", 4, 5000, None, None, 1, False)
    delta = engines.sample(
        resolve_prior(name, "gaussian").program, data, options, ["delta"]
    ).variables["delta"]
    assert (
        stats.ks_2samp(
            np.abs(delta).ravel(), np.abs(simulated(name, np.random.default_rng(0)))
        ).statistic
        < 0.01
    )


@pytest.mark.parametrize("prior", [*(name for name in NAMES if name != "pcp"), LAPLACE])
@pytest.mark.slow
def test_a_sparse_change_is_recovered(prior):
    change = np.append([2.0, -2.0], np.zeros(18))
    source = stantl.fit_source("y ~ .", rows(3000, np.ones(20), seed=0))
    data = rows(50, 1 + change, seed=1)
    fit = stantl.fit("y ~ .", data, source, prior=prior, seed=1)
    least_squares = stantl.fit_source("y ~ .", data).coef[1:]
    assert np.sum((fit.coef[1:] - 1 - change) ** 2) < 0.7 * np.sum(
        (least_squares - 1 - change) ** 2
    )
    assert list(fit.summary()[1:].nsmallest(2, "shrinkage")["term"].sort_values()) == ["x0", "x1"]
    assert fit.glance()["divergences"][0] < 20

    noisy = np.random.default_rng(2).normal(change, 0.5)
    means = stantl.fit_means(noisy, None, n=4, sigma=1, prior=prior, seed=1)
    assert np.sum((means.coef - change) ** 2) < np.sum((noisy - change) ** 2)


def test_a_program_may_define_delta_its_own_way(tmp_path, source, target):
    path = tmp_path / "my prior.stan"
    path.write_text(
        "data {\n#include stantl_data.stan\n}\nparameters { vector[p] delta; }\n"
        "transformed parameters { real sigma = 1; }\n"
        "model { delta ~ normal(0, 0.3); u ~ normal(R * delta, sigma); }"
    )
    own = stantl.fit("y ~ .", target, source, prior=str(path), sigma=1, seed=1)
    same = stantl.fit("y ~ .", target, source, prior=stantl.PCP(tau=0.3), sigma=1, seed=1)
    assert_same_posterior(own, same, within=0.1)
    assert own.glance()["prior"][0] == "my prior"
    assert own.loo()["elpd"][0] == pytest.approx(same.loo()["elpd"][0], abs=0.5)


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def test_a_syntax_error_gives_the_file_and_line(tmp_path, source, target, engine):
    path = tmp_path / "broken.stan"
    path.write_text(LAPLACE.read_text().replace("tau ~ cauchy(0, 1);", "tau ~ cauchy(0, 1;"))
    with pytest.raises(ValueError, match=r"broken\.stan', line 18"):
        stantl.fit("y ~ .", target, source, prior=path, engine=engine)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("parameters { real sigma; } model { sigma ~ std_normal(); }", "does not define delta"),
        (
            "parameters { real sigma; real delta; }"
            "model { sigma ~ std_normal(); delta ~ std_normal(); }",
            "vector of length p",
        ),
        ("#include nowhere.stan", "cannot find the include 'nowhere.stan'"),
        ("#include bad.stan", "includes itself"),
        (None, "Cannot read the Stan file"),
    ],
)
def test_a_file_that_breaks_the_contract_is_refused(tmp_path, source, target, code, message):
    if code:
        (tmp_path / "bad.stan").write_text(code)
    with pytest.raises(ValueError, match=message):
        stantl.fit("y ~ .", target, source, prior=tmp_path / "bad.stan")


def test_settings_are_checked():
    with pytest.raises(ValueError, match="only one of"):
        stantl.PCP(tau=1, rate=1)
    with pytest.raises(ValueError, match="slab must be"):
        stantl.Horseshoe(slab=-1)


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
@pytest.mark.parametrize(
    ("whole", "line"), [("psi ~ exponential(1);", 19), ("sqrt(psi) .* unit;", 13)]
)
def test_a_missing_semicolon_before_an_include(tmp_path, source, target, engine, whole, line):
    path = tmp_path / "mine.stan"
    path.write_text(LAPLACE.read_text().replace(whole, whole[:-1]))
    with pytest.raises(
        ValueError, match=rf"';' is missing at the end of '.*mine.stan', line {line}"
    ):
        stantl.fit("y ~ .", target, source, prior=path, engine=engine)


def test_a_clash_with_an_include_points_at_the_users_file(tmp_path, source, target):
    path = tmp_path / "mine.stan"
    path.write_text(LAPLACE.read_text().replace("psi", "delta"))
    with pytest.raises(ValueError, match=r"(?s)mine.stan', line 15 \(its include.*already in use"):
        stantl.fit("y ~ .", target, source, prior=path)


def test_a_program_for_another_likelihood_is_named(tmp_path, source, target):
    mine = tmp_path / "mine.stan"
    mine.write_text(LAPLACE.read_text().replace(".* unit", "./ sqrt(information)"))
    for path, name in [
        (mine, "information"),
        (ROOT / "stan" / "horseshoe_delta_regression.stan", "source"),
        (ROOT / "stan" / "pcp_delta_regression.stan", "singular"),
    ]:
        with pytest.raises(ValueError, match=f"{path.name}' needs.*'{name}'.*for regression"):
            stantl.fit_means([1.0, 2.0], None, n=3, sigma=1, prior=path)
    with pytest.raises(ValueError, match=r"pcp_delta\.stan' needs 'z'.*normal means"):
        stantl.fit("y ~ .", target, source, prior=ROOT / "stan" / "pcp_delta.stan")


def test_includes_that_multiply_are_refused(tmp_path):
    for level in range(40):
        (tmp_path / f"{level}.stan").write_text(f"#include {level + 1}.stan\n" * 2)
    (tmp_path / "40.stan").touch()
    with pytest.raises(ValueError, match="over the limit"):
        load_program(tmp_path / "0.stan", ())
