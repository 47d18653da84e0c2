"""The usual ways to update a published model, and their predictions of unseen rows.

Each is a plain regression. Leaving a row or a group out takes one Newton step from the whole fit,
and where that step is long, a real refit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from stantl.checks import Array
from stantl.classical.plain_fit import PlainFit
from stantl.errors import warn
from stantl.families.incidence import incidence
from stantl.families.partial_likelihood import RiskSets
from stantl.outcomes.survival import Survival, as_recorded
from stantl.results.incidence import Incidence
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import causes
from stantl.validation.left_out import rank_by_moves
from stantl.validation.outcomes import Validation
from stantl.validation.predictions import Predictions

UPDATES = ("new_intercept", "recalibrated", "refit")
_LONG_STEP = 0.03  # squared standard errors, beyond which one step is not trusted
_MOST_REFITS, _WORK = 300, 3e7  # for each model; the second is refits × rows × columns


def predictions(
    name: str,
    fit: RegressionResult,
    validation: Validation,
    left_out: bool,
    horizon: Callable[[], float],
) -> Predictions:
    """Return the predictions of the update ``name``, made on the rows that ``fit`` was made on.

    If ``left_out``, those are the rows that are scored. What cannot be fitted is NaN.
    """
    rows, source = validation.rows, fit.published
    unknown = Predictions.of_score(np.full(len(rows), np.nan), validation.times)
    if name == "new_intercept" and source and source.prediction_scale == "score":
        warn("A score has no scale until its slope is fitted, so 'new_intercept' is NaN.")
        return unknown
    if name == "refit" and fit.rows.x.shape[1] + 2 > fit.y.counts.sum():
        warn("There are too few rows for a refit of all the terms, so 'refit' is NaN.")
        return unknown
    each = [_Update.of(name, model, rows) for model in fit.models]
    if any(update.plain.separated.size for update in each):
        warn(
            f"In the update {name!r}, some terms separate the outcomes perfectly, so it has no "
            "finite estimate. A slight penalty keeps it finite, and its predictions for such rows "
            "are extreme."
        )
    units = rows.group_codes if left_out else None
    if validation.has_times:
        return _of_survival(each, fit, validation, units, horizon())
    return _of_others(each[0], validation, units)


@dataclass
class _Update:
    """A plain fit, with the rows that are scored on its columns, for each of their completions."""

    plain: PlainFit
    white: Array  # (completions, rows, k)
    fixed: Array  # (completions, rows): the part of the linear predictor that is not fitted

    @classmethod
    def of(cls, name: str, fit: RegressionResult, scored: Rows) -> "_Update":
        """Fit one cause's update. Without a source, only "refit" gives that cause any terms."""
        rows, slopes = fit.rows, fit.rows.slopes
        coef = np.zeros(rows.x.shape[1])
        if fit.published:
            coef[rows.family.reported] = np.nan_to_num(fit.published.coef)

        def parts(x: Array, offset: Array) -> tuple[Array, Array]:
            score = x[..., slopes] @ coef[slopes]
            if name == "new_intercept":
                return x[..., :0], offset + score
            return x[..., slopes] if name == "refit" else score[..., None], offset + 0 * score

        intercept = rows.intercept or name != "refit"
        plain = PlainFit.of(rows.family, rows.y, *parts(rows.x, rows.offset), intercept)
        x = scored.x[None] if scored.completions is None else scored.completions.swapaxes(0, 1)
        terms, fixed = parts(x, scored.offset)
        return cls(plain, plain.whitened(terms), fixed + plain.level)

    def eta(self, moves: Array | float = 0.0) -> Array:
        """Return the linear predictor, shaped as ``fixed``, with each row's coefficients moved."""
        return self.fixed + np.sum(self.white * (self.plain.peak.coef + moves), axis=-1)

    def to_refit(self, doubt: Array) -> Array:
        """Return the units whose step is too long to trust, or the longest if there are many."""
        (n, k), y = self.plain.white.shape, self.plain.y
        strata = y.stratum.max() + 1 if isinstance(y, Survival) else 0
        most = int(np.clip(_WORK / ((n + 300 * strata) * (k + 10)), 3, _MOST_REFITS))
        longest = np.argsort(-doubt)[:most]
        return longest[doubt[longest] > _LONG_STEP]

    def centred(self) -> Array:
        """Return the scored rows' columns of slopes, less those of the best-known row."""
        plain, k = self.plain, self.plain.basis.shape[1]
        white, curvature = self.white.mean(axis=0)[:, :k], plain.peak.curvature
        return white - curvature[-1, :k] / curvature[-1, -1] if len(curvature) > k else white


def _of_others(update: _Update, validation: Validation, units: Array | None) -> Predictions:
    """Return the predictions of numbers, counts or yes/no. ``units`` are left out, if given."""
    plain, k = update.plain, update.plain.basis.shape[1]
    whole = _of_eta(update, validation, update.eta(), None)
    if units is None:
        return whole
    steps, doubt = plain.moves(units)
    for unit in update.to_refit(doubt):
        steps[unit] = plain.on(units != unit) - plain.peak.coef
    found = _of_eta(update, validation, update.eta(steps[units]), units)
    moved = update.centred(), steps[units, :k], plain.cov[:k, :k]
    rank_by_moves(found, whole, validation.rows, *moved, len(plain.cov))
    return found


def _of_eta(
    update: _Update, validation: Validation, eta: Array, units: Array | None
) -> Predictions:
    """Return the predictions from ``eta``, with whether their intervals hold the responses."""
    plain, y = update.plain, validation.rows.y
    found = validation.of_points(eta if plain.family.has_sigma else eta.clip(-100, 100))
    if validation.has_risks:
        return found
    if not plain.family.has_sigma:
        below = plain.family.shares_below(y, eta.clip(-100, 100), plain.peak.params)
        found.covered = validation.holds(below.mean(axis=1))
        return found
    # Student's prediction interval, with σ and the leverage of the fit that did not see the row.
    residuals, dof = plain.y.observed - plain.peak.eta, max(plain.dof, 2)
    reach = np.sum(update.white @ plain.cov * update.white, axis=-1)
    squares = plain.y.weighted(residuals**2).sum()
    if units is not None:
        left = np.maximum(1 - plain.y.weighted(reach), 1e-3)
        squares = np.maximum(squares - plain.y.weighted(residuals**2) / left, 1e-6 * squares)
        reach, dof = reach / left, dof - 1
    below = special.stdtr(dof, (y.observed - eta) / np.sqrt(squares / dof * (1 + reach) + 1e-300))
    found.covered = validation.holds(np.array(2 * [below.mean(axis=0)]))
    return found


def _of_survival(
    each: list[_Update],
    fit: RegressionResult,
    validation: Validation,
    units: Array | None,
    horizon: float,
) -> Predictions:
    """Return the predictions of one Cox model or one for each cause, on Breslow's baselines."""
    rows, asked = validation.rows, [*validation.times, horizon]
    steps = Incidence.of(fit) if len(each) > 1 else Incidence(np.empty(0), False)
    grid = np.union1d(steps.steps[steps.steps < horizon], asked)

    def risks(hazards: list[Array]) -> dict[float, Array]:
        rises = np.diff(hazards, axis=1, prepend=0).clip(0).swapaxes(0, 1)
        return {t: incidence(rises[grid <= t], steps.discrete).mean(axis=0) for t in asked}

    whole_risks = risks([_hazards(update, rows, grid) for update in each])
    whole = causes.of_risks(validation, whole_risks, horizon)
    etas = np.transpose([update.eta().mean(axis=0) for update in each])
    if len(each) == 1:  # it has a linear predictor, which also ranks the risks within a stratum
        whole.score = etas[:, 0]
        whole.at_times = whole.at_times if rows.design.strata else []
    if units is None:
        return whole
    moves, hazards = zip(*(_left_out(update, rows, grid, units) for update in each), strict=True)
    found = causes.of_risks(validation, risks(list(hazards)), horizon)
    say = causes.says(rows, etas, whole_risks[horizon]) if len(each) > 1 else np.ones(1)
    x = np.hstack([part * update.centred() for part, update in zip(say, each, strict=True)])
    cov = linalg.block_diag(*(update.plain.cov for update in each))[: x.shape[1], : x.shape[1]]
    rank_by_moves(found, whole, rows, x, np.hstack(moves), cov, x.shape[1] + len(each))
    return found


def _risk_sets(plain: PlainFit, coef: Array, rows: Array, grid: Array) -> tuple[RiskSets, Array]:
    """Return the risk sets of some fitted ``rows``, and the hazard by ``grid`` where eta is 0."""
    y, white = plain.y[rows], plain.white[rows]
    assert isinstance(y, Survival)
    eta = np.clip(plain.offset[rows] + white @ coef, -100, 100)
    sets = RiskSets(y, white, eta)
    times = np.array([as_recorded(time, y.time) for time in grid])
    return sets, sets.hazards(times) * np.exp(-eta.max())


def _ratios(eta: Array) -> Array:
    return np.exp(eta.clip(-100, 100))


def _hazards(update: _Update, rows: Rows, grid: Array) -> Array:
    """Return the whole fit's cumulative hazards of the rows: (times, completions, rows)."""
    plain = update.plain
    assert isinstance(plain.y, Survival)
    each = [_risk_sets(plain, plain.peak.coef, at, grid)[1] for at in plain.y.strata()]
    return np.transpose(each)[:, None, rows.stratum] * _ratios(update.eta())


def _left_out(update: _Update, rows: Rows, grid: Array, units: Array) -> tuple[Array, Array]:
    """Return the move in each row's coefficients, and its `_hazards`, with its unit left out."""
    plain, stratum = update.plain, rows.stratum
    assert isinstance(plain.y, Survival)
    (steps, doubt), baseline = plain.moves(units), np.empty((len(grid), len(rows)))
    for at in plain.y.strata():
        sets, hazards = _risk_sets(plain, plain.peak.coef, at, grid)
        for reached, time, hazard in zip(baseline, grid, hazards, strict=True):
            own, pull = sets.hazard_moves(as_recorded(time, plain.y.time[at]))
            own = np.bincount(units[at], own, len(doubt))
            reached[at] = hazard * (1 - own[units[at]]).clip(0) * _ratios(-steps[units[at]] @ pull)
        doubt = doubt + own**2 / max(own @ own, 0.1)
    for unit in update.to_refit(doubt):
        coef = plain.on(units != unit)
        steps[unit] = coef - plain.peak.coef
        for one in np.unique(stratum[units == unit]):
            kept = np.flatnonzero((stratum == one) & (units != unit))
            hazards = _risk_sets(plain, coef, kept, grid)[1] if kept.size else 0 * grid
            baseline[:, (stratum == one) & (units == unit)] = hazards[:, None]
    return steps[units], baseline[:, None] * _ratios(update.eta(steps[units]))
