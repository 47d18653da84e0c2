"""The base class of families: all that the rest of stantl needs to know of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula import responses
from stantl.formula.terms import Formula
from stantl.moments import Moments, Solution, least_squares
from stantl.outcomes import Outcome

# A family's parameters beside the coefficients, such as σ or φ, and its constants, by name. Each
# is a single value, or has a row for each draw.
Parameters: TypeAlias = Mapping[str, Array]
Predictor: TypeAlias = Callable[[Array, Array | int], Array]  # of eta, and of the rows' strata
Y = TypeVar("Y", bound=Outcome)
# Gauss–Hermite quadrature over a standard normal.
NODES, MASSES = np.polynomial.hermite_e.hermegauss(31)
MASSES = MASSES / MASSES.sum()


@dataclass
class Estimate:
    """A maximum-likelihood fit. Its covariance is root rootᵀ, times σ² if it has one."""

    moments: Moments
    solution: Solution
    eta: Array
    sigma: float | None = None
    params: Parameters = field(default_factory=dict)


class Family(ABC, Generic[Y]):
    """A likelihood: a link, a density, a simulator, and the data that its Stan includes take.

    In every method ``y`` is the response, and ``eta`` is the linear predictor with its offset,
    shaped (rows,) or (draws, rows). A new family must set the first seven attributes and define
    the abstract methods; the rest have defaults.
    """

    name: ClassVar[str]
    title: ClassVar[str]  # its name in a paper, and in `Source.equation`
    prediction: ClassVar[str]  # the inverse link as an equation in lp, the linear predictor
    effects: ClassVar[str]  # what its coefficients are; a source suits any family with the same
    folders: ClassVar[tuple[str, ...]]  # where in stan/ its includes are sought, in order
    wanted: ClassVar[str]  # what its response must be, for an error message
    outcome: type[Y]  # the type of its response
    call: ClassVar[str | None] = None  # the function that makes its response of two columns
    words: ClassVar[Mapping[str, int]] = {}  # text that its response may hold
    whole: ClassVar[bool] = False  # its response is whole numbers
    measure: ClassVar[str] = "counts"  # what its densities are of; only like ones compare
    parameters: ClassVar[Mapping[str, str]] = {}  # those other than σ: our names and Stan's
    has_sigma: ClassVar[bool] = False  # the link is the identity, and σ has the response's units
    group_scale: ClassVar[float] = 1.0  # of the half-normal prior of a random intercept's sd
    conjugate: ClassVar[bool] = False  # the source's error integrates out
    has_baseline: ClassVar[bool] = False  # a baseline hazard takes the place of the intercept
    has_causes: ClassVar[bool] = False  # it models one of several events, and predicts its risk

    @property
    def reported(self) -> slice:
        """The design's columns that users see as terms: all, or all but a hidden intercept."""
        return slice(int(self.has_baseline), None)

    def formula(self, formula: Formula) -> Formula:
        """Return ``formula`` as this family fits it; raise InputError if it needs another."""
        call = formula.response.partition("(")[0]
        if call in responses.CALLS and call != self.call:
            other = {"Surv": "cox", "cbind": "binomial"}[call]
            raise InputError(
                f"The response {formula.response!r} needs family={other!r}, not {self.name!r}."
            )
        if formula.strata and not self.has_baseline:
            raise InputError(
                f"strata() gives each stratum a baseline hazard, so it needs family='cox', not "
                f"{self.name!r}. Enter the variable as a factor, or as (1 | g)."
            )
        return formula

    def response(self, name: str, values: Array | pd.Categorical) -> Y:
        """The response ``name`` as an outcome, or an error that says why it does not suit."""
        return self.outcome.from_array(self._numbers(name, values))

    def _numbers(self, name: str, values: Array | pd.Categorical) -> Array:
        """Return a one-column response as floats, with words such as "yes" made numbers.

        Raises InputError for a value that the family does not allow.
        """
        if isinstance(values, pd.Categorical):
            levels = list(values.remove_unused_categories().categories)
            if wrong := [level for level in levels if level.strip().lower() not in self.words]:
                raise self.refusal(name, f"the text {listing(wrong, 3)}")
            numbers = [self.words.get(level.strip().lower(), 0) for level in values.categories]
            return np.array(numbers, float)[values.codes]
        if values.ndim != 1:
            raise InputError(f"The response {name!r} must be a single column.")
        values = rounded(values) if self.whole else values
        if not (valid := self.valid(values)).all():
            raise self.refusal(name, f"the value {values[~valid][0]:.12g}")
        return values

    def refusal(self, name: str, found: str) -> InputError:
        """Return the error to raise because the response ``name`` holds what was ``found``."""
        return InputError(
            f"The response {name!r} has {found}, but family={self.name!r} needs {self.wanted}."
        )

    def valid(self, values: Array) -> Array:
        """Return a mask of the ``values`` that this family's response may take."""
        return np.isfinite(values)

    def constants(self, y: Y) -> Parameters:
        """Return, by name, what the family computes once from ``y``, such as a spline's knots.

        The parameters refer to these constants, so a fit keeps them. Most families have none.
        """
        return {}

    def check_constants(self, constants: Parameters) -> None:
        """Raise KeyError or ValueError if a saved fit's `constants` cannot be this family's."""
        return

    @property
    def variables(self) -> list[str]:
        """The names of the posterior's variables that the family needs beside the coefficients."""
        return [*["sigma"] * self.has_sigma, *self.parameters]

    def report(self, draws: dict[str, Array]) -> dict[str, Array]:
        """Return the draws as users see them, given draws for all of the design's columns.

        Only Cox changes them: it moves the intercept out of the terms, into "alpha".
        """
        return draws

    def with_constants(self, constants: Parameters) -> "Family[Y]":
        """Return a family that keeps these `constants` whatever its rows, as a refit needs."""
        return self

    @abstractmethod
    def start(self, y: Y) -> tuple[Array, Parameters]:
        """Return starting values: a finite eta near ``y``, and the family's rough parameters."""

    def as_predictors(self, y: Y) -> Array:
        """Return the response as columns that help to impute predictors, shaped (rows, any).

        They are on about the scale of eta.
        """
        return self.start(y)[0][:, None]

    @abstractmethod
    def typical_eta(self, y: Y) -> float:
        """The linear predictor of a model with only an intercept, roughly, and always finite."""

    @abstractmethod
    def of_each_row(self, y: Y, eta: Array, params: Parameters) -> tuple[Array, Array]:
        """Each row's score ∂ℓ/∂eta and its positive weight, about −∂²ℓ/∂eta², both times σ²."""

    def working(self, y: Y, eta: Array, params: Parameters) -> tuple[Array, Array]:
        """Return the scores and weights of `of_each_row`, times the rows' sampling weights."""
        score, weights = self.of_each_row(y, eta, params)
        return y.weighted(score), y.weighted(weights)

    def refine(self, y: Y, eta: Array, params: Parameters) -> Parameters:
        """Return ``params`` with the family's parameters, such as φ, estimated anew at ``eta``."""
        return params

    @abstractmethod
    def log_density(self, y: Y, eta: Array, params: Parameters) -> Array:
        """Each row's log-likelihood, with its constants, shaped as ``eta``."""

    def log_likelihood(self, y: Y, eta: Array, params: Parameters) -> float:
        """Return the weighted sum of `log_density` over the rows, for one ``eta``."""
        return float(y.weighted(self.log_density(y, eta, params)).sum())

    @abstractmethod
    def simulate(self, rng: np.random.Generator, y: Y, eta: Array, params: Parameters) -> Array:
        """Random responses for the rows of ``y``, shaped as ``eta``."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """The inverse link: the mean or probability that `Fit.predict` reports."""

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """The inverse of `mean`."""

    def shares_below(self, y: Y, eta: Array, params: Parameters) -> Array:
        """P(Y < y) and P(Y ≤ y), along a new first axis. The metric "coverage" needs it."""
        raise NotImplementedError

    def predictor(
        self, times: object, params: Parameters, strata: Array | int = 0
    ) -> list[tuple[float | None, Predictor]]:
        """Return a pair (time, f) for each of ``times``, where f(eta, stratum) predicts.

        f gives the mean response, or for Cox the chance of surviving that time. Other families
        refuse ``times``, and return one pair whose time is None. ``strata`` are those of the rows
        to be predicted, for warnings of times outside their follow-up.
        """
        if times is not None:
            raise InputError(f"times= is for survival fits, and this one is {self.name!r}.")
        return [(None, lambda eta, stratum: self.mean(eta))]

    def prediction_interval(self, means: Array, params: Parameters, tails: list[float]) -> Array:
        """Return the quantiles ``tails`` of a new observation, shaped (tails, rows).

        ``means`` holds draws of each row's mean, shaped (draws, rows), and may be overwritten. By
        default the quantiles are those of the mean itself.
        """
        return quantiles(means, tails)

    def from_stan(self, y: Y, params: Parameters, draws: dict[str, Array]) -> dict[str, Array]:
        """The family's ``parameters``, from their draws in Stan's coordinates."""
        return draws

    def stan_data(self, y: Y, params: Parameters) -> dict[str, Array | float]:
        """Return the data that the family's Stan includes declare, beyond what all families get."""
        return {"y": y.observed.astype(int)}

    def derivatives(
        self, y: Y, x: Array, eta: Array, params: Parameters
    ) -> tuple[float, Array, Array]:
        """The log-likelihood, with its gradient (p,) and information (p, p) for ``x``."""
        score, weights = self.working(y, eta, params)
        return self.log_likelihood(y, eta, params), x.T @ score, x.T @ (x * weights[:, None])

    def information(self, y: Y, x: Array, eta: Array, params: Parameters) -> Array:
        """The Fisher information XᵀWX about the coefficients of ``x``, times σ²."""
        return self.derivatives(y, x, eta, params)[2]

    def dispersion(self, y: Y, eta: Array, dof: float) -> float:
        """Pearson's χ² over ``dof``, for a family whose variance its mean fixes; else 1."""
        return 1.0

    def attenuation(self, y: Y, eta: Array, params: Parameters, variance: float) -> float:
        """The factor by which slopes shrink if eta has unseen noise of this variance."""
        return 1.0

    def misfit(self, y: Y, eta: Array, dof: float) -> str | None:
        """Return the text of a warning if the fit ``eta`` shows a wrong family, or else None.

        ``dof`` is the fit's residual degrees of freedom.
        """
        return None

    def first_stage(self, x: Array, y: Y, offset: Array, intercept: bool) -> Estimate:
        """The maximum-likelihood fit of a source's rows."""
        return reweighted(self, x, y, offset, intercept, self.refine)


def reweighted(
    family: Family[Y],
    x: Array,
    y: Y,
    offset: Array,
    intercept: bool,
    refine: Callable[[Y, Array, Parameters], Parameters],
) -> Estimate:
    """Iteratively reweighted least squares, halving a step that lowers the likelihood.

    ``refine`` updates the family's parameters after each step.
    """
    (eta, params), best = family.start(y), -np.inf
    for _ in range(500):
        score, weights = family.working(y, eta, params)
        weights = np.maximum(weights, 1e-14)
        moments = Moments.of(np.column_stack([x, eta - offset + score / weights]), weights)
        solution = least_squares(moments, intercept)
        step, least = offset + x @ solution.coef - eta, best - 1e-9 * abs(best)
        with np.errstate(over="ignore", invalid="ignore"):
            while step.any() and not family.log_likelihood(y, eta + step, params) >= least:
                step /= 2
        eta = eta + step
        params = refine(y, eta, params)
        best, step = family.log_likelihood(y, eta, params), step / params.get("sigma", 1)
        if weights @ step**2 < 1e-10:
            report_separation(step)
            return Estimate(moments, solution, eta, params=params)
    raise InputError("The source's fit did not converge. Check it for extreme values.")


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), several times as fast as ``np.logaddexp``."""
    return np.maximum(x, 0) + np.log(1 + np.exp(-np.abs(x)))


def rounded(counts: Array) -> Array:
    """Return ``counts`` with those that are nearly whole, such as 0.07 × 100, made whole."""
    size = np.abs(counts).sum(axis=1, keepdims=True) if counts.ndim > 1 else np.abs(counts)
    slack = np.clip(2e-7 * size, 1e-9, 0.01)  # enough for shares that were stored as float32
    return np.where(np.abs(counts - counts.round()) <= slack, counts.round() + 0.0, counts)


def excess_dispersion(y: Outcome, squares: Array, variances: Array, dof: float) -> float | None:
    """Return Pearson's dispersion if it is over 1.5 and four standard errors over 1; else None.

    ``squares`` are the rows' squared Pearson residuals, and ``variances`` the variances of those.
    """
    y = y.normalised()
    squares, variances = y.weighted(squares), y.weighted(y.weighted(variances))
    found = squares.sum() / dof if dof >= 5 else 0
    return (
        float(found) if found >= 1.5 and (found - 1) * dof >= 4 * variances.sum() ** 0.5 else None
    )


def report_separation(last_step: Array) -> None:
    """Warn of separation, under which the last step in eta stays near 1 in some row."""
    if np.abs(last_step).max() > 0.1:
        warn(
            "Some terms separate the source's outcomes perfectly, so their coefficients have no "
            "finite estimate. A fit treats those directions as unknown."
        )


def central_tails(conf_level: float) -> list[float]:
    """Return the probabilities at a central interval's ends, such as [0.025, 0.975] for 0.95."""
    return [(1 - conf_level) / 2, (1 + conf_level) / 2]


def scattered_shares(count: int, step: float) -> Array:
    """Return ``count`` evenly spaced probabilities, shuffled by an irrational ``step``.

    Noise that is made from them is the same for every row, so a row's prediction depends on no
    other row. It also depends on no library's random stream, which is not promised to last.
    """
    return (np.argsort(np.arange(count) * step % 1) + 0.5) / count


def quantiles(draws: Array, tails: list[float]) -> Array:
    """The quantiles of each column, shaped (tails, columns). The draws are overwritten."""
    return np.quantile(draws, tails, axis=0, method="hazen", overwrite_input=True)


def maximiser(slope: Callable[[float], float], low: float, high: float) -> Array:
    """The x in [low, high] that maximises a unimodal function, given its derivative ``slope``."""
    from scipy import optimize  # slow to import

    if slope(high) >= 0 or slope(low) <= 0:
        return np.array(high if slope(high) >= 0 else low)
    return np.exp(optimize.brentq(lambda at: slope(np.exp(at)), np.log(low), np.log(high)))
