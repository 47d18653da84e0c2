"""What a family answers for itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula import responses
from stantl.formula.terms import Formula
from stantl.moments import Moments, Solution, least_squares

# A family's own parameters by name: single values, or draws with one in each row.
Own: TypeAlias = Mapping[str, Array]
Predictor: TypeAlias = Callable[[Array], Array]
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


class Family(ABC):
    """A likelihood. ``eta`` is the linear predictor, with a column for each row of ``y``."""

    name: ClassVar[str]
    meaning: ClassVar[str]  # of its coefficients; a source suits any family with the same
    folders: ClassVar[tuple[str, ...]]  # where in stan/ its includes are
    wanted: ClassVar[str]  # what its response must be
    words: ClassVar[Mapping[str, int]] = {}  # text that its response may hold
    parameters: ClassVar[Mapping[str, str]] = {}  # its own, but σ: our names and Stan's
    has_sigma: ClassVar[bool] = False  # the link is the identity, and σ has the response's units
    conjugate: ClassVar[bool] = False  # the source's error integrates out
    has_event: ClassVar[bool] = False  # it models one of two labels
    has_baseline: ClassVar[bool] = False  # a curve over time takes the intercept's place
    measure: ClassVar[str] = "counts"  # what its densities are of; only like ones compare
    call: ClassVar[str | None] = None  # that makes its response of two columns
    metrics: ClassVar[tuple[str, ...]] = ("rmse", "coverage")  # that validate it, with calibration
    outcomes: ClassVar[tuple[str, ...]] = ()  # what its two kinds of outcome are called, if any
    whole: ClassVar[bool] = False  # its response is counts

    def formula(self, formula: Formula) -> Formula:
        """``formula`` as this family fits it, or an error if its response is another family's."""
        call = formula.response.partition("(")[0]
        if call in responses.CALLS and call != self.call:
            other = {"Surv": "cox", "cbind": "binomial"}[call]
            raise InputError(
                f"The response {formula.response!r} needs family={other!r}, not {self.name!r}."
            )
        return formula

    def response(self, name: str, values: Array | pd.Categorical) -> Array:
        """The response as floats, or an error that says why it does not suit this family."""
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
        """The error for a response that does not suit."""
        return InputError(
            f"The response {name!r} has {found}, but family={self.name!r} needs {self.wanted}."
        )

    def valid(self, y: Array) -> Array:
        """Which values the response may take."""
        return np.isfinite(y)

    def check_fittable(self, name: str, y: Array) -> None:
        """Refuse a response that is valid in every row, but cannot be fitted as a whole."""
        return

    def observed(self, y: Array) -> Array:
        """The one value of each row that `simulate` copies."""
        return y if y.ndim == 1 else y[:, 0]

    def counts(self, y: Array) -> Array:
        """How many observations each row stands for."""
        return np.ones(len(y))

    def tallies(self, y: Array) -> dict[str, float]:
        """The kinds of outcome of which a validation needs enough, and how many there are."""
        return {"rows": len(y)}

    def constants(self, y: Array) -> Own:
        """What its parameters are relative to. A fit keeps these."""
        return {}

    def with_constants(self, constants: Own) -> "Family":
        """The family with these `constants` whatever its rows, as a refit needs it."""
        return self

    @abstractmethod
    def start(self, y: Array) -> tuple[Array, Own]:
        """A finite linear predictor near ``y``, and rough values of the family's parameters."""

    @abstractmethod
    def level(self, y: Array) -> float:
        """A linear predictor that would suit a typical row."""

    @abstractmethod
    def working(self, y: Array, eta: Array, own: Own) -> tuple[Array, Array]:
        """The log-likelihood's slope in eta and a positive curvature, both times σ²."""

    def refine(self, y: Array, eta: Array, own: Own) -> Own:
        """Better values of the family's parameters, given eta."""
        return own

    @abstractmethod
    def log_density(self, y: Array, eta: Array, own: Own) -> Array:
        """Of each row."""

    def log_kernel(self, y: Array, eta: Array) -> Array:
        """Each draw's log-likelihood up to a constant, if eta is all that it depends on."""
        return self.log_density(y, eta, {}).sum(axis=-1)

    @abstractmethod
    def simulate(self, rng: np.random.Generator, y: Array, eta: Array, own: Own) -> Array:
        """New values for the rows of ``y``."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """What is predicted."""

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """The inverse of `mean`."""

    def shares_below(self, y: Array, eta: Array, own: Own) -> Array:
        """P(Y < y) and P(Y ≤ y), along a new first axis. The metric "coverage" needs it."""
        raise NotImplementedError

    def predictor(self, times: object, own: Own) -> list[tuple[float | None, Predictor]]:
        """For each time that is asked for, the function from eta to what is predicted."""
        if times is not None:
            raise InputError(f"times= is for survival fits, and this one is {self.name!r}.")
        return [(None, self.mean)]

    def prediction_interval(self, means: Array, own: Own, tails: list[float]) -> Array:
        """A new observation's quantiles, a row for each tail. By default, those of its mean."""
        return quantiles(means, tails)

    def from_stan(self, y: Array, own: Own, draws: dict[str, Array]) -> dict[str, Array]:
        """The family's ``parameters``, from their draws in Stan's coordinates."""
        return draws

    def stan_data(self, y: Array, own: Own) -> dict[str, Array | float]:
        """The response and the family's constants, for its Stan includes."""
        return {"y": y.astype(int)}

    def derivatives(self, y: Array, x: Array, eta: Array, own: Own) -> tuple[float, Array, Array]:
        """The log-likelihood, and its slope and curvature in the coefficients of ``x``."""
        score, weights = self.working(y, eta, own)
        return float(self.log_density(y, eta, own).sum()), x.T @ score, x.T @ (x * weights[:, None])

    def information(self, y: Array, x: Array, eta: Array, own: Own) -> Array:
        """What the rows say of the coefficients of ``x``, times σ²."""
        return self.derivatives(y, x, eta, own)[2]

    def dispersion(self, y: Array, eta: Array, dof: float) -> float:
        """How many times the variance that the family allows the rows show, if they can."""
        return 1.0

    def attenuation(self, y: Array, eta: Array, own: Own, variance: float) -> float:
        """The factor by which slopes shrink if eta has unseen noise of this variance."""
        return 1.0

    def misfit(self, y: Array, eta: Array, dof: float) -> str | None:
        """A warning, if a fit with ``dof`` residual degrees of freedom shows a wrong family."""
        return None

    def first_stage(self, x: Array, y: Array, offset: Array, intercept: bool) -> Estimate:
        """Fit a source's rows."""
        return self.reweighted(x, y, offset, intercept, self.refine)[0]

    def reweighted(
        self,
        x: Array,
        y: Array,
        offset: Array,
        intercept: bool,
        refine: Callable[[Array, Array, Own], Own],
    ) -> tuple[Estimate, Own]:
        """Iteratively reweighted least squares, halving a step that lowers the likelihood."""
        (eta, own), best = self.start(y), -np.inf
        for _ in range(500):
            score, weights = self.working(y, eta, own)
            weights = np.maximum(weights, 1e-14)
            moments = Moments.of(np.column_stack([x, eta - offset + score / weights]), weights)
            solution = least_squares(moments, intercept)
            step, least = offset + x @ solution.coef - eta, best - 1e-9 * abs(best)
            with np.errstate(over="ignore", invalid="ignore"):
                while step.any() and not self.log_density(y, eta + step, own).sum() >= least:
                    step /= 2
            eta = eta + step
            own = refine(y, eta, own)
            best, step = self.log_density(y, eta, own).sum(), step / own.get("sigma", 1)
            if weights @ step**2 < 1e-10:
                report_separation(step)
                return Estimate(moments, solution, eta), own
        raise InputError("The source's fit did not converge. Check it for extreme values.")


def rounded(counts: Array) -> Array:
    """With values that miss a whole number only by rounding, as 0.07 × 100 does, made whole."""
    size = np.abs(counts).sum(axis=1, keepdims=True) if counts.ndim > 1 else np.abs(counts)
    slack = np.clip(2e-7 * size, 1e-9, 0.01)  # enough for shares that were stored as float32
    return np.where(np.abs(counts - counts.round()) <= slack, counts.round() + 0.0, counts)


def excess_dispersion(squares: Array, variances: Array, dof: float) -> float | None:
    """Pearson's dispersion, if it is over 1.5 and four standard errors over 1.

    ``squares`` are the rows' squared Pearson residuals, and ``variances`` the variances of those.
    """
    found = squares.sum() / dof if dof >= 5 else 0
    return (
        float(found) if found >= 1.5 and (found - 1) * dof >= 4 * variances.sum() ** 0.5 else None
    )


def report_separation(last_step: Array) -> None:
    """At a finite maximum the last step is tiny in every row; under separation it stays near 1."""
    if np.abs(last_step).max() > 0.1:
        warn(
            "Some terms separate the source's outcomes perfectly, so their coefficients have no "
            "finite estimate. A fit treats those directions as unknown."
        )


def quantiles(draws: Array, tails: list[float]) -> Array:
    """Of each column. The draws are overwritten."""
    return np.quantile(draws, tails, axis=0, method="hazen", overwrite_input=True)


def peak(slope: Callable[[float], float], low: float, high: float) -> Array:
    """Where between two positive bounds a function peaks, given its slope."""
    from scipy import optimize  # slow to import

    if slope(high) >= 0 or slope(low) <= 0:
        return np.array(high if slope(high) >= 0 else low)
    return np.exp(optimize.brentq(lambda at: slope(np.exp(at)), np.log(low), np.log(high)))
