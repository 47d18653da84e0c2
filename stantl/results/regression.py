"""The result of a regression."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from stantl.checks import Array
from stantl.classical.information import MOST_COLUMNS, information_root, working_weights
from stantl.errors import StantlError, collect_warnings, listing, warn
from stantl.families.base import Family, Parameters, scattered_shares
from stantl.formula import causes
from stantl.formula.design import canonical_form
from stantl.formula.overlap import Fingerprints
from stantl.imputation.imputer import Imputer
from stantl.models.regression.loo_residuals import ScaledPrior, left_out_residuals
from stantl.moments import triangle
from stantl.outcomes import Outcome, Survival
from stantl.results.account import Account
from stantl.results.base import Match, Predictive, Result, blocks
from stantl.results.borrowed import of_regression
from stantl.results.columns import ColumnNotes
from stantl.results.kept import Kept
from stantl.results.published import OwnModel, Published
from stantl.rows import Rows
from stantl.sampling.draws import Sampled, single
from stantl.sampling.regression import Recipe
from stantl.sources import baseline
from stantl.sources.causes import joined
from stantl.sources.details import Details, of_fitting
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
    columns: ColumnNotes = field(default_factory=lambda: ColumnNotes({}, {}))
    kept: Kept = field(default_factory=Kept)
    _refits: dict[bytes, "RegressionResult | None"] = field(default_factory=dict)

    # With family="cox" and cause=, the other causes' fits by label. In every cause's own rows,
    # which are those of one design, the other causes are censoring.
    competitors: dict[str, "RegressionResult"] = field(default_factory=dict)
    stream: int = 0  # sets a cause's draws for unseen groups apart from those of the other causes

    kind = "regression"

    def __post_init__(self) -> None:
        for stream, other in enumerate(self.competitors.values(), 1):
            other.stream = stream

    @property
    def models(self) -> list["RegressionResult"]:
        return [self, *self.competitors.values()]

    @property
    def causes(self) -> dict[str, "RegressionResult"]:
        """Each cause's fit by label, that of interest first; empty unless each has a Cox model."""
        cause = "" if self.family.has_causes else self.rows.design.cause
        return {cause: self, **self.competitors} if cause else {}

    def own_models(self) -> dict[str, OwnModel]:
        """Return each source with its rows, by cause. Without several causes the label is ""."""
        return {
            label: OwnModel(one.published, [part.rows for part in one.parts])
            for label, one in (self.causes or {"": self}).items()
            if one.published
        }

    @property
    def observed(self) -> Rows:
        """The rows as they are scored: a competing event is then no censoring."""
        if not (self.competitors and isinstance(self.y, Survival)):
            return self.rows
        competing = np.any([other.y.recorded[1] for other in self.competitors.values()], axis=0)
        return replace(self.rows, y=replace(self.y, competing=competing))

    @property
    def family(self) -> Family:
        return self.rows.family

    @property
    def y(self) -> Outcome:
        return self.rows.y

    @property
    def labels(self) -> pd.Index:
        return self.rows.index

    @property
    def title(self) -> str:
        return self.rows.title

    @property
    def response(self) -> str:
        return self.rows.design.response

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def reports_intercept(self) -> bool:
        return self.rows.reports_intercept

    @property
    def parts(self) -> list["RegressionResult"]:
        """The fit of each imputation, or [self] for a fit that was not imputed."""
        return [self]

    @property
    def imputer(self) -> Imputer | None:
        """The Imputer that fills the gaps of new rows, or None if the fit was not imputed."""
        return None

    @cached_property
    def group_levels(self) -> pd.Index:
        """The label of each group's intercept."""
        group = self.rows.group
        return pd.Index([]) if group is None else group.remove_unused_categories().categories

    def intercepts(
        self, group: pd.Categorical | None, draws: slice | Array = slice(None), new: bool = False
    ) -> Array:
        """Return draws of the random intercept for rows in these groups, shaped (draws, rows).

        An unseen group has draws from N(0, s²), and with ``new`` every group counts as unseen.
        Without a random intercept the result is 0, shaped (1, 1).
        """
        if group is None or "group_sd" not in self.posterior.variables:
            return np.zeros((1, 1))
        sd = self.posterior.flat("group_sd")[draws]
        unseen = sd * special.ndtri(scattered_shares(len(sd), np.sqrt(2) * math.e**self.stream))
        at = np.append(self.group_levels.get_indexer(group.categories), -1)[group.codes]
        at = np.where(new, -1, at)
        known = self.posterior.flat("group_intercept")[:, at][draws]
        return np.where(at < 0, (unseen - unseen.mean())[:, None], known)

    def eta(self, rows: Rows, draws: slice | Array = slice(None), new: bool = False) -> Array:
        """Return draws of the linear predictor of ``rows``, shaped (draws, rows).

        It includes offsets and random intercepts. With ``new``, every group counts as unseen.
        """
        eta = rows.eta(self.posterior.flat("beta")[draws])
        return eta if rows.group is None else eta + self.intercepts(rows.group, draws, new)

    def matches(self) -> list[Match]:
        return [pair for one in self.models if one.published for pair in one.published.pairs]

    def params(self, draws: slice | Array = slice(None)) -> Parameters:
        """Return the family's constants, and draws of its parameters shaped (draws, any)."""
        found = {name: self.posterior.flat(name)[draws] for name in self.family.variables}
        return {**{n: v.reshape(len(v), -1) for n, v in found.items()}, **self.constants}

    def typical_params(self) -> Parameters:
        """The family's constants, and its parameters at their posterior medians."""
        return {**{n: np.median(v, axis=0) for n, v in self.params().items()}, **self.constants}

    def mean_eta(self) -> Array:
        """The posterior mean of each row's linear predictor."""
        eta = self.rows.term_columns @ self.posterior.moments["estimate"] + self.rows.offset
        if self.rows.group is not None:
            eta += self.posterior.flat("group_intercept").mean(axis=0)[self.rows.group_codes]
        return eta

    def effective_parameters(self) -> float:
        """Return the effective number of parameters, Σ wᵢ Var(ηᵢ) / σ², for working weights w."""
        rows, params, count = self.rows, self.typical_params(), len(self.posterior.flat("beta"))
        weights = rows.family.working(rows.y, self.mean_eta(), params)[1]
        if not self.reports_intercept and rows.intercept:  # a baseline hazard takes up the mean row
            rows = rows.centred()
        draws = slice(None, None, count // 200 + 1)
        parts = blocks(len(rows), 200)
        total = sum(np.var(self.eta(rows.take(at), draws), axis=0) @ weights[at] for at in parts)
        return float(total / np.mean(params.get("sigma", 1.0)) ** 2)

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
        facts |= {name: float(np.median(self.posterior.flat(name))) for name in learned}
        return facts | {"group_sd": self.posterior.group_sd()}

    def fitted(
        self, draws: slice | Array = slice(None), rows: slice = slice(None)
    ) -> tuple[Array, Parameters]:
        return self.eta(self.rows.take(rows), draws), self.params(draws)

    def predictives(self) -> Iterator[Predictive]:
        if not self.integrates:
            yield from super().predictives()
            return
        draws = {name: self.posterior.flat(name) for name in self.posterior.variables}
        residual, sd, fitted = left_out_residuals(self.rows, self.scaled, draws)
        for rows in blocks(self.n, len(sd)):
            eta = self.y.observed[rows] - residual[:, rows]
            own = None if fitted is None else fitted[:, rows]
            yield Predictive(rows, eta, {"sigma": sd[:, rows]}, draws["beta"], True, own)

    def refitted(self, row: int) -> Predictive | None:
        if (refit := self.without(np.array([row]))) is None:
            return None
        return refit.predictive(self.rows.take(at := slice(row, row + 1)), at)

    def predictive(self, rows: Rows, at: slice | Array, new: bool = False) -> Predictive:
        """Return the draws for ``rows``, which are the observations ``at``. `eta` has ``new``."""
        own, *others = (
            Predictive(at, one.eta(rows, new=new), one.params(), one.posterior.flat("beta"))
            for one in self.models
        )
        return replace(own, competitors=others)

    def without(self, rows: Array) -> "RegressionResult | None":
        """Return the model refitted without the rows at these positions, and cache it.

        Returns None if the refit is impossible, fails, or does not converge.
        """
        if (key := rows.tobytes()) not in self._refits:
            refit = self._sampled(self.rows.take(np.delete(np.arange(self.n), rows)))
            others = {
                k: one for k, v in self.competitors.items() if refit and (one := v.without(rows))
            }
            is_whole = refit and len(others) == len(self.competitors)
            self._refits[key] = replace(refit, competitors=others) if refit and is_whole else None
        return self._refits[key]

    def _sampled(self, rows: Rows) -> "RegressionResult | None":
        """Return this model sampled again on ``rows``, or None if that fails or mixes poorly."""
        if self.recipe is None or len(rows) < 2:
            return None
        rows = replace(rows, family=self.family.with_constants(self.constants))
        # On the fit's own engine, unless a saved fit is opened where that is lacking.
        for engine in (self.engine, "auto"):
            options = replace(self.recipe.options, engine=engine, progress=False)
            with suppress(StantlError), collect_warnings():
                rows.check_fittable()
                posterior = replace(self.recipe, options=options).sample(rows)[1]
                if np.any(posterior.moments["r_hat"] > _WORST_R_HAT):
                    return None
                return replace(self, rows=rows, posterior=posterior, _refits={})
        return None

    def other_rows(self, other: "RegressionResult", same_values: bool) -> str | None:
        if not same_values and self.response != other.response:
            return f"their responses differ ({self.response!r} and {other.response!r})"
        if same_values and ("ends" in self.constants) != ("ends" in other.constants):
            return "an older stantl fitted one of them, with another likelihood for tied times"
        if same_values and not np.allclose(self.y.normalised().mass, other.y.normalised().mass):
            return "their sampling weights differ"
        y = self.y.as_array()
        # Equal responses prove equal rows, unless the response takes few values.
        relabelled = list(map(str, self.labels)) != list(map(str, other.labels))
        if not same_values or (relabelled and 2 * len(np.unique(y)) <= self.n):
            return "they were fitted to different rows or response values, or in another order"
        if moved := self.columns.reordered(other.columns):
            return f"their rows are in different orders, as {listing(moved, 3)} shows"
        changes = np.diff(y, axis=0).reshape(self.n - 1, -1).any(axis=1).sum()
        is_sorted = changes < (kinds := len(np.unique(y, axis=0))) <= self.n / 2
        if kinds > 1 and is_sorted and not self.columns.shares_a_column(other.columns):
            warn(
                "Both fits' rows are sorted by their outcome, and no other column is the same in "
                "both, so nothing shows that they are the same rows in the same order. If they are "
                "not, the differences' standard errors and intervals are wrong."
            )
        return None

    def as_source(self) -> SourceRecord:
        each = {label: one.own_source() for label, one in self.causes.items()}
        return joined(each, self.rows.design.cause) if each else self.own_source()

    def own_source(self) -> SourceRecord:
        """The posterior as a source, without the models of any competing causes."""
        rows, design, sigma = self.rows, self.rows.design, self.posterior.overall()["sigma"]
        group_sd = self.posterior.group_sd() if design.group else None
        sigma = np.hypot(sigma, group_sd or 0)  # that of a row in a new group
        source = checked_record(
            # An older file's terms keep their spelling, and its design has what they mean.
            pd.Series(self.posterior.moments["estimate"], design.names[self.family.reported]),
            np.atleast_2d(np.cov(self.posterior.flat("beta").T)),
            sigma=sigma if np.isfinite(sigma) else None,
            family=self.family.name,
            response=causes.with_event(design.response, design.constants),
        )
        source.details = Details(
            levels=design.levels,
            constants=design.constants,
            offsets=design.offsets,
            scale=self.scaled.scale,
            # The posterior's covariance is much the prior's, and says nothing of the columns.
            robust=True,
            model_cov=self._covariance_without_prior(),
            baseline=baseline.of_posterior(rows, self.posterior.flat("beta"), self.params()),
            group_sd=group_sd,
            warnings=of_fitting(self.account.warnings if self.account else []),
            fitted_to=(design, Fingerprints.of(rows.x, rows.y.recorded, rows.index)),
        )
        return source

    def _covariance_without_prior(self) -> Array | None:
        """Return σ²(XᵀWX)⁻¹ of the fit's rows, or None if there are too many columns.

        When the fit is a source, this says what the other terms absorb if one is dropped.
        """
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
