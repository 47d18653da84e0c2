"""One source, restated on the design's columns."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stantl.align.recode import Combination, Recoder
from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula.design import UNNAMED, Design, canonical_form
from stantl.sources import covariance
from stantl.sources.belief import Belief
from stantl.sources.conditioning import condition_on_zero
from stantl.sources.record import SourceRecord
from stantl.sources.terms import Term, describe, has_intercept, implied_moments


@dataclass
class Matched:
    """A source restated on the design's columns, with what it shows of its own data.

    Every array has one entry for each column of the design, and NaN where the source is silent.
    """

    belief: Belief
    dropped: Array  # the source dropped the column as aliased, without saying with what
    valued: Array  # the source has an estimate for the column
    scale: Array  # the scale that the source states for the column
    column_mean: Array  # the mean and sd that its covariance implies
    column_sd: Array
    column_se: Array  # its standard error
    step: Array  # of the column, for which one of the source's terms gives the effect, as 10 years
    pairs: list[tuple[str | None, int | None, str]]  # source term, column, and how they met


def match_source(
    source: SourceRecord,
    readings: Sequence[Term | None],
    levels: dict[str, list[str] | None],
    design: Design,
    recoder: Recoder,
    declared: Collection[str],
) -> Matched:
    """Restate a source's coefficients on the design's columns, and return them as a Matched.

    ``readings`` says what each of its terms means, and ``levels`` which levels it had of each
    factor. ``declared`` are the terms in ``missing_terms=``, which count as missing if the design
    lacks them.
    """
    names, coef = list(map(str, source.coef.index)), source.coef.to_numpy()
    marks = [reading.marks if reading else "" for reading in readings]
    base = np.array(["b" in mark for mark in marks]) & (np.nan_to_num(coef) == 0)
    aliased = ~base & (np.isnan(coef) | (np.array(["o" in mark for mark in marks]) & (coef == 0)))
    _refuse_repeats(names, readings)
    sums = [
        None if r is None or b else recoder.express_sum(r.summands)
        for r, b in zip(readings, base, strict=True)
    ]
    _refuse_same_column(
        names, [None if a else s for s, a in zip(sums, aliased, strict=True)], design
    )
    unmet = np.array([found is None for found in sums]) & ~base
    recoding = _as_matrix(sums, len(design.columns))
    base |= _redundant(recoding, aliased)
    aliased &= ~base

    missing = unmet & np.isin(names, [*declared])
    belief = _on_met_terms(source, aliased, unmet, missing)

    unseen = _as_matrix(_unseen_cells(design, levels, recoder), len(design.columns))
    reached = abs(recoding).sum(axis=1) > 0
    known_keys = {atom.key for r in readings if r for atom in canonical_form(r.atoms)}
    has_variables = np.array(
        [all(a.key in known_keys for a in canonical_form(c)) for c in design.columns]
    )
    absent = ~(has_variables & (reached | (abs(unseen).sum(axis=1) > 0)))
    if design.intercept and not has_intercept(readings, levels):
        absent[0] = True
    pairs = _pairs(names, sums, base, aliased, declared)
    pairs += [
        (None, int(j), "new term" if absent[j] else "new level") for j in np.flatnonzero(~reached)
    ]
    unknown = np.hstack([recoding @ belief.unknown, unseen.toarray()])
    return Matched(
        Belief(
            recoding @ belief.mean,
            recoding @ belief.root,
            unknown,
            belief.sigma,
            absent,
            belief.missing,
        ),
        (abs(recoding) @ aliased > 0) & (abs(recoding) @ ~aliased == 0),
        (abs(recoding) @ ~aliased > 0) & ~absent,
        *_column_facts(source, readings, sums, ~(base | aliased), len(design.columns)),
        _steps(sums, design),
        pairs,
    )


def _steps(sums: Sequence[Combination | None], design: Design) -> Array:
    """Return the step of each column of numbers that is just a multiple of one source term."""
    steps = np.full(len(design.columns), np.nan)
    terms = Counter(at for found in filter(None, sums) for at in found)
    for found in filter(None, sums):
        slopes = [(at, factor) for at, factor in found.items() if design.columns[at] and factor]
        if len(slopes) == 1 and terms[at := slopes[0][0]] == 1:
            steps[at] = (
                np.nan if any(atom.level for atom in design.columns[at]) else 1 / slopes[0][1]
            )
    return steps


def _on_met_terms(source: SourceRecord, aliased: Array, unmet: Array, missing: Array) -> Belief:
    """Return the source's Belief on its own terms, adjusted for those that the design lacks.

    Given a covariance, the ``unmet`` terms are conditioned to be zero. If a term that was declared
    ``missing`` cannot be taken out so, nothing is adjusted, and its z-score goes in
    `Belief.missing`. The three arrays are masks over the source's terms.
    """
    details, sigma = source.details, source.sigma
    mean, root = np.nan_to_num(source.coef.to_numpy()), _root(source)
    unknown = sparse.eye_array(len(mean), format="csc")[:, np.flatnonzero(aliased)].toarray()
    if details.unknown is not None:
        unknown = np.hstack([unknown, details.unknown])
    blind = details.robust and details.model_cov is None and not mean[unmet & ~missing].any()
    left_in = missing & (mean != 0) & (source.cov is None or blind)
    with np.errstate(divide="ignore"):
        strengths = np.abs(mean[left_in]) / np.linalg.norm(root[left_in], axis=1)
    if source.cov is not None and unmet.any() and not left_in.any():
        mean, root, unknown, chi2, count, rank = _without(source, mean, root, unknown, unmet)
        if source.n and source.n > rank and (sigma or source.is_linear):
            # What the omitted terms explained becomes noise.
            growth = np.sqrt((source.n - rank + chi2) / (source.n - rank + count))
            root, sigma = root * growth, sigma and sigma * growth
    return Belief(mean, root, unknown, sigma, np.zeros(len(mean), bool), strengths)


def _pairs(
    names: list[str],
    sums: Sequence[Combination | None],
    base: Array,
    aliased: Array,
    declared: Collection[str],
) -> list[tuple[str | None, int | None, str]]:
    """Return the rows of `Fit.matches` for a source: (its term, a design column's index, how).

    A term has a row for each column that it maps to, or one row with None if it maps to none.
    """
    pairs: list[tuple[str | None, int | None, str]] = []
    for name, found, is_base, is_aliased in zip(names, sums, base, aliased, strict=True):
        if found and not is_base:
            how = "matched" if [*found.values()] == [1] else "recoded"
            pairs += [(name, index, "aliased" if is_aliased else how) for index in found]
        else:
            left = "no rows" if found == {} else "missing" if name in declared else "omitted"
            pairs.append((name, None, "baseline" if is_base else "aliased" if is_aliased else left))
    return pairs


def _without(
    source: SourceRecord, mean: Array, root: Array, unknown: Array, unmet: Array
) -> tuple[Array, Array, Array, float, int, int]:
    """Condition a source on its ``unmet`` terms being 0.

    Returns the new mean, root and unknown directions, the χ² of the constraint, its degrees of
    freedom, and the covariance's rank beforehand. Only a model-based covariance says what the other
    terms absorb, so a robust one alone is refused unless the unmet terms are already 0.
    """
    details = source.details
    if not details.robust:
        return *condition_on_zero(mean, root, unknown, unmet), root.shape[1]
    if details.model_cov is None:
        if not mean[unmet].any():
            return mean, root, unknown, 0.0, 0, root.shape[1]
        raise InputError(
            f"The formula leaves out {listing(source.coef.index[unmet])} of the source, whose "
            "covariance is robust or clustered, and so cannot say what its other coefficients "
            "would be without them. Add them to the formula, give the model-based covariance, or "
            "list them in missing_terms=."
        )
    plain = covariance.square_root(details.model_cov)
    both, _, unknown, *test = condition_on_zero(
        np.column_stack([mean, root]), plain, unknown, unmet
    )
    return both[:, 0], both[:, 1:], unknown, float(test[0]), int(test[1]), plain.shape[1]


def _redundant(recoding: sparse.csr_array, aliased: Array) -> Array:
    """Return a mask of the aliased terms that are linear combinations of the others in any data.

    R's last cell of g:h is one. Such a term is a reference level, and not unknown.
    """
    found = np.zeros(len(aliased), bool)
    shared = abs(recoding) @ ~aliased > 0
    for at in np.flatnonzero(aliased):
        column = recoding[:, [at]].toarray()[:, 0]
        if column.any() and shared[column != 0].all():
            others = recoding[:, np.flatnonzero(~aliased)].toarray()
            found[at] = np.allclose(others @ np.linalg.lstsq(others, column)[0], column)
    return found


def trace_aliasing(matched: Matched, x: Array) -> None:
    """Use the target's design ``x`` to find what each column the source dropped was aliased with.

    If the column is a combination of the others in ``x`` too, that is taken as the cause. The
    source then knows their joint effect, and only how it splits is unknown. This updates
    ``matched.belief.unknown`` in place.
    """
    kept = ~(matched.dropped | matched.belief.absent)
    if not matched.dropped.any() or len(x) < kept.sum() + 3:
        return
    norms = np.linalg.norm(x, axis=0)
    unit = x / np.where(norms > 0, norms, 1)
    mix, misses, *_ = np.linalg.lstsq(unit[:, kept], unit[:, matched.dropped], rcond=1e-9)
    # There are no misses if the other columns are themselves aliased, and the mix is then a guess.
    for column, shares, miss in zip(np.flatnonzero(matched.dropped), mix.T, misses, strict=False):
        if miss < 1e-14:
            direction = -np.where(np.abs(shares) > 1e-9, shares, 0) * norms[column] / norms[kept]
            matched.belief.unknown[kept] += np.outer(direction, matched.belief.unknown[column])


def report_omitted(source: SourceRecord, matched: Matched, label: str) -> None:
    """Warn of source terms that the formula leaves out, if a covariance can adjust for that.

    Otherwise, leaving out a term whose coefficient is not zero is an error.
    """
    omitted = [name for name, _, how in matched.pairs if how == "omitted"]
    values = dict(zip(map(str, source.coef.index), source.coef, strict=True))
    if source.cov is not None and omitted and np.any(source.se):
        warn(
            f"The formula leaves out {listing(omitted)} of {label}. Its other coefficients were "
            "adjusted to what they would be without those terms"
            + ("." if source.details.robust else ", taking its covariance as model-based.")
            + " To do so without this warning, list them in missing_terms=."
        )
    elif omitted := [name for name in omitted if values[str(name)] != 0]:
        raise InputError(
            f"The formula leaves out {listing(omitted)} of {label}, whose other coefficients are "
            "adjusted for those terms. Add them to the formula; or, if you did not measure them, "
            f"pass missing_terms={omitted[:8]!r}. That works best with a full covariance."
        )


def _refuse_repeats(names: list[str], readings: Sequence[Term | None]) -> None:
    first: dict[object, str] = {}
    for name, reading in zip(names, readings, strict=True):
        if reading and (other := first.setdefault(canonical_form(reading.atoms), name)) != name:
            raise InputError(
                f"The source's terms {other!r} and {name!r} both mean "
                f"{describe(reading.atoms) or 'the intercept'}. Keep one."
            )


def _refuse_same_column(
    names: list[str], sums: Sequence[Combination | None], design: Design
) -> None:
    """Raise an error if two source terms map to one column, as "Smoker" and "Smoker: yes" do."""
    first: dict[int, str] = {}
    for name, found in zip(names, sums, strict=True):
        for column in found if found and len(found) == 1 else ():
            if (other := first.setdefault(column, name)) != name:
                raise InputError(
                    f"The source's terms {other!r} and {name!r} both mean "
                    f"{design.names[column]}. Keep one, or tell them apart with rename=."
                )


def _root(source: SourceRecord) -> Array:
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
    """Return the directions of the coefficients that affect only levels the source never saw.

    Each is {design column: weight}, or None if the design cannot express it.
    """
    unseen = {
        key: [level for level in design.levels[key] if level not in (*known, UNNAMED)]
        for key, known in levels.items()
        if known is not None
    }
    cells = {
        canonical_form((*column[:at], atom._replace(level=level), *column[at + 1 :]))
        for column in design.columns
        for at, atom in enumerate(column)
        for level in (unseen.get(atom.key, ()) if atom.level else ())
    }
    return [recoder.express(cell) for cell in sorted(cells)]


def _column_facts(
    source: SourceRecord,
    readings: Sequence[Term | None],
    sums: Sequence[Combination | None],
    live: Array,
    size: int,
) -> tuple[Array, Array, Array, Array]:
    """Return the source's stated scale, implied mean, implied sd and se for each design column.

    Each array has ``size`` entries, which are NaN unless a source term maps to that column alone.
    """
    facts, details = np.full((4, len(sums)), np.nan), source.details
    if details.scale is not None:
        facts[0] = details.scale
    facts[1:3] = implied_moments(source, readings, live)
    if source.se is not None:
        facts[3] = source.se
    mapped = np.full((4, size), np.nan)
    for at, found in enumerate(sums):
        if found and len(found) == 1:
            ((column, weight),) = found.items()
            mapped[:, column] = facts[:, at] / [abs(weight), weight, abs(weight), 1 / abs(weight)]
    return mapped[0], mapped[1], mapped[2], mapped[3]
