"""A copy of a shipped prior is that prior, and an edit to the copy is all that changes."""

import shutil

import numpy as np
import pytest

import stantl
from stantl.engines.program import STAN_DIR
from stantl.priors import NAMES, resolve_prior
from stantl.sampling import run
from stantl.sampling.shortcuts import term_updates
from tests.cohorts import cohort
from tests.helpers import FAMILIES, formula_for, rows

SHORT = {"chains": 1, "draws": 200, "seed": 1, "engine": "embedded"}
DECLARATION = "// @stantl: ratio_scale, shortcuts\n"
LIKELIHOOD = "#include stantl_likelihood.stan"
# Holds τ at a hundredth of its usual scale, which is below any that the default would find.
TIGHT = {
    "tau_free ~ cauchy(0, 1);": "tau_free ~ lognormal(log(0.01), 0.01);",
    "cauchy_lpdf(exp(log_tau) | 0, 1) + log_tau;": "normal_lpdf(log_tau | log(0.01), 0.01);",
}


@pytest.fixture
def runs(monkeypatch):
    """The program and the data of each run of Stan."""
    seen, sample = [], run.engines.sample

    def watched(program, data, options, keep):
        seen.append((program, data))
        return sample(program, data, options, keep)

    monkeypatch.setattr(run.engines, "sample", watched)
    return seen


def copy_of_default(folder, family, edits=None):
    text = resolve_prior("horseshoe", family).program.path.read_text()
    edited = text
    for old, new in (edits or {}).items():
        edited = edited.replace(old, new)
    assert (edited != text) == bool(edits)
    (path := folder / "mine.stan").write_text(edited)
    return path


def fitted(family, n, prior, right=".", **options):
    data = cohort(n, family, 1, change=0.3)
    source = stantl.fit_source(formula_for(family), cohort(3000, family, 0), family=family)
    if "|" in right:
        data["centre"] = np.arange(n) % 6
    return stantl.fit(
        formula_for(family, right), data, source, family=family, prior=prior, **SHORT | options
    )


def took_a_shortcut(runs):
    return "stantl_rank" in runs[-1][0].data_names


@pytest.mark.parametrize("n", [100, 4000])
@pytest.mark.parametrize("family", FAMILIES)
def test_an_unedited_copy_gives_the_defaults_draws(family, n, tmp_path, runs):
    default, path = fitted(family, n, "horseshoe"), copy_of_default(tmp_path, family)
    assert fitted(family, n, path).draws("delta").equals(default.draws("delta"))
    assert runs[-1][0].path == path
    assert took_a_shortcut(runs) == (n == 4000 and family != "gaussian")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("likelihood", ["means", *FAMILIES])
def test_a_copy_of_any_shipped_file_is_the_same_program(name, likelihood, tmp_path):
    shipped = resolve_prior(name, likelihood)
    copy = resolve_prior(shutil.copy(shipped.program.path, tmp_path), likelihood)
    assert (copy.program.code, copy.program.optimise) == (
        shipped.program.code,
        shipped.program.optimise,
    )
    assert copy.slab == shipped.slab
    assert copy.needs == shipped.needs or likelihood == "means"  # whose data hold no more


def test_a_copy_gives_the_defaults_draws_with_groups(tmp_path):
    path, right = copy_of_default(tmp_path, "cox"), "source() + (1 | centre)"
    copy, default = (fitted("cox", 120, prior, right) for prior in (path, "horseshoe"))
    assert copy.draws("delta").equals(default.draws("delta"))


@pytest.mark.parametrize("n", [100, 4000])
@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "negative_binomial", "cox"])
def test_an_edit_shows_in_the_posterior(family, n, tmp_path, runs):
    tau = fitted(family, n, copy_of_default(tmp_path, family, TIGHT)).glance()["tau"][0]
    assert tau == pytest.approx(0.01 * runs[-1][1]["tau_factor"], rel=0.02)
    assert took_a_shortcut(runs) == (n == 4000 and family != "gaussian")


@pytest.mark.slow
def test_with_many_terms_no_later_step_undoes_an_edit(tmp_path):
    source = stantl.fit_source("y ~ .", rows(2000, np.ones(400), 0))
    data = rows(600, 1 + (np.arange(400) < 3), 1)
    ridge = {
        "lambda_raw ~ cauchy(0, lambda_scale);": "lambda_raw ~ lognormal(log(lambda_scale), 0.01);"
    }

    def fit(prior):
        return stantl.fit("y ~ .", data, source, prior=prior, **SHORT).summary()[1:]

    default = fit("horseshoe")
    assert fit(copy_of_default(tmp_path, "gaussian")).equals(default)
    assert default["shrinkage"][:3].max() < 0.1 < 0.8 < default["shrinkage"].median()
    assert np.ptp(fit(copy_of_default(tmp_path, "gaussian", ridge))["shrinkage"]) < 0.2


def test_the_steps_for_many_terms_restate_the_shipped_file():
    """If this fails, the file was edited: change term_updates.py to match, and then its digest."""
    assert term_updates.restates(resolve_prior("horseshoe", "gaussian").program)


def test_a_file_that_declares_nothing_gets_what_it_got_in_earlier_releases(tmp_path, runs):
    path = copy_of_default(tmp_path, "cox", {DECLARATION: ""})
    fitted("cox", 400, path)
    program, data = runs[-1]
    assert data["tau_factor"] == 1
    assert "X" in program.data_names
    assert program.included["stantl_parameters.stan"].parent == STAN_DIR / "cox"


@pytest.mark.parametrize(
    "edit",
    [
        {"slab_raw ~ inv_gamma(4, 4);": "slab_raw ~ inv_gamma(4, 4 + 0 * sum(y));"},
        {LIKELIHOOD: "#include bernoulli/stantl_likelihood.stan"},
        {LIKELIHOOD: f"{LIKELIHOOD}\n{LIKELIHOOD}"},
        {LIKELIHOOD: f"for (copy in 1:2) {{\n{LIKELIHOOD}\n}}"},
    ],
)
def test_a_file_that_touches_the_rows_gets_the_exact_likelihood(edit, tmp_path, runs):
    fitted("bernoulli", 1200, copy_of_default(tmp_path, "bernoulli", edit))
    assert len(runs) == 1
    assert "X" in runs[0][0].data_names


def test_a_likelihood_beside_the_file_is_the_one_that_runs(tmp_path):
    path = copy_of_default(tmp_path, "bernoulli")
    plain = fitted("bernoulli", 1200, path).summary()["std_error"][0]
    likelihood = (STAN_DIR / "bernoulli" / "stantl_likelihood.stan").read_text()
    (tmp_path / "stantl_likelihood.stan").write_text(likelihood + likelihood.splitlines()[-1] * 8)
    assert fitted("bernoulli", 1200, path).summary()["std_error"][0] < 0.7 * plain


def test_a_file_that_is_edited_later_does_not_change_a_refit(tmp_path):
    path = copy_of_default(tmp_path, "poisson")
    program = resolve_prior(path, "poisson").program
    before = program.reassembled("shortcuts/quadratic").code
    path.unlink()
    assert program.reassembled("shortcuts/quadratic").code == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("// @stantl: ratio_scale, shortcut\n", "declares 'shortcut'.*may declare"),
        ("// @stanl: ratio_scale\n", "in place of '@stanl'"),
        ("// stantl: ratio_scale\n", "in place of 'stantl'"),
        ("// see @stantl: shortcuts\n", "must start a line of its own"),
    ],
)
def test_a_declaration_that_is_not_understood_is_refused(line, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        resolve_prior(copy_of_default(tmp_path, "cox", {DECLARATION: line}), "cox")


@pytest.mark.parametrize("likelihood", ["means", *FAMILIES])
def test_a_file_without_a_likelihood_is_refused(likelihood, tmp_path):
    text = (STAN_DIR / "r2d2_delta.stan").read_text()
    (path := tmp_path / "mine.stan").write_text(text.replace(LIKELIHOOD, ""))
    with pytest.raises(ValueError, match="never uses the response"):
        if likelihood == "means":
            stantl.fit_means([3.0, 2.0], None, n=5, sigma=1, prior=path)
        else:
            fitted(likelihood, 1200, path)


def test_an_edit_in_a_copied_folder_that_has_no_effect_is_reported(tmp_path):
    path = shutil.copytree(STAN_DIR, tmp_path / "stan") / "horseshoe_delta_glm.stan"
    assert "shortcuts" in resolve_prior(path, "student_t").needs
    (path.parent / "student_t" / "priors.stan").write_text("stantl_nu ~ normal(50, 1);")
    with pytest.warns(stantl.StantlWarning, match="priors.stan' differs.*does not use it"):
        resolve_prior(path, "student_t")
