"""What every regression shares: the data that Stan gets, and the posterior from its draws."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.classical import effective_rows
from stantl.models.prior_scales import HeadChange, Scales
from stantl.models.regression import other_terms
from stantl.models.regression.classifier_head import change_in_logits
from stantl.models.regression.pilot import source_error
from stantl.models.regression.setup import Setup


class Regression(ABC):
    """β₂ = β₁ + δ, with the Gaussian prior on β₁ that ``setup`` holds.

    Stan sees the response in units of the pilot's σ, and δ on the prior's columns. ``needs`` are
    the optional data that a prior's program asks for; `Prior` lists them.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self.rows, self.pilot, self.prior = setup, setup.rows, setup.pilot, setup.prior
        self.R = setup.of_delta(setup.reduced.R)  # u ~ N(Rδ, σ²I), exactly or roughly
        self.information = np.sum((setup.reduced.R * setup.rescale) ** 2, axis=0)  # of each term
        self.source = setup.as_delta(self.prior.centre) / self.pilot.sigma

    @abstractmethod
    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        """The Stan data that only this kind of regression has."""

    def _support(self) -> Array:
        """Return the effective number of rows that could show a change in each slope."""
        rows = self.rows
        if not rows.family.conjugate:
            return effective_rows.of_columns(rows)
        x = rows.predictors - rows.predictors.mean(axis=0) * rows.intercept
        slopes = self.prior.centre + self.setup.new_terms.shift
        error = (rows.y.observed - rows.offset - rows.predictors @ slopes) / self.pilot.sigma
        return effective_rows.rows_showing_change(x, error - np.median(error) * rows.intercept)

    @abstractmethod
    def variables(self, needs: Collection[str]) -> list[str]:
        """The names of the Stan variables that a program with these needs must define."""

    @abstractmethod
    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """Return draws of "beta", "delta" and the family's parameters, in the user's units.

        Both the result and Stan's draws, ``stan``, have one row a draw, with the chains end to end.
        """

    @cached_property
    def scales(self) -> Scales:
        """The sizes, such as the pilot's σ, against which a prior states its settings."""
        data, sigma = self.pilot.data, self.pilot.sigma
        columns = np.sqrt(np.sum((data.rows * self.setup.rescale) ** 2) / self.pilot.weight) or 1.0
        unexplained = (
            max(source_error(data, self.prior.centre + self.setup.new_terms.shift), sigma)
            if self.rows.family.has_sigma
            else 1.0
        )
        head = None
        if self.setup.spec.of_layer and self.rows.y.kind == "binary":
            logits = change_in_logits(self.rows, self.prior.centre)
            unexplained, each = max(logits, 1.0), float(logits / columns)
            head = HeadChange(each, each * np.sqrt(self.pilot.weight), len(self.source))
        change = self.pilot.change / np.sqrt(np.mean(self.setup.rescale**2))
        weight = self.pilot.weight if self.setup.of_ratios else None
        spread = float(unexplained / columns)
        return Scales(sigma, self.prior.variance, spread, float(change), weight, head)

    def stan_data(self, needs: Collection[str]) -> dict[str, Any]:
        """The Stan data of the likelihood; docs/priors.md lists them.

        What is costly is computed only if the prior ``needs`` it.
        """
        (n, p), source = self.rows.predictors.shape, self.source
        information = float(np.sum((self.R @ source) ** 2))
        found: dict[str, Any] = {
            "n": n,
            "p": p,
            "information": np.sum(self.R**2, axis=0),
            "score": self.setup.reduced.u @ self.R / self.pilot.sigma,
            "unit": np.full(p, 1 / np.sqrt(self.pilot.weight)),
            "support": self._support() if "support" in needs else np.full(p, float(n)),
            "learn_slope": int("learn_slope" in needs and information > 0),
            "source": source,
            "source_information": information,
            "sigma_known": int(self.setup.spec.sigma is not None),
            "sigma_median": self.pilot.sigma_median / self.pilot.sigma,
        }
        if "principal_axes" in needs:
            curvatures, found["principal_axes"] = np.linalg.eigh(self.R.T @ self.R)
            found["information"] = curvatures.clip(0)
        return found | self._likelihood_data(needs)

    def _coefficients(self, change: Array, error: Array, shift: Array) -> dict[str, Array]:
        """Draws of β₂, δ and the sources' weights in the user's units, one a row.

        ``change`` is δ on scaled columns, ``error`` is η in β₁ = mean + root η, and ``shift`` is
        the linear predictor at the mean row less the pilot's. With new terms, "whole_change" is
        β₂ less the source's coefficients, which is δ plus what the new terms take over.
        """
        data, slopes = self.pilot.data, self.rows.slopes
        beta = error @ self.prior.root.T
        beta += self.prior.mean
        beta[:, slopes] += change
        delta = np.empty_like(beta)
        delta[:, slopes] = change
        new, found = self.setup.new_terms, {"beta": beta, "delta": delta}
        if count := new.root.shape[1]:
            moved = error[:, -count:] @ new.root.T
            restated = beta[:, slopes] - change - moved
            delta[:, slopes] += moved + restated * (1 - 1 / new.factor)
        if self.setup.free_intercept:
            constant = data.y_mean + shift - beta[:, slopes] @ data.x_mean
            delta[:, 0], beta[:, 0] = constant - beta[:, 0], constant
        elif self.rows.intercept:
            delta[:, 0] = error[:, -count - 1] * self.prior.root[0, -count - 1]
        if count:
            found |= {"whole_change": delta, "delta": self._own_change(beta, delta, change)}
        # In row order, as a saved fit has them, so that sums agree to the last digit.
        draws = {k: np.ascontiguousarray(self.setup.to_user(v.T).T) for k, v in found.items()}
        if count:  # a new term's change is its whole coefficient
            at = slopes.start + np.flatnonzero(new.columns)
            draws["delta"][:, at] = draws["whole_change"][:, at]
        share, weight_root = self.pilot.prior_weights
        if len(share) > 1:
            draws["weight"] = share + error[:, : len(share) - 1] @ weight_root.T / self.pilot.sigma
        return draws

    def _own_change(self, beta: Array, whole: Array, change: Array) -> Array:
        """Return draws of the change in the source's model, which lacks the new terms.

        That is β − θ/κ + Aγ, shaped as ``beta``. ``whole`` is β less the source's coefficients θ,
        and ``change`` is the slopes' δ as it was sampled. All are draws on the model's columns.
        """
        new, rows, own = self.setup.new_terms, self.rows, whole.copy()
        own[:, rows.slopes] = change - change[:, new.columns] @ new.directions.T
        if self.setup.free_intercept:
            # Both models have the same mean prediction, so the intercept makes up for the slopes.
            lost, x_mean = (whole - own)[:, rows.slopes], self.pilot.data.x_mean
            own[:, 0] += lost @ x_mean
            eta = rows.x @ beta.mean(axis=0) + rows.offset
            own[:, 0] += other_terms.intercept_gap(
                rows, eta, (rows.predictors - x_mean) @ lost.mean(0)
            )
        return own

    def shrinkage(self, stan: dict[str, Array]) -> Array:
        """Each term's posterior mean of κⱼ = 1 / (1 + aⱼsⱼ²); 0 for the intercept.

        sⱼ is the prior sd of δⱼ over σ, and aⱼ the rows' information about δⱼ.
        """
        if "delta_scale" in stan:
            scales = stan["delta_scale"].reshape(len(stan["delta_scale"]), -1)
            kappa = np.mean(1 / (1 + self.information * scales**2), axis=0)
        else:  # under a normal prior, 1 − κ is the posterior variance over the sampling variance
            noise = np.mean(stan.get("sigma", np.ones(1)) ** 2)
            kappa = np.clip(1 - self.information * stan["delta"].var(axis=0) / noise, 0, 1)
        return np.append(np.zeros(self.rows.slopes.start), kappa)[self.rows.family.reported]
