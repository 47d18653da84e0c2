"""What the source was worth, in target rows."""

import numpy as np

from stantl.families import FAMILIES
from stantl.models.means.model import Means
from stantl.results.posterior import Record


def rows_borrowed(record: Record) -> float:
    """n (r σ² / tr(I Cov β₂) − 1), with I the rows' information about the slopes and r its rank.

    A fit without a prior has tr(I Cov β₂) = r σ², and its variance falls as 1/n.
    """
    data = record.data
    if not record.source_names:
        return 0.0
    if isinstance(data, Means):
        noise = np.mean(record.posterior.overall()["sigma"] ** 2 / data.count)
        variance = np.mean(record.posterior.moments["std_error"] ** 2)
        return float(data.count.max() * (noise / variance - 1))
    family, posterior = FAMILIES[data.family], record.posterior.sampled
    own = data.typical(posterior)
    eta = data.x @ posterior.moments["estimate"] + data.offset
    x = data.x / data.scale
    if data.design.intercept or family.has_baseline:
        x -= np.average(x, axis=0, weights=family.working(data.y, eta, own)[1] + 1e-300)
    left, singular, right = np.linalg.svd(x, full_matrices=False)
    if not (live := singular > 1e-9 * max(singular[0], 1)).any():
        return np.nan
    beta = posterior.flat("beta") @ (right[live] * data.scale).T * singular[live]
    information = family.information(data.y, left[:, live], eta, own)
    noise = np.mean(posterior.flat("sigma") ** 2) if family.has_sigma else 1
    return float(len(x) * (live.sum() * noise / np.sum(information * np.cov(beta.T)) - 1))
