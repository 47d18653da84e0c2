"""Whether the rows grossly contradict a source, and which of its terms is likeliest to blame.

A misread term, or a column in other units, usually makes the source absurd on the rows. Honest
populations differ too, so each sign must be gross. docs/benchmarks.md has how often they show one.
"""

from dataclasses import dataclass

import numpy as np

from stantl.align.match import Matched
from stantl.checks import Array
from stantl.classical.calibration import Calibration, calibrate, rough_parameters
from stantl.families import FAMILIES
from stantl.rows import Rows
from stantl.sources.details import Details

# Ratios of the source's loss to that with no predictors, and to that with one sign turned.
_OVER_NONE, _OVER_TURNED = 1.5, 1.1
_SURE = 4.0  # the least gap in log-likelihood
_LARGEST_SHIFT = 2.5  # in sds of the response, or in units of the link
_Z = 3.0  # of a firm effect in the source
_MOST_TERMS, _MOST_SIGNS = 30, 3


@dataclass
class Contradiction:
    """The symptom in words, the column to blame, and the log-likelihood gained by refitting it."""

    sign: str
    column: int
    gain: float


def contradiction(
    rows: Rows, matched: Matched, details: Details, intercept_holds: bool
) -> Contradiction | None:
    """Return how the rows grossly contradict a source and which column is to blame, or None.

    The symptoms are a worse fit than with no predictors, predictions that are far too high or low,
    and a firm effect that runs the other way. ``intercept_holds`` says that the source's intercept
    should hold for these rows as it is.
    """
    if not details.labelled or details.prediction_scale == "score":
        return None
    coef, linear = matched.belief.mean, rows.family.has_sigma
    eta = rows.x @ coef
    sizes = np.abs(coef) * np.sqrt(np.einsum("ij,ij->j", rows.x, rows.x))
    sizes *= np.ptp(rows.x, axis=0) > 0
    terms = [int(j) for j in np.argsort(-sizes)[:_MOST_TERMS] if sizes[j] > 0]
    if not terms:
        return None

    def fit(fixed: Array | float, *columns: Array, intercept: bool = True) -> Calibration:
        free = intercept and rows.design.intercept
        return calibrate(rows.y, rows.offset + fixed, [*columns], rows.family, free)

    def freed(j: int, intercept: bool = True) -> Calibration:
        share = rows.x[:, j] * coef[j]
        return fit(eta - share, share, intercept=intercept)

    def blamed(sign: str, j: int) -> Contradiction:
        return Contradiction(sign, j, freed(j).log_likelihood - own.log_likelihood)

    def is_beaten_by(rival: Calibration, least: float) -> bool:
        gap = rival.log_likelihood - own.log_likelihood
        ratio = np.exp(min(2 * gap / len(rows), 9)) if linear else 1 - gap / rival.log_likelihood
        return bool(ratio > least and gap / (1 if linear else rival.dispersion) > _SURE)

    own = fit(eta)
    if is_beaten_by(fit(0.0), _OVER_NONE):
        worst = max(terms, key=lambda j: freed(j).log_likelihood)
        return blamed("it predicts them worse than a model without predictors would", worst)
    shift = float(np.mean(own.eta - rows.offset - eta))
    if intercept_holds and abs(shift) > _LARGEST_SHIFT * (
        np.std(rows.y.observed - rows.offset) if linear else 1
    ):
        worst = max(terms, key=lambda j: freed(j, intercept=False).log_likelihood)
        return blamed(f"its predictions are far too {'low' if shift > 0 else 'high'}", worst)
    # Nobody typed a fitted model's signs, and a term that was not measured can turn another's.
    if details.is_whole or matched.belief.missing.size:
        return None
    firm = [j for j in terms if not abs(coef[j]) < _Z * matched.column_se[j]]
    for j in _pulled_back(rows, coef, own.eta, firm):
        # A misread sign leaves the effect's size as it was, which a true change seldom does.
        found = freed(j)
        slope, reach = found.coef[0], 2 * found.se[0]
        is_mirrored = slope + reach < 0 and abs(slope + 1) < max(reach, 0.5)
        if is_mirrored and is_beaten_by(fit(eta - 2 * rows.x[:, j] * coef[j]), _OVER_TURNED):
            return blamed("one of its effects runs the other way in them", j)
    return None


def _pulled_back(rows: Rows, coef: Array, eta: Array, terms: list[int]) -> list[int]:
    """Return up to three of the columns ``terms`` whose signs the rows dispute, strongest first.

    They are ranked by the score statistic for shrinking the slope towards zero and beyond.
    """
    family = FAMILIES["gaussian"] if rows.family.has_sigma else rows.family
    shares = (rows.x[:, terms] - rows.x[:, terms].mean(axis=0)) * coef[terms]
    params = rough_parameters(family, rows.y)
    _, score, information = family.derivatives(rows.y, shares, eta, params)
    spread = np.diag(information) + 1e-300
    order = np.argsort(score / np.sqrt(spread))
    return [terms[at] for at in order if score[at] < -0.5 * spread[at]][:_MOST_SIGNS]
