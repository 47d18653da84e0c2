"""Regression on arrays: the data that Stan gets, and the posterior made from its draws."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.families import Family
from stantl.models import blend, pilot, support
from stantl.models.reduction import centred, reduce
from stantl.priors import Scales

# The prior sd of what no source knows, per scaled column, in sds of y (rstanarm's default).
WIDE = 2.5


class Regression:
    """β₂ = β₁ + δ with β₁ ~ N(mean, σ² root rootᵀ), held on columns divided by ``scale``.

    ``x`` starts with its column of ones, if it has one. The prior acts on δ times
    ``prior_scale``. Stan sees the response in units of the pilot's σ.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        offset: Array,
        intercept: bool,
        family: Family,
        beliefs: Sequence[blend.Belief],
        scale: Array,
        prior_scale: Array,
        sigma: float | None,
    ) -> None:
        self.y, self.offset, self.intercept, self.family = y, offset, intercept, family
        self.gaussian, self.sigma_known = family.name == "gaussian", sigma is not None
        self.slopes = slopes = slice(int(intercept), None)
        self.scale, self.stretch = scale, (scale / prior_scale)[slopes]
        self.x = x[:, slopes] / scale[slopes]
        beliefs = [blend.scaled(belief, scale, slopes, self.gaussian) for belief in beliefs]
        self.sources = sources = blend.Blend(beliefs, len(scale), slopes)
        if self.gaussian:
            self.pilot = pilot.gaussian_pilot(self.x, y - offset, intercept, sources, sigma)
        else:
            self.pilot = pilot.glm_pilot(self.x, y, offset, intercept, sources, family)
        sigma = self.pilot.sigma
        share, weight_root = self.pilot.prior_weights
        error = sources.error_root(self.pilot.weight_squares, sigma)
        self.source_variance = float(
            np.median(np.sum(error[slopes] ** 2, axis=1) / self.stretch**2)
        )
        wide = WIDE * max(np.std(y - offset) / sigma, 1) if self.gaussian else WIDE
        self.mean = sources.means @ share
        self.root = np.hstack([sources.means @ weight_root / sigma, error, wide * sources.unknown])
        self.reduced = reduce(self.pilot.data, self.mean[slopes], self.root[slopes])
        self.R = self.reduced.R * self.stretch
        self.information = np.sum(self.R**2, axis=0)

    @property
    def scales(self) -> Scales:
        """What the prior's settings are measured against."""
        data, sigma = self.pilot.data, self.pilot.sigma
        columns = np.sqrt(np.sum((data.rows * self.stretch) ** 2) / data.count) or 1.0
        unexplained = 1.0
        if self.gaussian:
            z = data.residual(self.sources.means[self.slopes] @ self.pilot.weights)
            unexplained = max(np.sqrt((z @ z + data.rss) / (len(z) + data.dof)), sigma)
        change = self.pilot.change / np.sqrt(np.mean(self.stretch**2))
        return Scales(sigma, self.source_variance, float(unexplained / columns), float(change))

    @cached_property
    def _singular_basis(self) -> tuple[Array, Array, Array]:
        left, singular, right = np.linalg.svd(self.R, full_matrices=False)
        return left.T @ self.reduced.u / self.pilot.sigma, singular, right

    def stan_data(self, rotated: bool) -> dict[str, Any]:
        """The likelihood's Stan data; ``rotated`` adds its form in R's singular basis."""
        data, sigma, p = self.pilot.data, self.pilot.sigma, self.x.shape[1]
        common = {"n": len(self.y), "p": p, "information": self.information}
        common["unit"] = np.full(p, 1 / np.sqrt(data.count))
        common["support"] = self._support()
        if not self.gaussian:
            return common | self._glm_data()
        if rotated:
            common["rotated"], common["singular"], _ = self._singular_basis
        return common | {
            "r": len(self.R),
            "R": self.R,
            "u": self.reduced.u / sigma,
            "sigma_known": int(self.sigma_known),
            "sigma_median": self.pilot.sigma_median / sigma,
            "rss": data.rss / sigma**2,
            "dof": float(data.dof),
        }

    def _support(self) -> Array:
        x = self.x - self.x.mean(axis=0) * self.intercept
        if not self.gaussian:
            return support.effective_count(x)
        source = self.sources.means[self.slopes] @ self.pilot.weights
        error = (self.y - self.offset - self.x @ source) / self.pilot.sigma
        return support.rows_showing_change(x, error - np.median(error) * self.intercept)

    @property
    def _level_sd(self) -> float:
        """Roughly the posterior sd of a logit or log linear predictor at the mean row."""
        return float((self.pilot.data.count + pilot.INTERCEPT_SD**-2) ** -0.5)

    def _glm_data(self) -> dict[str, Any]:
        """η's seen part is centre − slope δ + spread · latent, and latent ends with the level."""
        data, reduced = self.pilot.data, self.reduced
        x = self.x - data.x_mean
        effect = x @ (self.root[self.slopes] @ reduced.seen)
        columns = [(x - effect @ reduced.slope) * self.stretch, effect * reduced.spread]
        mean, sd = -reduced.centre / reduced.spread, 1 / reduced.spread
        slope = reduced.slope * self.stretch * sd[:, None]
        # Stan's latent is never empty: without an intercept its last entry has no effect.
        columns.append(np.full((len(x), 1), self._level_sd * self.intercept))
        gap = pilot.intercept_prior(self.y, self.offset, self.family) - data.y_mean
        return {
            "y": self.y.astype(int),
            "baseline": self.offset
            + data.y_mean
            + x @ self.mean[self.slopes]
            + effect @ reduced.centre,
            "k": len(sd) + 1,
            "X": np.hstack(columns),
            "latent_mean": np.append(mean, gap / self._level_sd * self.intercept),
            "latent_slope": np.vstack([slope, np.zeros(x.shape[1])]),
            "latent_sd": np.append(
                sd, pilot.INTERCEPT_SD / self._level_sd if self.intercept else 1
            ),
        }

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """Draws in the user's units, one a row, from Stan's."""
        data, unit, slopes = self.pilot.data, self.pilot.sigma, self.slopes
        raw = stan["delta"] if "delta" in stan else self._draw_delta(stan, rng)
        change = raw * (unit * self.stretch)
        sigma = stan["sigma"] * unit if self.gaussian else np.ones(len(change))
        latent = None if self.gaussian else stan["latent"]
        error = self.reduced.source_error(
            change, sigma, rng, None if latent is None else latent[:, :-1]
        )
        beta = error @ self.root.T
        beta += self.mean
        beta[:, slopes] += change
        delta = np.empty_like(beta)
        delta[:, slopes] = change
        if self.intercept:
            if latent is None:
                level = centred(sigma * rng.standard_normal(len(sigma))) / np.sqrt(data.count)
            else:
                level = latent[:, -1] * self._level_sd
            constant = (data.y_mean + level - beta[:, slopes] @ data.x_mean) * self.scale[0]
            delta[:, 0], beta[:, 0] = constant - beta[:, 0], constant
        beta /= self.scale
        delta /= self.scale
        draws = {"beta": beta, "delta": delta}
        if self.gaussian:
            draws["sigma"] = sigma
        if self.gaussian and "delta_scale" in stan:
            draws["delta_scale"] = stan["delta_scale"]
        share, weight_root = self.pilot.prior_weights
        if len(share) > 1:
            draws["weight"] = share + error[:, : len(share) - 1] @ weight_root.T / unit
        return draws

    def _draw_delta(self, stan: dict[str, Array], rng: np.random.Generator) -> Array:
        """δ given one common scale, for programs that integrate it out."""
        rotated, singular, right = self._singular_basis
        ratio, sigma = stan["delta_scale"].reshape(-1, 1), stan["sigma"][:, None]
        kept = 1 / (1 + (ratio * singular) ** 2)
        noise = ratio * sigma * rng.standard_normal((len(ratio), right.shape[1]))
        noise += ((np.sqrt(kept) - 1) * (noise @ right.T)) @ right
        return centred(noise) + (ratio**2 * kept * singular * rotated) @ right

    def shrinkage(self, stan: dict[str, Array]) -> Array:
        """The mean of κⱼ = 1 / (1 + aⱼsⱼ²) for each term; 0 for the intercept."""
        if "delta_scale" in stan:
            scales = stan["delta_scale"].reshape(len(stan["delta_scale"]), -1)
            kappa = np.mean(1 / (1 + self.information * scales**2), axis=0)
        else:  # under a normal prior, 1 − κ is the posterior variance over the sampling variance
            noise = np.mean(stan["sigma"] ** 2) if self.gaussian else 1.0
            kappa = np.clip(1 - self.information * stan["delta"].var(axis=0) / noise, 0, 1)
        return np.append(np.zeros(int(self.intercept)), kappa)
