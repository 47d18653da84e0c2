"""Which of a source's terms differ in the rows: its own model, fitted again with no shrinkage."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from stantl import group_sums
from stantl.checks import Array
from stantl.classical.plain_fit import PlainFit
from stantl.errors import InputError, listing, warn
from stantl.outcomes import Survival
from stantl.results.published import OwnModel, Published, unused_terms
from stantl.rows import Rows
from stantl.sources.causes import of_cause, stacked

_NOT_ITS_OWN = ("new term", "starts at 0")


def changes_table(models: Mapping[str, OwnModel], conf_level: float) -> pd.DataFrame:
    """Return the table of `Fit.changes`, from each cause's source. With one, its label is ""."""
    if not models:
        raise InputError("changes() sets the rows against a source, and this fit has none.")
    tables = {}
    for label, model in models.items():
        with of_cause(label):
            tables[label] = _table(model, conf_level)
    return tables[""] if "" in tables else stacked(tables).reset_index(drop=True)


def _table(model: OwnModel, conf_level: float) -> pd.DataFrame:
    source, rows = model.published, model.rows[0]
    errors, names = _errors(source), np.array(rows.design.names[rows.family.reported])
    own = ~np.isin(
        names, [ours for _, _, ours, how in source.pairs if how in _NOT_ITS_OWN and ours]
    )
    own[: rows.reports_intercept] = True
    estimates, variances, dofs = np.transpose([_fitted(one, own) for one in model.rows], (1, 0, 2))
    # Rubin's rules, with the source's error as a further variance that is known.
    count, within = len(estimates), variances.mean(axis=0)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1) if count > 1 else 0 * within
    variance = within + between + errors[own] ** 2 + 1e-300
    dof = 1 / (
        (within / variance) ** 2 / dofs[0] + (between / variance) ** 2 / max(count - 1, 1) + 1e-9
    )
    target, se = estimates.mean(axis=0), np.sqrt(variance)
    gap = np.where(np.isnan(se), np.nan, target - source.coef[own])
    reach = se * special.stdtrit(dof, (1 + conf_level) / 2)
    columns = {"term": names[own], "source": source.coef[own], "target": target, "difference": gap}
    limits = {"conf_low": gap - reach, "conf_high": gap + reach}
    table = pd.DataFrame(
        {**columns, **limits, "p_value": 2 * special.stdtr(dof, -np.abs(gap) / se)}
    )
    table = table[table["source"].notna()].reset_index(drop=True)
    if unknown := list(table["term"][table["target"].isna()]):
        warn(
            f"The rows cannot say whether {listing(unknown)} changed, so that is NaN. Such a term "
            "is constant in them, or tied to others, or separates the outcomes perfectly; or "
            "there are too few rows for so many terms."
        )
    if unknown := list(table["term"][table["target"].notna() & table["difference"].isna()]):
        warn(f"The source does not fix the size of {listing(unknown)}, so that change is NaN.")
    return table


def _errors(source: Published) -> Array:
    """Return the source's standard errors, or refuse a source that has no one model to refit."""
    if len({name for name, *_ in source.pairs}) > 1:
        raise InputError(
            "changes() refits one source's own model, and this fit has several sources. Call "
            "evaluate(...).changes() for each."
        )
    if source.se is None:
        raise InputError(
            "changes() needs the source's standard errors, which this older file lacks. Call "
            "evaluate(...).changes() with the source itself."
        )
    if source.partial:
        warn(
            f"The rows lack the source's {listing(unused_terms(source.pairs))}. The other terms "
            "take up some of that, so they may differ from the source's with no real change."
        )
    return source.se


def _fitted(rows: Rows, own: Array) -> Array:
    """Return the estimate, variance and degrees of freedom of the ``own`` terms: (3, terms).

    A variance is the larger of the model's and the sandwich's. What the rows cannot say is NaN.
    """
    y, intercept = rows.y, rows.reports_intercept
    if isinstance(y, Survival) and not rows.family.has_causes:  # a Cox source ignores other causes
        y = replace(y, competing=np.zeros(len(y), bool))
    x = rows.term_columns[:, own][:, int(intercept) :]
    if x.shape[1] + 2 > y.counts.sum() or not all(y.tallies().values()):
        return np.full((3, own.sum()), np.nan)
    plain = PlainFit.of(rows.family, y, x, rows.offset, intercept)
    to_terms, aliased, shift = plain.basis, plain.aliased, np.zeros(own.sum())
    if intercept:
        to_terms = np.block(
            [[-plain.centre @ plain.basis, 1], [plain.basis, np.zeros((x.shape[1], 1))]]
        )
        lost = plain.centre @ aliased
        lost[np.abs(lost) <= 1e-9 * (np.abs(plain.centre) @ np.abs(aliased))] = 0
        aliased, shift[0] = np.vstack([lost, aliased]), plain.level
    claimed = np.sum(to_terms @ plain.cov * to_terms, axis=1)
    is_separated = np.sum((to_terms @ plain.separated) ** 2, axis=1) > claimed / 2
    dof = plain.dof if rows.family.has_sigma else np.inf
    if rows.family.has_sigma:
        claimed = claimed * plain.y.weighted((y.observed - plain.peak.eta) ** 2).sum() / dof
    moves = group_sums.sums(rows.group_codes, plain.influence @ to_terms.T)
    # With grouped trials there may be hardly more rows than terms, and then no sandwich.
    has_sandwich = len(rows) >= 2 * len(plain.cov) or rows.family.has_sigma
    variance = np.sum(moves**2, axis=0) * has_sandwich
    variance = (
        variance if plain.y.weights is not None and has_sandwich else np.maximum(variance, claimed)
    )
    dof = dof if rows.group is None else min(dof, max(len(moves) - 1, 1))
    found = np.array([to_terms @ plain.peak.coef + shift, variance, np.full(len(shift), dof)])
    found[:2, is_separated | aliased.any(axis=1)] = np.nan
    return found
