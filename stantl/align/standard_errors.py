"""What the target's rows add to a source that gives standard errors, but no covariance."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from stantl.align.match import Matched
from stantl.align.recode import Recoder
from stantl.checks import Array
from stantl.formula.design import Column, Design, canonical_form
from stantl.moments import triangle
from stantl.sources.belief import Belief
from stantl.sources.record import SourceRecord
from stantl.sources.terms import Term


def dropped_products(
    source: SourceRecord,
    readings: Sequence[Term | None],
    missing: Collection[str],
    design: Design,
    recoder: Recoder,
) -> list[Column]:
    """Return the source's ``missing`` terms that are products or powers of the design's variables.

    The design lacks these columns, but they can be computed from the target's rows.
    """
    atoms = {atom for column in design.columns for atom in canonical_form(column)}

    def computable(column: Column) -> bool:
        known = (a in atoms or a.level in design.levels.get(a.key, ()) for a in column if a.level)
        numbers = (a in atoms for a in column if not a.level)
        return len(column) > 1 and all(known) and all(numbers)

    declared = (r for name, r in zip(source.coef.index, readings, strict=True) if name in missing)
    columns = (canonical_form(column) for r in declared if r for _, column in r.summands)
    return [c for c in dict.fromkeys(columns) if computable(c) and recoder.express(c) is None]


def correlated(belief: Belief, information: Array, intercept: bool) -> Belief:
    """Return the belief with its standard errors kept, and the correlations of (XᵀWX)⁻¹.

    Each column of the belief's root is one of the source's terms, on the design's columns. LᵀL =
    XᵀWX for L = ``information``. The source had an intercept even if it does not report one. If the
    terms are collinear in X, the belief is returned unchanged.
    """
    terms = belief.root[:, belief.root.any(axis=0)]
    unreported = np.eye(
        len(terms), int(intercept and not np.any(terms[0] * ~terms[1:].any(axis=0)))
    )
    columns = information @ np.hstack([terms, unreported])
    if not terms.size or columns.shape[1] > len(columns):
        return belief
    upper = triangle(columns / np.linalg.norm(columns, axis=0))
    if np.abs(np.diag(upper)).min() < 1e-11:  # the source has a column for every level
        return belief
    root = linalg.solve_triangular(upper, np.eye(len(upper)))[: terms.shape[1]]
    return replace(belief, root=terms @ (root / np.linalg.norm(root, axis=1, keepdims=True)))


def without_columns(matched: Matched, information: Array, kept: int, rows: float) -> Matched:
    """Restate a source that was matched to an extended design on the first ``kept`` columns.

    Returns a new Matched. The kept columns absorb A γ, where γ is the dropped columns' coefficients
    and A is their regression on the kept ones, in ``rows`` target rows. The rest of the dropped
    terms' effect is noise.
    """
    belief, upper = matched.belief, triangle(information)
    absorb = np.hstack(
        [np.eye(kept), linalg.solve_triangular(upper[:kept, :kept], upper[:kept, kept:])]
    )
    # The variance of that rest in a row, and the error that it leaves in A γ.
    noise = float(np.sum((upper[kept:, kept:] @ belief.mean[kept:]) ** 2)) / rows
    error = np.sqrt(noise) * linalg.solve_triangular(upper[:kept, :kept], np.eye(kept))
    restated = Belief(
        absorb @ belief.mean,
        np.hstack([absorb @ belief.root, error]),
        absorb @ belief.unknown,
        belief.sigma and float(np.sqrt(belief.sigma**2 + noise)),
        belief.absent[:kept],
        belief.missing,
    )
    pairs = [
        (term, None, "missing") if at is not None and at >= kept else (term, at, how)
        for term, at, how in matched.pairs
    ]
    facts = ("dropped", "valued", "scale", "column_mean", "column_sd", "column_se", "step")
    cut = {name: getattr(matched, name)[:kept] for name in facts}
    if (absorbing := absorb[:, kept:].any(axis=1)).any():  # their errors are of other coefficients
        cut["column_se"] = np.where(absorbing, np.nan, cut["column_se"])
    return Matched(restated, **cut, pairs=list(dict.fromkeys(pairs)))
