"""The result of a regression."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import linalg

from stantl.checks import Array
from stantl.errors import StantlError, collect_warnings
from stantl.families.base import Family, Parameters
from stantl.families.cox import FAMILY as COX
from stantl.formula.design import canonical_form
from stantl.formula.overlap import Fingerprints
from stantl.models.regression.information import MOST_COLUMNS, information_root, working_weights
from stantl.models.regression.loo_residuals import ScaledPrior, left_out_residuals
from stantl.moments import triangle
from stantl.results.base import Match, Predictive, Result, blocks
from stantl.results.borrowed import of_regression
from stantl.results.published import Account, Published
from stantl.rows import Rows
from stantl.sampling.draws import Sampled, single
from stantl.sampling.regression import Recipe
from stantl.sources.baseline import Baseline, fitted_curve
from stantl.sources.details import Details
from stantl.sources.record import SourceRecord, checked_record

_WORST_R_HAT = 1.1  # of a refit that can be used


@dataclass
class RegressionResult(Result):
    """A posterior of coefficients, with the rows that it came from."""

    posterior: Sampled
    rows: Rows
    constants: Parameters  # the family's
    scaled: ScaledPrior
    published: Published | None  # None for a fit without a source
    account: Account | None  # an older file has none
    recipe: Recipe | None  # how to sample it again; a file of version 1 or 2 may lack this
    _refits: dict[int, Sampled | None] = field(default_factory=dict)

    kind = "regression"

    @property
    def family(self) -> Family:
        return self.rows.family

    @property
    def y(self) -> Array:
        return self.rows.y

    @property
    def labels(self) -> pd.Index:
        return self.rows.index

    @property
    def title(self) -> str:
        return f"{self.rows.design.formula} ({self.family.name})"

    @property
    def response(self) -> str:
        return self.rows.design.response

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def reports_intercept(self) -> bool:
        return self.rows.design.only(self.family.reported).intercept

    def matches(self) -> list[Match]:
        return self.published.pairs if self.published else []

    def params(
        self, draws: slice | Array = slice(None), posterior: Sampled | None = None
    ) -> Parameters:
        """The family's constants, and its parameters shaped (draws, any), by default this fit's."""
        found = {n: (posterior or self.posterior).flat(n)[draws] for n in self.family.variables}
        return {**{n: v.reshape(len(v), -1) for n, v in found.items()}, **self.constants}

    def typical_params(self) -> Parameters:
        """The family's constants, and its parameters at their posterior medians."""
        return {**{n: np.median(v, axis=0) for n, v in self.params().items()}, **self.constants}

    def mean_eta(self) -> Array:
        """The posterior mean of each row's linear predictor."""
        return self.rows.term_columns @ self.posterior.moments["estimate"] + self.rows.offset

    def transfer_facts(self) -> dict[str, float]:
        drawn, facts = single(self.posterior.variables), {"slope": np.nan, "rows_borrowed": 0.0}
        if self.source_names:
            slope = float(np.median(self.posterior.flat("slope"))) if "slope" in drawn else 1.0
            prior = (
                slope * np.nan_to_num(self.source),
                slope * self.scaled.error_of_slopes(self.rows),
            )
            typical = self.mean_eta(), self.typical_params()
            borrowed = of_regression(self.rows, self.posterior, *prior, *typical)
            facts = {"slope": slope, "rows_borrowed": borrowed}
        learned = [name for name in self.family.parameters if name in drawn]
        return facts | {name: float(np.median(self.posterior.flat(name))) for name in learned}

    def fitted(
        self, draws: slice | Array = slice(None), rows: slice = slice(None)
    ) -> tuple[Array, Parameters]:
        beta = self.posterior.flat("beta")[draws]
        return beta @ self.rows.term_columns[rows].T + self.rows.offset[rows], self.params(draws)

    def predictives(self) -> Iterator[Predictive]:
        if not self.integrates:
            yield from super().predictives()
            return
        draws = {name: self.posterior.flat(name) for name in self.posterior.variables}
        residual, sd = left_out_residuals(self.rows, self.scaled, draws)
        for rows in blocks(self.n, len(sd)):
            eta = self.y[rows] - residual[:, rows]
            yield Predictive(rows, eta, {"sigma": sd[:, rows]}, draws["beta"])

    def refitted(self, row: int) -> Predictive | None:
        if row not in self._refits:
            self._refits[row] = self._sampled_without(row)
        if (posterior := self._refits[row]) is None:
            return None
        rows, beta = slice(row, row + 1), posterior.flat("beta")
        eta = beta @ self.rows.term_columns[rows].T + self.rows.offset[rows]
        return Predictive(rows, eta, self.params(posterior=posterior), beta)

    def _sampled_without(self, row: int) -> Sampled | None:
        """The posterior given all other rows. None if it fails, or does not converge."""
        if self.recipe is None or self.n < 3:
            return None
        family = self.family.with_constants(self.constants)
        rows = replace(self.rows.take(np.arange(self.n) != row), family=family)
        # On the fit's own engine, unless a saved fit is opened where that is lacking.
        for engine in (self.engine, "auto"):
            options = replace(self.recipe.options, engine=engine, progress=False)
            with suppress(StantlError), collect_warnings():
                family.check_fittable(self.response, rows.y)
                posterior = replace(self.recipe, options=options).sample(rows)[1]
                return None if np.any(posterior.moments["r_hat"] > _WORST_R_HAT) else posterior
        return None

    def other_rows(self, other: "RegressionResult", same_values: bool) -> str | None:
        if not same_values and self.response != other.response:
            return f"their responses differ ({self.response!r} and {other.response!r})"
        if same_values and self.constants.keys() != other.constants.keys():
            return "an older stantl fitted one of them, with another likelihood for tied times"
        # Equal responses prove equal rows, unless the response takes few values.
        relabelled = list(map(str, self.labels)) != list(map(str, other.labels))
        if not same_values or (relabelled and 2 * len(np.unique(self.y)) <= self.n):
            return "they were fitted to different rows or response values, or in another order"
        return None

    def as_source(self) -> SourceRecord:
        rows, design, sigma = self.rows, self.rows.design, self.posterior.overall()["sigma"]
        source = checked_record(
            pd.Series(self.posterior.moments["estimate"], self.terms),
            np.atleast_2d(np.cov(self.posterior.flat("beta").T)),
            sigma=sigma if np.isfinite(sigma) else None,
            family=self.family.name,
            response=design.response,
        )
        source.details = Details(
            levels=design.levels,
            constants=design.constants,
            offsets=design.offsets,
            scale=self.scaled.scale,
            # The posterior's covariance is much the prior's, and says nothing of the columns.
            robust=True,
            model_cov=self._covariance_without_prior(),
            baseline=self._baseline() if self.family.outcome == "survival" else None,
            fitted_to=(design, Fingerprints.of(rows.x, rows.y, rows.index)),
        )
        return source

    def _baseline(self) -> Baseline:
        """The posterior mean of survival, for a row whose columns and offset are the means."""
        rows, params = self.rows, self.params()
        eta = self.posterior.flat("beta") @ rows.term_columns.mean(axis=0) + rows.offset.mean()

        def surviving(times: Array) -> Array:
            return COX.surviving(times, params, eta[:, None]).mean(axis=0)

        return fitted_curve(self.y, surviving, eta.mean())

    def _covariance_without_prior(self) -> Array | None:
        """(XᵀWX)⁻¹ of the fit's rows, which says what the other terms absorb if one is dropped."""
        rows, shown, centring = self.rows, self.family.reported, self.scaled.centring
        if rows.x.shape[1] > MOST_COLUMNS:
            return None
        coef = np.zeros(rows.x.shape[1])
        coef[shown] = self.posterior.moments["estimate"]
        # Shrinking the correlations of raw products would lose what they are made of.
        raw = centring is None and any(len(canonical_form(c)) > 1 for c in rows.design.columns)
        root = information_root(rows, working_weights(rows, coef), centring, shrink=not raw)
        inverse = linalg.solve_triangular(triangle(root), np.eye(len(root)))[shown]
        return (
            inverse
            @ inverse.T
            * (self.posterior.overall()["sigma"] ** 2 if self.family.has_sigma else 1)
        )
