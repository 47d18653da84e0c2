"""A paragraph of methods, with one analysis's real settings, for an author to adapt."""

import platform
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata

from stantl.outcomes import Survival
from stantl.report.findings import Findings
from stantl.report.summary import SIMPLER, update_name
from stantl.report.wording import joined, without_exponents
from stantl.results.regression import RegressionResult

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "stanli", "cmdstanpy")
_PRIORS = {
    "horseshoe": "horseshoe",
    "pcp": "penalised-complexity",
    "horseshoe_plus": "horseshoe+",
    "r2d2": "R2-D2",
    "dirichlet_laplace": "Dirichlet–Laplace",
}


def paragraph(found: Findings) -> str:
    """Return the methods as one paragraph."""
    fit = found.subject.models.fit
    return " ".join([*_data(found), *(_model(fit) if fit else ()), *_scoring(found), _software()])


def _data(found: Findings) -> Iterator[str]:
    models, account = found.subject.models, found.subject.account
    rows, imputer = models.rows, models.imputer
    verb = (
        "fitted" if not models.published else "validated and updated" if models.fit else "validated"
    )
    kind = f"{'published ' * bool(models.published)}{rows.family.title}"
    if models.published and models.published.prediction_scale:
        kind = (
            "published score"
            if models.published.prediction_scale == "score"
            else "model's predictions"
        )
    yield f"We {verb} a {kind} in {len(rows):,} rows."
    if account and account.given > len(rows):
        yield f"We left out {account.given - len(rows):,} more that had missing values."
    if imputer and imputer.gaps():
        how = "" if imputer.elsewhere else " by chained equations"
        yield (
            f"Missing predictors were imputed {imputer.count} times{how}, and results were pooled."
        )
    if isinstance(rows.y, Survival) and rows.y.is_delayed:
        yield "Rows counted as at risk only from their entry."
    if rows.y.weights is not None:
        yield f"Rows were weighted by their sampling weights ({rows.design.weights})."
    if rows.design.cause:
        each = len(models.fit.models if models.fit else []) > 1
        how = "; each cause had a model of its own" * each
        yield (
            f"The event of interest was {rows.design.cause}, and other events competed with "
            f"it{how}."
        )


def _model(fit: RegressionResult) -> Iterator[str]:
    design, recipe = fit.rows.design, fit.recipe or fit.parts[0].recipe
    prior = (
        f"a {_PRIORS[fit.prior]} prior"
        if fit.prior in _PRIORS
        else f"the prior in {fit.prior}.stan"
    )
    settings = asdict(recipe.prior.settings) if recipe and recipe.prior.settings else {}
    defaults = asdict(type(recipe.prior.settings)()) if recipe and recipe.prior.settings else {}
    if changed := [f"{k} = {v}" for k, v in settings.items() if v != defaults[k]]:
        prior += without_exponents(f" ({', '.join(changed)})")
    if fit.published and fit.published.prediction_scale:
        yield (
            f"The source was the predictor in a {fit.family.title}, and any other term started at "
            f"zero, with {prior} on the changes (Abba, Williams and Reich)."
        )
    elif fit.published:
        factor = ", and one common factor on them was learned" * (
            "slope" in fit.posterior.variables
        )
        yield (
            f"Each coefficient was taken as the published one plus a change, with {prior} on the "
            f"changes (Abba, Williams and Reich){factor}."
        )
    else:
        yield f"The coefficients had {prior}, centred on zero."
    if "whole_change" in fit.posterior.variables:
        yield "Terms that the published model lacks were learned from the rows."
    if recipe and recipe.spec.intercept_sd is not None:
        yield (
            f"The change in the average prediction had a prior sd of {recipe.spec.intercept_sd:g}."
        )
    if fit.family.has_baseline:
        strata = f" in each stratum of {joined(design.strata)}" * bool(design.strata)
        yield f"The baseline hazard was estimated anew{strata}."
    if design.group:
        yield f"Each {':'.join(design.group)} had a random intercept."
    chains, draws, _ = fit.parts[0].posterior.variables["beta"].shape
    seed = min(model.seed for model in fit.models)
    yield (
        f"Stan gave {chains} chain{'s' * (chains > 1)} of {draws:,} draws ({fit.engine} engine, "
        f"seed {seed})."
    )


def _scoring(found: Findings) -> Iterator[str]:
    models, validation = found.subject.models, found.held.validation
    if found.on_new_rows:
        yield f"Performance was measured in {len(validation.rows):,} other rows."
    elif models.fit:
        unit = "row" if models.rows.group is None else "group"
        yield (
            f"Performance was measured by leaving out each {unit} in turn, with importance "
            "sampling."
        )
    if validation.times and found.scores.query("metric == 'brier'")["estimate"].notna().any():
        times = joined([f"{time:g}" for time in validation.times])
        yield f"Risks were scored at time {times}, with weights for censoring."
    if models.fit:
        names = [update_name(found, name) for name in SIMPLER if name in set(found.scores["model"])]
        yield (
            f"The model was compared with {joined(names)}, by paired differences in the same rows."
        )
    if found.changes is not None:
        yield (
            "Changes in single effects were tested by refitting the published terms with no "
            "shrinkage."
        )
    if found.subgroups is not None:
        yield f"Performance was also measured by {found.by}."
    yield "All intervals are 95% intervals."


def _software() -> str:
    found = {"Python": platform.python_version()}
    for name in ("stantl", *_LIBRARIES):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    ours = f"stantl {found.pop('stantl', '')}".strip()
    return f"We used {ours}, with {joined([f'{k} {v}' for k, v in found.items()])}."
