"""One check of a source against the target's rows. It warns, and changes nothing."""

from functools import cached_property

import numpy as np

from stantl.align.checks.units import unit_factors
from stantl.align.match import Matched
from stantl.checks import Array
from stantl.errors import listing, warn
from stantl.families import Family
from stantl.formula.design import Design
from stantl.validation.calibration import Calibration, calibrate

# The gain in log-likelihood by which another reading of the source must beat ours.
_REVERSED, _RIVAL = 2.5, 3.0
_RESPONSE_FACTOR = 4.0
_FEWEST_ROWS = 8


class SourceCheck:
    """The target's rows, against which a source is tried."""

    def __init__(self, design: Design, x: Array, y: Array, offset: Array, family: Family) -> None:
        self.design, self.x, self.y, self.offset, self.family = design, x, y, offset, family
        self.usable = len(y) >= _FEWEST_ROWS and bool(np.ptp(y))

    def _fit(self, fixed: Array | float, *columns: Array) -> Calibration:
        return calibrate(
            self.y, self.offset + fixed, [*columns], self.family, self.design.intercept
        )

    def gain(self, coef: Array, rival: Array) -> float:
        """How much better ``rival`` fits than ``coef``, whatever the intercept."""
        if not self.usable:
            return 0.0
        ours, theirs = (self._fit(self.x @ values) for values in (coef, rival))
        spread = 1 if self.family.has_sigma else theirs.dispersion
        return (theirs.log_likelihood - ours.log_likelihood) / spread

    def prefers(self, coef: Array, rival: Array) -> bool:
        """Whether the rows clearly side with another reading of the source."""
        return self.gain(coef, rival) > _RIVAL

    def run(self, matched: Matched, label: str, same_response: bool) -> None:
        """Warn of the first thing that is amiss: a predictor's units, the event, the response's."""
        if not self.usable:
            return
        message = self._units(matched, label) or self._event(matched, label)
        if message := message or (self._response(matched, label) if same_response else None):
            warn(message)

    @cached_property
    def _measured(self) -> Array:
        """The columns that have units."""
        has_number = [any(not atom.level for atom in column) for column in self.design.columns]
        return np.array(has_number) & ~np.isin(self.x, (0, 1)).all(axis=0)

    def _units(self, matched: Matched, label: str) -> str | None:
        response_sd = float(np.std(self.y - self.offset)) if self.family.has_sigma else 2.0
        factors = unit_factors(self.x, self._measured, matched, response_sd)
        if not factors:
            return None
        first = min(factors, key=lambda j: (len(self.design.columns[j]), -abs(np.log(factors[j]))))
        name, factor = self.design.names[first], factors[first]
        size = f"{_rough(factor)} times" if factor > 1 else f"1/{_rough(1 / factor)} of"
        others = [self.design.names[j] for j in factors if j != first]
        return (
            f"{name!r} seems to be in other units than in {label}: its values here are about "
            f"{size} those there. If so, convert the column to the source's units, or the "
            "estimates will be "
            "wrong." + f" Check {listing(others)} too." * bool(others)
        )

    def _event(self, matched: Matched, label: str) -> str | None:
        if not self.family.outcomes:
            return None
        slope = self._fit(0.0, self.x @ matched.mean)
        if (
            slope.coef[0] > -1.64 * slope.se[0]
            or self.gain(matched.mean, -matched.mean) < _REVERSED
        ):
            return None
        if self.family.has_baseline:
            return (
                f"The signs of {label} seem reversed: the rows that it puts at higher risk have "
                f"their events later (its calibration slope is {slope.coef[0]:.2f}, not 1). It may "
                "be an accelerated-failure-time model, whose coefficients are log time ratios; or "
                f"{self.design.response!r} may mark the censored rows."
            )
        return (
            f"The event seems reversed: the rows that {label} puts at higher risk have fewer "
            f"events of {self.design.response!r} (its calibration slope is {slope.coef[0]:.2f}, "
            "not 1). If it models the other label, say which with as_source(..., event=); for a "
            "0/1 response that is event=0."
        )

    def _with_changes(self, eta: Array) -> list[Array]:
        """``eta``, and the few columns that add most to it, whose slopes may truly have changed."""
        columns = [eta]
        left = np.column_stack([self.x, self.y - self.offset])
        left = left - left.mean(axis=0) * self.design.intercept
        sizes, last = np.linalg.norm(left, axis=0), eta - eta.mean() * self.design.intercept
        for _ in range(min(3, len(eta) // 10, (self.x.shape[1] - self.design.intercept) // 2)):
            left -= np.outer(last, last @ left / (last @ last + 1e-300))
            norms = np.linalg.norm(left, axis=0)
            norms = np.where(norms > 1e-6 * sizes, norms, np.inf)
            scores = np.abs(left[:, -1] @ left[:, :-1]) / norms[:-1] / norms[-1]
            if scores.max() < 0.6:
                break
            columns.append(self.x[:, scores.argmax()])
            last = left[:, scores.argmax()].copy()
        return columns

    def _response(self, matched: Matched, label: str) -> str | None:
        if not self.family.has_sigma:
            return None
        fit = self._fit(0.0, *self._with_changes(self.x @ matched.mean))
        factor, se = float(fit.coef[0]), float(fit.se[0])
        low, high = factor - 2 * se, factor + 2 * se
        if matched.sigma:  # other units change the noise by the same factor as the slopes
            noise = np.sqrt(fit.dispersion) / matched.sigma
            off = max(noise, 1 / noise) if noise else 1.0
            least = _RESPONSE_FACTOR / 2 if low > 0 else 2 * _RESPONSE_FACTOR
            if off < least or not low / 1.3 < noise < high * 1.3 or (low < 1 < high and off < 10):
                return None
            factor = factor if low > factor / 2 else noise
        elif not (low > _RESPONSE_FACTOR or (low > 0 and high < 1 / (2 * _RESPONSE_FACTOR))):
            return None
        size = f"{_rough(factor)} times" if factor > 1 else f"1/{_rough(1 / factor)} of"
        return (
            f"The response {self.design.response!r} seems to be in other units than in {label}: "
            f"its values here are about {size} those there. If so, convert it to the source's "
            "units."
        )


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
