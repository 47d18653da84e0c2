"""The prior on several sources' weights, and the Gaussian that stands in for it."""

import numpy as np
from scipy import special

from stantl.checks import Array

_SPIKE_SD = 0.02  # as a share of the wide component's sd


def gaussian_stand_in(share: Array, precision: Array, score: Array) -> tuple[Array, Array]:
    """The mean and root of a Gaussian prior on weights that sum to one.

    The true prior is a mixture. Half of it is wide, with the mean and covariance of picking one
    source with probabilities ``share``. The rest is on spikes: one source is right, or all are.
    Only a Gaussian folds into the reduced likelihood, so take the one that gives the mixture's
    posterior mean and covariance (expectation propagation) under the pilot's log-likelihood,
    score·(w − share) − (w − share)ᵀ precision (w − share) / 2.
    """
    count = len(share)
    if count < 2:
        return share, np.empty((count, 0))
    # Work in η, where w = share + basis η and the wide component is N(0, I).
    values, vectors = np.linalg.eigh(np.diag(share) - np.outer(share, share))
    basis = vectors[:, 1:] * np.sqrt(values[1:])
    curvature, turn = np.linalg.eigh(basis.T @ precision @ basis)
    basis, curvature = basis @ turn, np.maximum(curvature, 0)
    pull = basis.T @ score

    centres = np.vstack(
        [np.zeros((2, count - 1)), (np.eye(count) - share) @ np.linalg.pinv(basis).T]
    )
    prior_variance = np.append(1, np.full(count + 1, _SPIKE_SD**2))[:, None]
    variances = 1 / (1 / prior_variance + curvature)
    means = variances * (centres / prior_variance + pull)
    evidence = (
        np.log(variances / prior_variance) + means**2 / variances - centres**2 / prior_variance
    )
    mass = special.softmax(
        evidence.sum(axis=1) / 2 + np.log(np.append(count + 1, np.ones(count + 1)))
    )
    mean = mass @ means
    cov = np.diag(mass @ variances) + (means - mean).T @ (mass[:, None] * (means - mean))

    # A posterior with two modes can be wider than any Gaussian prior allows, hence the cap.
    tightness, axes = np.linalg.eigh(np.linalg.inv(cov) - np.diag(curvature))
    root = axes / np.sqrt(np.maximum(tightness, 1))
    centre = mean + root @ root.T @ (curvature * mean - pull)
    return share + basis @ centre, basis @ root
