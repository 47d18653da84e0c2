"""Log-linear regression of counts."""

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import Family, Parameters, excess_dispersion
from stantl.outcomes import Counts


class Poisson(Family[Counts]):
    """y ~ Poisson(exp(eta))."""

    name = "poisson"
    title = "Poisson regression"
    prediction = "mean = exp(lp)"
    effects = "log rate ratios"
    folders = ("poisson", "glm")
    wanted = "whole counts from 0 to 2^31 - 1 (for a rate, add offset(log(exposure)))"
    outcome = Counts
    whole = True

    def valid(self, values: Array) -> Array:
        return (values >= 0) & (values < 2**31) & (values == np.round(values))

    def start(self, y: Counts) -> tuple[Array, Parameters]:
        return np.log(y.values + 0.5), {}

    def typical_eta(self, y: Counts) -> float:
        return float(np.log(y.mean(y.values + 0.5)))

    def of_each_row(self, y: Counts, eta: Array, params: Parameters) -> tuple[Array, Array]:
        return y.values - np.exp(eta), np.exp(eta)

    def log_density(self, y: Counts, eta: Array, params: Parameters) -> Array:
        return y.values * eta - np.exp(eta) - special.gammaln(y.values + 1)

    def simulate(
        self, rng: np.random.Generator, y: Counts, eta: Array, params: Parameters
    ) -> Array:
        return np.asarray(rng.poisson(np.exp(np.minimum(eta, 40))))

    def mean(self, eta: Array) -> Array:
        return np.exp(eta)

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-300))

    def shares_below(self, y: Counts, eta: Array, params: Parameters) -> Array:
        through = special.pdtr(y.values, np.exp(eta))
        return np.array([through - np.exp(self.log_density(y, eta, params)), through])

    def prediction_interval(self, means: Array, params: Parameters, tails: list[float]) -> Array:
        # RandomState, because NumPy has frozen its stream. Each row gets that from its start, and
        # so depends on no other row.
        stream, counts = np.random.RandomState(), np.empty(means.T.shape, np.int64)
        for row, rates in enumerate(means.T):
            stream.seed(0)
            counts[row] = stream.poisson(np.minimum(rates, 1e18))
        return np.quantile(counts, tails, axis=1, method="inverted_cdf", overwrite_input=True)

    def dispersion(self, y: Counts, eta: Array, dof: float) -> float:
        squares = (y.values - np.exp(eta)) ** 2 / np.maximum(np.exp(eta), 1e-12)
        return float(y.normalised().weighted(squares).sum() / dof)

    def misfit(self, y: Counts, eta: Array, dof: float) -> str | None:
        # A row's Pearson term has variance 2 + 1/μ. Rows that expect next to nothing are left out.
        kept = eta > -4
        mean = np.exp(eta[kept])
        found = excess_dispersion(
            y[kept], (y.values[kept] - mean) ** 2 / mean, 2 + 1 / mean, dof - np.sum(~kept)
        )
        if found is None:
            return None
        return (
            f"The counts are overdispersed: their dispersion is {found:.1f}, where a Poisson's is "
            "1, so intervals will be too narrow. Use family='negative_binomial'."
        )


FAMILY = Poisson()
