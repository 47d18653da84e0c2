"""The steps from a plan and its tables to a fit's result."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl.align.target import Target
from stantl.checks import Array
from stantl.engines.base import Options, counting
from stantl.errors import (
    distinct_warnings,
    note_warnings,
    warn,
)
from stantl.formula import syntax
from stantl.formula.frames import with_columns
from stantl.imputation import cohort
from stantl.imputation.imputer import Imputer
from stantl.models.regression.loo_residuals import ScaledPrior
from stantl.models.regression.setup import Setup
from stantl.pipeline.plan import Plan
from stantl.results.columns import ColumnNotes
from stantl.results.imputed import ImputedResult
from stantl.results.regression import RegressionResult
from stantl.sampling.draws import Sampled
from stantl.sampling.regression import Recipe
from stantl.sampling.run import has_mixed, report_trouble
from stantl.sources.baseline import Baseline
from stantl.sources.causes import of_cause


def fit(
    plan: Plan, given: list[pd.DataFrame], options: Options, started: float
) -> RegressionResult:
    """Fill any gaps, align the sources with the rows, sample, and return the result.

    ``given`` is one table, or imputations of one. ``started`` is the `time.perf_counter` from
    which the fit is timed.
    """
    with note_warnings() as noted:
        plan, tables, imputer = plan.completed(given, options.seed, True, options)
        targets = plan.targets(tables)
        rows = targets[0].rows
        rows.check_groups()
        groups = 0 if rows.group is None else len(rows.group.categories)
        models = max(len(plan.formula.causes), 1)
        options.check_size((len(rows.design.names) + groups) * len(tables) * models)
        parts = _of_each_cause(plan, targets, tables[0], options)
        result = parts[0] if imputer is None else ImputedResult.of(parts, imputer)
        for label, one in (result.causes or {"": result}).items():
            with of_cause(label):
                report_trouble(one.posterior, options)
        _report_misfit(result)
    result.columns = _column_notes(plan, tables[0], len(rows), imputer)
    result.kept = plan.kept(given, len(rows))
    result.account = plan.account(result.kept, targets[0], noted)
    result.seconds = time.perf_counter() - started
    return result


def _of_each_cause(
    plan: Plan, targets: list[Target], table: pd.DataFrame, options: Options
) -> list[RegressionResult]:
    """Return each imputation's result, with those of any competing causes within it.

    A cause's seed depends on its place in the status, so every ``cause=`` gives the same draws.
    """
    if not plan.formula.causes:
        return _parts(plan, targets, plan.baseline(targets[0], table), options)
    found = {}
    for at, label in enumerate(plan.formula.causes):
        alone, own = plan.of_cause(label), [target.of_cause(label) for target in targets]
        seeded = replace(options, seed=(options.seed + at * cohort.MOST_IMPUTATIONS) % 2**31)
        with of_cause(label):
            own[0].rows.check_fittable()
            found[label] = _parts(alone, own, alone.baseline(own[0], table), seeded)
    return [
        replace(part, competitors={label: parts[at] for label, parts in found.items()})
        for at, part in enumerate(found.pop(plan.formula.cause))
    ]


def _parts(
    plan: Plan, targets: list[Target], baseline: Baseline | None, options: Options
) -> list[RegressionResult]:
    """Sample each imputation in turn, on all the fit's cores, and return their results.

    Their pooled draws are plenty, so chains are brief unless one imputation mixes poorly.
    """
    if len(targets) == 1:
        return [_result(plan, targets[0], baseline, options, False)]
    parts, brief = [], True
    with (
        counting(len(targets), "Imputations", options.progress) as advance,
        distinct_warnings(),
    ):
        for number, target in enumerate(targets):
            own = replace(options, seed=(options.seed + number) % 2**31, progress=False)
            part = _result(plan, target, baseline, own, brief)
            if brief and not has_mixed(part.posterior, own):
                part, brief = _result(plan, target, baseline, own, False), False
            parts.append(part)
            advance(1)
    return parts


def _result(
    plan: Plan, target: Target, baseline: Baseline | None, options: Options, brief: bool
) -> RegressionResult:
    """Sample one table's posterior, and return its result. ``brief`` shortens the chains."""
    rows, shown = target.rows, target.rows.family.reported
    recipe = Recipe(plan.specification(target), plan.prior, options)
    setup, posterior, engine = recipe.sample(rows, brief)
    coef = _source_column(target, setup, posterior)
    return RegressionResult(
        terms=pd.Index(rows.design.names[shown]),
        source=coef[shown],
        posterior=posterior,
        prior=plan.prior.name,
        engine=engine,
        seed=options.seed,
        seconds=0.0,
        source_names=list(plan.sources),
        rows=rows,
        constants=rows.family.constants(rows.y),
        scaled=ScaledPrior.of(setup),
        published=plan.published(target, coef, baseline) if plan.sources else None,
        account=None,
        recipe=recipe,
    )


def _column_notes(
    plan: Plan, table: pd.DataFrame, used: int, imputer: Imputer | None
) -> ColumnNotes:
    """Return the ranges and checksums of the ``used`` rows' columns, before any imputing."""
    formula = plan.formula
    if used < len(table):
        table = table[formula.cases(table, {}).complete]
    if imputer and len(imputer.table) == len(table):
        table = with_columns(table, imputer.table)
    keys = [
        *(variable.key for variable in formula.variables if not variable.as_factor),
        *formula.offsets,
    ]
    # A unit that is seldom active has values far beyond those of a few rows, and no slips.
    predictors = [] if plan.of_layer else syntax.columns_of(keys)
    return ColumnNotes.of(table, predictors, syntax.columns_of([formula.response]))


def _report_misfit(result: RegressionResult) -> None:
    """Warn if the rows do not suit a family, such as the Poisson, whose mean fixes its variance."""
    part, family = result.parts[0], result.family
    if family.variables:
        return
    rows, eta = part.rows, part.mean_eta()
    used = part.effective_parameters()
    if message := family.misfit(rows.y, eta, len(eta) - used):
        warn(message)


def _source_column(target: Target, setup: Setup, posterior: Sampled) -> Array:
    """Return the source's estimate for each design column, or NaN where no source has one.

    Several sources are blended by their posterior mean weights. With no source, all are zero.
    """
    if not (matched := list(target.sources.values())):
        return np.zeros(target.rows.x.shape[1])
    means = np.array([m.belief.mean for m in matched])
    values = means[0]
    if len(matched) > 1:
        values = setup.to_user(setup.blend.means @ posterior.flat("weight").mean(axis=0))
        has = ~np.array([m.belief.absent for m in matched])
        # A term that only one source has is shown as that source gave it.
        values = np.where(has.sum(axis=0) == 1, np.sum(has * means, axis=0), values)
    valued = np.array([m.valued for m in matched])
    known = valued.sum(axis=0) > 0
    if target.rows.intercept:  # nothing stands in for a source's missing intercept
        known[0] = valued[:, 0].all()
    return np.where(known, values, np.nan)
