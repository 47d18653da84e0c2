"""One check of a source against the target's rows. It warns, and changes nothing."""

from functools import cached_property

import numpy as np
import pandas as pd

from stantl.align.checks.contradiction import contradiction
from stantl.align.checks.units import unit_factors
from stantl.align.match import Matched
from stantl.checks import Array
from stantl.classical.calibration import Calibration, calibrate
from stantl.errors import listing, warn
from stantl.rows import Rows
from stantl.sources.details import Details

# The gain in log-likelihood by which another reading of the source must beat ours.
_REVERSED, _RIVAL = 2.5, 3.0
_RESPONSE_FACTOR = 4.0
_FEWEST_ROWS = 8
_SEE_SHEET = "Compare source.sheet(data) with the paper."
_REVERSALS = {
    "binary": "The event seems reversed: the rows that {label} puts at higher risk have fewer "
    "events of {response!r} (its calibration slope is {slope:.2f}, not 1). If it models the other "
    "label, say which with as_source(..., event=); for a 0/1 response that is event=0.",
    "survival": "The signs of {label} seem reversed: the rows that it puts at higher risk have "
    "their events later (its calibration slope is {slope:.2f}, not 1). It may be an "
    "accelerated-failure-time model, whose coefficients are log time ratios; or {response!r} may "
    "mark the censored rows.",
}
_REVERSED_PREDICTIONS = (
    "The predictions of {label} seem reversed: the rows with higher ones have a lower risk of "
    "{response!r}. The column must rise with the risk of the event, so give 1 less a chance of "
    "surviving or of the other class."
)


class SourceCheck:
    """The target's rows, against which a source is tried."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.usable = len(rows) >= _FEWEST_ROWS and bool(np.ptp(rows.y.as_array()))
        self.usable &= rows.y.kind != "survival" or bool(rows.y.tallies()["events"])

    def _fit(self, fixed: Array | float, *columns: Array) -> Calibration:
        return calibrate(
            self.rows.y,
            self.rows.offset + fixed,
            [*columns],
            self.rows.family,
            self.rows.design.intercept,
        )

    def gain(self, coef: Array, rival: Array) -> float:
        """Return the rows' log-likelihood at the coefficients ``rival``, less that at ``coef``.

        Each gets its best intercept, and the difference is divided by any overdispersion.
        """
        if not self.usable:
            return 0.0
        ours, theirs = (self._fit(self.rows.x @ values) for values in (coef, rival))
        spread = 1 if self.rows.family.has_sigma else theirs.dispersion
        return (theirs.log_likelihood - ours.log_likelihood) / spread

    def prefers(self, coef: Array, rival: Array) -> bool:
        """Whether the rows fit the coefficients ``rival`` clearly better than ``coef``."""
        return self.gain(coef, rival) > _RIVAL

    def run(
        self,
        matched: Matched,
        label: str,
        same_response: bool,
        intercept_holds: bool,
        details: Details,
    ) -> None:
        """Try a source on the rows, and warn of at most one fault: units, the event, or one term.

        ``intercept_holds`` says that the source's intercept should hold for the rows.
        """
        if not self.usable:
            return
        if details.is_layer:
            self._report_forgotten_family()
            return
        if message := self._units(matched, label):
            warn(message)
            return
        found = (
            contradiction(self.rows, matched, details, intercept_holds) if same_response else None
        )
        message, coef = self._event(matched, label, details), matched.belief.mean
        if (
            message
            and found
            and not details.prediction_scale
            and found.gain > self.gain(coef, -coef) + _RIVAL
        ):
            message = None  # one term explains it better
        elif not message and same_response and details.prediction_scale != "score":
            message = self._response(matched, label)
        if message:
            warn(message)
        elif found and details.prediction_scale:
            warn(
                f"The rows contradict {label}: {found.sign}. Its predictions may only be "
                "overconfident, which a fit mends. But check that they are of this outcome, on the "
                "scale that from_predictions was told, and no 0/1 labels in place of risks."
            )
        elif found:
            warn(
                f"The rows contradict {label}: {found.sign}. The likeliest cause is "
                f"{self.rows.design.names[found.column]!r}, which may be in other units, or have "
                f"a log or a sign that was misread. {_SEE_SHEET}"
            )

    def _report_forgotten_family(self) -> None:
        """Warn if a layer is fitted to 0/1 labels as if it were a regression's."""
        if self.rows.family.has_sigma and np.isin(self.rows.y.observed, (0, 1)).all():
            warn(
                f"{self.rows.design.response!r} has only the values 0 and 1, but the layer is "
                "taken for a regression's. If it is a classifier's, pass family='bernoulli' to "
                "last_layer_source and to fit."
            )

    @cached_property
    def _measured(self) -> Array:
        """A mask of the columns that have units: neither indicators nor 0/1."""
        has_number = [any(not atom.level for atom in column) for column in self.rows.design.columns]
        return np.array(has_number) & ~np.isin(self.rows.x, (0, 1)).all(axis=0)

    def _units(self, matched: Matched, label: str) -> str | None:
        """Return a warning's text if a column's units seem to differ from the source's, or None."""
        factors = unit_factors(self.rows.x, self._measured, matched)
        # A B-spline's column is near 0 for rows that only lie at the other end of the source's.
        is_local = [any(a.key.startswith("bs(") for a in c) for c in self.rows.design.columns]
        factors = {j: factor for j, factor in factors.items() if factor > 1 or not is_local[j]}
        if not factors:
            return None
        first = min(
            factors, key=lambda j: (len(self.rows.design.columns[j]), -abs(np.log(factors[j])))
        )
        name, factor = self.rows.design.names[first], factors[first]
        size = f"{_rough(factor)} times" if factor > 1 else f"1/{_rough(1 / factor)} of"
        others = [self.rows.design.names[j] for j in factors if j != first]
        also = f"Check {listing(others)} too. " * bool(others)
        return (
            f"{name!r} seems to be in other units than in {label}: its values here are about "
            f"{size} those there. If so, convert the column to the source's units, or the "
            f"estimates will be wrong. {also}{_SEE_SHEET}"
        )

    def _event(self, matched: Matched, label: str, details: Details) -> str | None:
        """Return a warning's text if the source ranks the rows' risks backwards, or None."""
        if self.rows.family.outcome.kind not in _REVERSALS:
            return None
        if details.prediction_scale:  # by ranks, since a few may be all but 0 or 1
            ranks = pd.Series(self.rows.x @ matched.belief.mean).rank(pct=True).to_numpy()
            slope = self._fit(0.0, ranks)
            is_reversed = slope.coef[0] < -2.5 * slope.se[0]
            return (
                _REVERSED_PREDICTIONS.format(label=label, response=self.rows.design.response)
                if is_reversed
                else None
            )
        slope = self._fit(0.0, self.rows.x @ matched.belief.mean)
        if (
            slope.coef[0] > -1.64 * slope.se[0]
            or self.gain(matched.belief.mean, -matched.belief.mean) < _REVERSED
        ):
            return None
        cause = _REVERSALS[self.rows.family.outcome.kind]
        return cause.format(label=label, slope=slope.coef[0], response=self.rows.design.response)

    def _with_changes(self, eta: Array) -> list[Array]:
        """Return ``eta`` and up to three design columns, on which to regress the response.

        The columns are those that best explain what ``eta`` leaves, since their slopes may truly
        have changed.
        """
        columns = [eta]
        left = np.column_stack([self.rows.x, self.rows.y.observed - self.rows.offset])
        left = left - left.mean(axis=0) * self.rows.design.intercept
        sizes, last = np.linalg.norm(left, axis=0), eta - eta.mean() * self.rows.design.intercept
        for _ in range(
            min(3, len(eta) // 10, (self.rows.x.shape[1] - self.rows.design.intercept) // 2)
        ):
            left -= np.outer(last, last @ left / (last @ last + 1e-300))
            norms = np.linalg.norm(left, axis=0)
            norms = np.where(norms > 1e-6 * sizes, norms, np.inf)
            scores = np.abs(left[:, -1] @ left[:, :-1]) / norms[:-1] / norms[-1]
            if scores.max() < 0.6:
                break
            columns.append(self.rows.x[:, scores.argmax()])
            last = left[:, scores.argmax()].copy()
        return columns

    def _response(self, matched: Matched, label: str) -> str | None:
        """Return a warning's text if the response seems to be in other units, or None."""
        if not self.rows.family.has_sigma:
            return None
        fit = self._fit(0.0, *self._with_changes(self.rows.x @ matched.belief.mean))
        factor, se = float(fit.coef[0]), float(fit.se[0])
        low, high = factor - 2 * se, factor + 2 * se
        if matched.belief.sigma:  # other units change the noise by the same factor as the slopes
            noise = np.sqrt(fit.dispersion) / matched.belief.sigma
            off = max(noise, 1 / noise) if noise else 1.0
            least = _RESPONSE_FACTOR / 2 if low > 0 else 2 * _RESPONSE_FACTOR
            if off < least or not low / 1.3 < noise < high * 1.3 or (low < 1 < high and off < 10):
                return None
            factor = factor if low > factor / 2 else noise
        elif not (low > _RESPONSE_FACTOR or (low > 0 and high < 1 / (2 * _RESPONSE_FACTOR))):
            return None
        size = f"{_rough(factor)} times" if factor > 1 else f"1/{_rough(1 / factor)} of"
        return (
            f"The response {self.rows.design.response!r} seems to be in other units than in "
            f"{label}: its values here are about {size} those there. If so, convert it to the "
            "source's units."
        )


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
