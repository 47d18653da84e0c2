"""What every regression shares: the belief about β₁, and the posterior made from Stan's draws."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.families import Family
from stantl.models.prior_scales import Scales
from stantl.models.regression import blend, other_terms
from stantl.models.regression.pilot import Pilot, source_error
from stantl.models.regression.reduction import reduce

# The prior sd of what no source knows, per scaled column, in sds of y (rstanarm's default).
WIDE = 2.5


@dataclass
class Problem:
    """A regression as arrays. ``x`` starts with its column of ones, if it has one."""

    x: Array
    y: Array
    offset: Array
    intercept: bool
    family: Family
    beliefs: Sequence[blend.Belief]
    scale: Array
    prior_scale: Array  # the prior acts on δ times this
    sigma: float | None


class Regression(ABC):
    """β₂ = β₁ + δ with β₁ ~ N(mean, σ² root rootᵀ), held on columns divided by ``scale``.

    Stan sees the response in units of the pilot's σ.
    """

    def __init__(self, problem: Problem) -> None:
        self.y, self.offset, self.family = problem.y, problem.offset, problem.family
        self.intercept, self.scale, self.sigma = problem.intercept, problem.scale, problem.sigma
        self.slopes = slopes = slice(int(self.intercept), None)
        self.stretch = (self.scale / problem.prior_scale)[slopes]
        self.x = problem.x[:, slopes] / self.scale[slopes]
        has_sigma, counts = self.family.has_sigma, self.family.counts(self.y)
        beliefs = [belief.times(self.scale) for belief in problem.beliefs]
        new = np.all([b.absent for b in beliefs], axis=0) if beliefs else np.zeros(0, bool)
        new[: slopes.start] = False
        if any(b.absent[slopes].any() or b.missing.size for b in beliefs):
            x = self.x - np.average(self.x, axis=0, weights=counts) * self.intercept
            rows = other_terms.Rows(x, self.y, self.offset, self.family, slopes)
            beliefs = [blend.canonical(belief, slopes, has_sigma) for belief in beliefs]
            beliefs = [other_terms.without_missing(belief, rows) for belief in beliefs]
            beliefs = other_terms.with_others_terms(beliefs, new, rows)
        beliefs = [blend.canonical(belief, slopes, has_sigma) for belief in beliefs]
        self.sources = sources = blend.Blend(beliefs, len(self.scale), slopes)
        self.pilot = self._fit_pilot(sources)
        self.added = other_terms.NewTerms(1.0, np.empty((len(self.stretch), 0)), 0 * self.stretch)
        if new.any():
            self._add_new_terms(rows, new)
        sigma, (share, weight_root) = self.pilot.sigma, self.pilot.prior_weights
        # A source that lacks terms has their noise in its σ, so its error is not relative to that.
        relative = self.family.conjugate and not new.any()
        error = sources.error_root(self.pilot.weight_squares, sigma, relative)
        variances = np.sum(error[slopes] ** 2, axis=1) / self.stretch**2
        self.source_variance = float(np.median(variances))
        wide = WIDE * max(np.std(self.y - self.offset) / sigma, 1) if has_sigma else WIDE
        self.mean = sources.means @ share
        root = np.hstack([sources.means @ weight_root / sigma, error, wide * sources.unknown])
        self.mean[slopes] *= self.added.factor
        root[slopes] *= self.added.factor
        self.root = np.hstack([root, np.pad(self.added.root, ((slopes.start, 0), (0, 0)))])
        self.reduced = reduce(self.pilot.data, self.mean[slopes], self.root[slopes])
        self.R = self.reduced.R * self.stretch
        self.information = np.sum(self.R**2, axis=0)

    def _add_new_terms(self, rows: other_terms.Rows, new: Array) -> None:
        """The prior of the new terms and the pilot each depend on the other."""
        sources, taken = self.sources, rows.absorption(~new, new)
        for _ in range(2):
            error = sources.error_root(self.pilot.weight_squares, self.pilot.sigma, False)
            open_to = np.hstack([error, WIDE * sources.unknown])[self.slopes]
            centre = sources.means[self.slopes] @ self.pilot.weights
            self.added = other_terms.new_terms(
                taken, self.pilot, centre, open_to, self.added.factor, rows
            )
            self.pilot = self._fit_pilot(sources.moved(self.added.factor, self.added.shift))

    @abstractmethod
    def _fit_pilot(self, sources: blend.Blend) -> Pilot:
        """A ridge fit of the change from ``sources``."""

    @abstractmethod
    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        """The Stan data that only this kind of regression has."""

    @abstractmethod
    def _support(self) -> Array:
        """How many rows stand behind a change in each column."""

    @abstractmethod
    def variables(self, needs: Collection[str]) -> list[str]:
        """What a program with these needs must define."""

    @abstractmethod
    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """Draws in the user's units, one a row, from Stan's."""

    @property
    def centre(self) -> Array:
        """The sources' slopes, with the pilot's weights."""
        return self.added.factor * self.sources.means[self.slopes] @ self.pilot.weights

    @property
    def scales(self) -> Scales:
        """What the prior's settings are measured against."""
        data, sigma = self.pilot.data, self.pilot.sigma
        columns = np.sqrt(np.sum((data.rows * self.stretch) ** 2) / data.count) or 1.0
        unexplained = (
            max(source_error(data, self.centre + self.added.shift), sigma)
            if self.family.has_sigma
            else 1.0
        )
        change = self.pilot.change / np.sqrt(np.mean(self.stretch**2))
        return Scales(sigma, self.source_variance, float(unexplained / columns), float(change))

    def stan_data(self, needs: Collection[str]) -> dict[str, Any]:
        """The likelihood's Stan data. What is costly is computed only if a prior ``needs`` it."""
        (n, p), source = self.x.shape, self.centre / (self.stretch * self.pilot.sigma)
        information = float(np.sum((self.R @ source) ** 2))
        return {
            "n": n,
            "p": p,
            "information": self.information,
            "unit": np.full(p, 1 / np.sqrt(self.pilot.data.count)),
            "support": self._support() if "support" in needs else np.full(p, float(n)),
            "learn_slope": int("learn_slope" in needs and information > 0),
            "source": source,
            "source_information": information,
            "sigma_known": int(self.sigma is not None),
            "sigma_median": self.pilot.sigma_median / self.pilot.sigma,
        } | self._likelihood_data(needs)

    def _coefficients(self, change: Array, error: Array, level: Array) -> dict[str, Array]:
        """β₂, δ and the sources' weights, from draws of δ, of β₁'s error, and of the mean row."""
        data, slopes = self.pilot.data, self.slopes
        beta = error @ self.root.T
        beta += self.mean
        beta[:, slopes] += change
        delta = np.empty_like(beta)
        delta[:, slopes] = change
        if count := self.added.root.shape[1]:  # what new terms alter is a change too
            moved = error[:, -count:] @ self.added.root.T
            restated = beta[:, slopes] - change - moved
            delta[:, slopes] += moved + restated * (1 - 1 / self.added.factor)
        if self.intercept:
            constant = (data.y_mean + level - beta[:, slopes] @ data.x_mean) * self.scale[0]
            delta[:, 0], beta[:, 0] = constant - beta[:, 0], constant
        beta /= self.scale
        delta /= self.scale
        draws = {"beta": beta, "delta": delta}
        share, weight_root = self.pilot.prior_weights
        if len(share) > 1:
            draws["weight"] = share + error[:, : len(share) - 1] @ weight_root.T / self.pilot.sigma
        return draws

    def shrinkage(self, stan: dict[str, Array]) -> Array:
        """The mean of κⱼ = 1 / (1 + aⱼsⱼ²) for each term; 0 for the intercept."""
        if "delta_scale" in stan:
            scales = stan["delta_scale"].reshape(len(stan["delta_scale"]), -1)
            kappa = np.mean(1 / (1 + self.information * scales**2), axis=0)
        else:  # under a normal prior, 1 − κ is the posterior variance over the sampling variance
            noise = np.mean(stan.get("sigma", np.ones(1)) ** 2)
            kappa = np.clip(1 - self.information * stan["delta"].var(axis=0) / noise, 0, 1)
        return np.append(np.zeros(int(self.intercept and not self.family.has_baseline)), kappa)
