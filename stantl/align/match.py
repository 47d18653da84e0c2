"""One source, restated on the design's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stantl.align.names import Reading, describe
from stantl.align.recode import Combination, Recoder
from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula.design import UNNAMED, Design, meaning
from stantl.models.conditioning import condition_on_zero
from stantl.sources import covariance
from stantl.sources.source import Source


@dataclass
class Matched:
    """β₁ ~ N(mean, root rootᵀ) on the design's columns, but anything along ``unknown``."""

    mean: Array
    root: Array
    unknown: Array
    dropped: Array  # columns that its software dropped as aliased, without saying with what
    sigma: float | None
    absent: Array  # columns of terms that the source lacks
    valued: Array  # columns for which it has a number
    scale: Array  # the scales that it states for its columns; else NaN
    column_mean: Array  # the means and sds that its covariance implies; else NaN
    column_sd: Array
    pairs: list[tuple[str | None, int | None, str]]  # source term, column, and how they met


def match_source(
    source: Source,
    readings: Sequence[Reading | None],
    levels: dict[str, list[str] | None],
    design: Design,
    recoder: Recoder,
) -> Matched:
    """Map a source's coefficients, read as ``readings``, to the design."""
    names, coef = list(map(str, source.coef.index)), source.coef.to_numpy()
    marks = [reading.marks if reading else "" for reading in readings]
    base = np.array(["b" in mark for mark in marks]) & (np.nan_to_num(coef) == 0)
    aliased = ~base & (np.isnan(coef) | (np.array(["o" in mark for mark in marks]) & (coef == 0)))
    _refuse_repeats(names, readings)
    sums = [
        None if r is None or b else recoder.express(r.atoms)
        for r, b in zip(readings, base, strict=True)
    ]
    unmet = np.array([found is None for found in sums]) & ~base
    recoding = _as_matrix(sums, len(design.columns))

    mean, root = np.nan_to_num(coef), _root(source)
    unknown = sparse.eye_array(len(coef), format="csc")[:, np.flatnonzero(aliased)].toarray()
    if source._details.unknown is not None:
        unknown = np.hstack([unknown, source._details.unknown])
    sigma = source.sigma
    if source.cov is not None and unmet.any():
        rank = root.shape[1]
        mean, root, unknown, chi2, count = condition_on_zero(mean, root, unknown, unmet)
        if source.n and source.n > rank and (sigma or source.family == "gaussian"):
            # What the omitted terms explained becomes noise.
            growth = np.sqrt((source.n - rank + chi2) / (source.n - rank + count))
            root, sigma = root * growth, sigma and sigma * growth

    unseen = _as_matrix(_unseen_cells(design, levels, recoder), len(design.columns))
    reached = abs(recoding).sum(axis=1) > 0
    known_keys = {atom.key for r in readings if r for atom in meaning(r.atoms)}
    has_variables = np.array([all(a.key in known_keys for a in meaning(c)) for c in design.columns])
    absent = ~(has_variables & (reached | (abs(unseen).sum(axis=1) > 0)))
    open_columns = sparse.eye_array(len(absent), format="csc")[:, np.flatnonzero(absent)]
    pairs: list[tuple[str | None, int | None, str]] = []
    for name, found, is_base, is_aliased in zip(names, sums, base, aliased, strict=True):
        how = "aliased" if is_aliased else "matched" if len(found or ()) == 1 else "recoded"
        pairs += [(name, index, how) for index in found or ()]
        if not found:
            pairs.append(
                (name, None, "baseline" if is_base else "aliased" if is_aliased else "omitted")
            )
    pairs += [
        (None, int(j), "new term" if absent[j] else "new level") for j in np.flatnonzero(~reached)
    ]
    return Matched(
        recoding @ mean,
        recoding @ root,
        np.hstack([recoding @ unknown, unseen.toarray(), open_columns.toarray()]),
        (abs(recoding) @ aliased > 0) & (abs(recoding) @ ~aliased == 0),
        sigma,
        absent,
        (abs(recoding) @ ~aliased > 0) & ~absent,
        *_column_facts(source, readings, sums, ~(base | aliased), len(design.columns)),
        pairs,
    )


def trace_aliasing(matched: Matched, x: Array) -> None:
    """If a dropped column is a combination of the others in the target too, take that as the cause.

    The source then knows their joint effect, and only how it splits is unknown.
    """
    kept = ~(matched.dropped | matched.absent)
    if not matched.dropped.any() or len(x) < kept.sum() + 3:
        return
    norms = np.linalg.norm(x, axis=0)
    unit = x / np.where(norms > 0, norms, 1)
    mix, misses, *_ = np.linalg.lstsq(unit[:, kept], unit[:, matched.dropped], rcond=1e-9)
    # There are no misses if the other columns are themselves aliased, and the mix is then a guess.
    for column, shares, miss in zip(np.flatnonzero(matched.dropped), mix.T, misses, strict=False):
        if miss < 1e-14:
            direction = -np.where(np.abs(shares) > 1e-9, shares, 0) * norms[column] / norms[kept]
            matched.unknown[kept] += np.outer(direction, matched.unknown[column])


def report_omitted(source: Source, matched: Matched, label: str) -> None:
    """Warn of the source's terms that the formula leaves out, or refuse if it must not."""
    omitted = [name for name, _, how in matched.pairs if how == "omitted"]
    values = dict(zip(map(str, source.coef.index), source.coef, strict=True))
    if source.cov is not None and omitted and np.any(source.se):
        warn(
            f"The formula leaves out {listing(omitted)} of {label}. Its other coefficients were "
            "adjusted to what they would be without those terms."
        )
    elif omitted := [name for name in omitted if values[str(name)] != 0]:
        raise InputError(
            f"The formula leaves out {listing(omitted)} of {label}, whose other coefficients are "
            "adjusted for those terms. Add them to the formula, or give the source's full "
            "covariance so that they can be taken out."
        )


def _refuse_repeats(names: list[str], readings: Sequence[Reading | None]) -> None:
    first: dict[object, str] = {}
    for name, reading in zip(names, readings, strict=True):
        if reading and (other := first.setdefault(meaning(reading.atoms), name)) != name:
            raise InputError(
                f"The source's terms {other!r} and {name!r} both mean "
                f"{describe(reading.atoms) or 'the intercept'}. Keep one."
            )


def _root(source: Source) -> Array:
    if source.cov is not None:
        return covariance.square_root(source.cov.to_numpy())
    se = np.zeros(len(source.coef)) if source.se is None else source.se.to_numpy()
    return sparse.diags_array(se, format="csc")[:, np.flatnonzero(se)].toarray()


def _as_matrix(sums: Sequence[Combination | None], size: int) -> sparse.csr_array:
    matrix = sparse.lil_array((size, len(sums)))
    for at, found in enumerate(sums):
        for index, sign in (found or {}).items():
            matrix[index, at] = sign
    return matrix.tocsr()


def _unseen_cells(
    design: Design, levels: dict[str, list[str] | None], recoder: Recoder
) -> list[Combination | None]:
    """The design's directions that move only rows at levels the source never saw."""
    unseen = {
        key: [level for level in design.levels[key] if level not in (*known, UNNAMED)]
        for key, known in levels.items()
        if known is not None
    }
    cells = {
        meaning((*column[:at], atom._replace(level=level), *column[at + 1 :]))
        for column in design.columns
        for at, atom in enumerate(column)
        for level in (unseen.get(atom.key, ()) if atom.level else ())
    }
    return [recoder.express(cell) for cell in sorted(cells)]


def _column_facts(
    source: Source,
    readings: Sequence[Reading | None],
    sums: Sequence[Combination | None],
    live: Array,
    size: int,
) -> tuple[Array, Array, Array]:
    """The stated scale, and the implied mean and sd, of the columns that met one term."""
    facts = np.full((3, len(sums)), np.nan)
    intercept = [i for i, r in enumerate(readings) if r and not r.atoms and live[i]]
    if source._details.scale is not None:
        facts[0] = source._details.scale
    elif source.cov is not None and intercept and live.sum() > 1:
        cov = source.cov.to_numpy()[np.ix_(live, live)]
        if moments := covariance.implied_moments(cov, int(live[: intercept[0]].sum())):
            facts[1:, live] = moments
    mapped = np.full((3, size), np.nan)
    for at, found in enumerate(sums):
        if found and len(found) == 1:
            mapped[:, next(iter(found))] = facts[:, at]
    return mapped[0], mapped[1], mapped[2]
