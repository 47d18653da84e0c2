"""What the prior allows for in a classifier's head: overconfidence, and a change of task.

A linear model's residuals say how wrong its source is, but yes/no rows have no such scale.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.rows import Rows
from stantl.sources.belief import Belief

_SIZES = np.geomspace(0.125, 32, 9)  # in logits
_USUAL_SD = 3.0
_INTERCEPT_SD, _SLOPE_SD = 5.0, 0.5


def tempered(belief: Belief, rows: Rows) -> Belief:
    """Return a head's belief, with room for its logits to be too large on these rows.

    Calibrated logits seldom have an sd over 3. If the head's do, its weights get one uncertain
    factor, which lies nearer to the one that would bring them to 3 than to 1.
    """
    sd = np.std(rows.predictors @ belief.mean[rows.slopes])
    if sd <= _USUAL_SD:
        return belief
    excess = 1 - _USUAL_SD / sd
    factor = 1 - 0.75 * excess
    root = np.column_stack([factor * belief.root, 0.3 * excess * belief.mean])
    return replace(belief, mean=factor * belief.mean, root=root)


def change_in_logits(rows: Rows, slopes: Array) -> float:
    """Return the typical change in a row's logit, beyond any recalibration of the head ``slopes``.

    It is the posterior's geometric mean, under a ridge prior whose size is half-Cauchy in logits.
    Each size's marginal likelihood is from Laplace's approximation.
    """
    x = rows.centred().predictors
    left, singular, _ = np.linalg.svd(x, full_matrices=False)
    directions = left * singular * np.sqrt(len(x)) / (np.linalg.norm(singular) or 1)
    eta = x @ slopes
    columns = np.column_stack([np.ones(len(x)) * rows.intercept, eta, directions])
    coef, evidence = np.zeros(columns.shape[1]), []
    coef[1] = -1  # Newton's method is safest from a flat predictor
    for size in _SIZES:
        sds = np.append([_INTERCEPT_SD, _SLOPE_SD], np.full(len(singular), size))
        coef, logarithm = _mode(rows, columns, rows.offset + eta, sds, coef)
        evidence.append(logarithm)
    mass = special.softmax(np.array(evidence) + np.log(_SIZES / (1 + _SIZES**2)))
    return float(np.exp(mass @ np.log(_SIZES)))


def _mode(rows: Rows, x: Array, offset: Array, sds: Array, start: Array) -> tuple[Array, float]:
    """Return the mode of coefficients with N(0, sds²) priors, and the log marginal likelihood."""

    def log_posterior(coef: Array) -> float:
        density = rows.family.log_density(rows.y, offset + x @ coef, {})
        return float(density.sum() - np.sum((coef / sds) ** 2) / 2)

    coef = start
    for _ in range(50):
        _, score, information = rows.family.derivatives(rows.y, x, offset + x @ coef, {})
        score, information = score - coef / sds**2, information + np.diag(sds**-2.0)
        step, before = np.linalg.solve(information, score), log_posterior(coef)
        if step @ score < 1e-4:
            break
        halves = (coef + step / 2**k for k in range(30))
        coef = next((moved for moved in halves if log_posterior(moved) > before), coef)
    volume = np.linalg.slogdet(information)[1] / 2 + np.log(sds).sum()
    return coef, log_posterior(coef) - float(volume)
