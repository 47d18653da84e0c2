"""Choosing the one reading of a table's numbers that its headers and identities allow."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula.design import is_intercept
from stantl.reading.tables.identities import Guess, Trial
from stantl.reading.tables.quantities import Quantities

_LEVELS = (0.95, 0.9, 0.99, 0.89, 0.8)
_AS_THEY_STAND = (
    "Look for a typing error. To take its numbers as they stand, say whether they are ratios: "
    "exponentiated=True or exponentiated=False."
)
_BRACKETS = {"se": "standard errors", "z": "test statistics", "p": "p-values"}


@dataclass
class Hints:
    """What the headers, the notes and the caller state. None means that none of them does."""

    exponentiated: bool | None = None  # whether the caller says that the estimates are ratios
    ratios: bool | None = None  # whether the table says so
    se_of_ratio: bool | None = None
    bracket: str | None = None
    conf_level: float | None = None
    dof: float = np.inf
    needs_se: bool = True  # False if the caller gives the standard errors


@dataclass
class Effects:
    """Coefficients and their standard errors, with notes on how they were read.

    ``ratios`` says that the table printed ratios, whose logarithms ``coef`` holds.
    ``could_be_ratios`` says that it was read as coefficients, but ratios were not ruled out.
    """

    coef: Array
    se: Array | None
    ratios: bool
    could_be_ratios: bool
    notes: list[str] = field(default_factory=list)


def _beats(one: Trial, other: Trial) -> bool:
    """Whether the table's own numbers favour the reading ``one`` beyond doubt."""
    if not (one.possible and other.possible):
        return one.possible
    return (bool(other.faults) and not one.faults) or other.loss > 4 * one.loss + 0.02


def _holds_but_for_a_row(trial: Trial, other: Trial) -> bool:
    """Whether ``trial`` suits all its rows but the worst at least as well as ``other`` does."""
    if len(trial.misfits) < 2 or not trial.possible:
        return False
    rest = np.arange(len(trial.misfits)) != trial.misfits.argmax()
    return bool(trial.misfits[rest].sum() <= other.misfits[rest].sum() + 0.02)


def interpret(table: Quantities, hints: Hints, where: str) -> Effects:
    """Return the coefficients and standard errors that a table's printed numbers imply.

    Ratios become their logarithms. Raise InputError if no reading of the columns fits, or two do.
    """
    with np.errstate(all="ignore"):
        return _Interpreter(table, hints, where).effects()


class _Interpreter:
    """Tries the possible readings of one table's numbers, and keeps the one that fits."""

    def __init__(self, table: Quantities, hints: Hints, where: str) -> None:
        self.table, self.hints, self.where = table, hints, where

    def effects(self) -> Effects:
        """Choose and check a reading, and return its coefficients, standard errors and notes."""
        trial, doubt = self._scale()
        self._check(trial)
        trial = self._with_se_scale(trial) if self.hints.needs_se else trial
        coef, se, titles = trial.best()
        if (separated := np.isinf(coef) & trial.untestable).any():
            warn(
                f"{self.where} could not estimate {self._names(separated)}, so that is taken as "
                "unknown."
            )
            coef = np.where(separated, np.nan, coef)
            se = None if se is None else np.where(separated, np.nan, se)
        if (bad := np.isinf(coef)).any():
            raise InputError(
                f"{self.where} has an estimate that is infinite, or a ratio of zero, for "
                f"{self._names(bad)}. Give more digits, or write NA if the source could not tell."
            )
        first = trial.estimates[0].title
        scale = (
            "ratios, of which the logarithms are taken" if trial.guess.ratios else "coefficients"
        )
        notes = [f"Estimates: {first!r}, read as {scale}."]
        if se is not None and self.hints.needs_se:
            se = self._completed(trial, coef, se, notes)
            notes.insert(1, f"Standard errors: {self._origin(trial, titles)}.")
        return Effects(coef, se, trial.guess.ratios, doubt, notes)

    def _trial(self, ratios: bool) -> Trial:
        """Return the best-fitting reading, given whether the estimates are ``ratios``.

        The likeliest guess comes first. Its other choices, such as the confidence level, are
        changed one at a time, and only where that fits clearly better.
        """
        table, hints, numbers = self.table, self.hints, self.table.numbers
        limits = tuple(
            ratios or (i.says_ratio and len(numbers.keys() & {"estimate", "ratio"}) > 1)
            for i in table.intervals
        )
        first = Guess(ratios, limits, bool(hints.se_of_ratio and ratios), hints.bracket or "se")
        first = replace(first, conf_level=hints.conf_level or 0.95, dof=hints.dof)
        choices: dict[str, Sequence[object]] = {
            "ratio_limits": list(itertools.product([False, True], repeat=len(limits)))[:16],
            "se_of_ratio": [False, True] if ratios or "ratio" in numbers else [],
            "bracket": [] if hints.bracket or "bracket" not in numbers else list(_BRACKETS),
            "statistic": ["wald"] * ("statistic" in numbers),
            "conf_level": list(_LEVELS)
            * (not hints.conf_level and any(not i.conf_level for i in table.intervals)),
        }
        best = Trial(table, first)
        for _, (name, values) in itertools.product(range(2), choices.items()):
            for value in values:
                other = Trial(table, replace(best.guess, **{name: value}))  # type: ignore[arg-type]
                best = other if _beats(other, best) else best
        return self._by_stars(best) if choices["bracket"] else best

    def _by_stars(self, trial: Trial) -> Trial:
        """Return the reading of bracketed numbers that agrees with the significance stars.

        Brackets that no note explains are standard errors, unless the stars deny it. Raise
        InputError if several readings then fit, and return ``trial`` if none does.
        """
        if trial.possible and trial.guess.bracket == "se" and not trial.star_misfits:
            return trial
        options = [Trial(self.table, replace(trial.guess, bracket=kind)) for kind in _BRACKETS]
        fitting = [t for t in options if t.possible and not t.star_misfits and not _beats(trial, t)]
        if len(fitting) > 1:
            raise InputError(
                f"{self.where}: the stars do not go with standard errors in the brackets, which "
                "could hold test statistics or p-values. Add a note such as 't statistics in "
                "parentheses', or pass se=."
            )
        return next(iter(fitting), trial)

    def _scale(self) -> tuple[Trial, bool]:
        """Decide whether the estimates are ratios or coefficients, or raise InputError.

        Return the chosen reading, and whether it took coefficients where ratios would fit as well.
        """
        table, hints = self.table, self.hints
        if "estimate" in table.numbers and "ratio" in table.numbers:
            return self._trial(False), False
        plain, ratios = self._trial(False), self._trial(True)
        said = hints.ratios if hints.exponentiated is None else hints.exponentiated
        if said and ratios.negative.sum() == 1 < len(table.names) - 1:
            raise InputError(
                f"{self.where} holds ratios, which cannot be negative as in "
                f"{table.row(int(ratios.negative.argmax()))}. Look for a typing error. If the "
                "column holds their logarithms, pass exponentiated=False."
            )
        # One mistyped cell does not overrule the header or the caller.
        stated, other = (ratios, plain) if said else (plain, ratios)
        if said is not None and stated.faults and _holds_but_for_a_row(stated, other):
            return stated, False
        if hints.exponentiated is not None:
            asked, other = (ratios, plain) if hints.exponentiated else (plain, ratios)
            if not asked.possible or (asked.faults and other.possible and not other.faults):
                raise InputError(
                    f"{self.where} contradicts exponentiated={hints.exponentiated}: its columns "
                    f"agree only if the estimates are {'not ' * hints.exponentiated}ratios."
                )
            return asked, False
        if hints.ratios:
            if not ratios.possible or (_beats(plain, ratios) and ratios.faults):
                raise self._unsure("is headed as ratios, but its numbers are those of coefficients")
            return ratios, False
        if not ratios.possible or _beats(plain, ratios):
            return plain, False
        has_se = bool(table.numbers.keys() & {"se", "bracket", "variance"})
        if _beats(ratios, plain):
            # A lopsided interval alone is too little to overrule a header.
            by_test = any(kind != "centre" and m.max() > 0.05 for kind, _, m in plain.checks)
            if by_test or (hints.ratios is None and len(table.names) > 1):
                return ratios, False
        elif plain.star_misfits > max(ratios.star_misfits, 1):
            raise self._unsure("has stars that suit ratios better than coefficients")
        elif has_se or hints.ratios is False or not (table.intervals and hints.needs_se):
            return plain, hints.ratios is None or not plain.checks
        raise self._unsure("could hold ratios or coefficients")

    def _unsure(self, reason: str) -> InputError:
        return InputError(
            f"{self.where} {reason}. Say which: as_source(table, exponentiated=True) for odds, "
            "hazard or rate ratios, or exponentiated=False."
        )

    def _check(self, trial: Trial) -> None:
        """Raise InputError, or warn, if the table disagrees with itself under the chosen reading.

        A slight disagreement is a warning. So, mostly, is a gross one if ``exponentiated`` was
        given.
        """
        if not trial.possible and self.hints.needs_se:
            negative = [
                p for role, p in trial.numbers.items() if role not in ("estimate", "z", "statistic")
            ]
            titles = listing({p.title for p in negative if (p.value < 0).any()})
            raise InputError(f"{self.where} has negative numbers in {titles}, where none can be.")
        faults = trial.faults or trial.odd_rows() or self._other_scale(trial)
        # So many rows are not mistyped. The columns are not what they were taken for.
        widespread = [pair for pair in faults if len(pair[1]) > max(2, len(self.table.names) / 2)]
        # Even as they stand, the ends of a ratio's interval give no coefficient's standard error.
        pairs = zip(self.table.intervals, trial.guess.ratio_limits, strict=True)
        from_ratios = "se" not in trial.numbers and any(i.says_ratio > taken for i, taken in pairs)
        for title, rows in (widespread or faults or trial.odd_rows(slightly=True))[:1]:
            shown = "; ".join(map(self.table.row, rows[:4])) + "; and more" * (len(rows) > 4)
            problem = f"{self.where} does not agree with itself: {title} differ for {shown}."
            if (widespread and from_ratios) or (faults and self.hints.exponentiated is None):
                raise InputError(problem if widespread else f"{problem} {_AS_THEY_STAND}")
            warn(f"{problem} Look for a typing error.")

    def _other_scale(self, trial: Trial) -> list[tuple[str, Array]]:
        """Find rows that are ratios among coefficients: only their log intervals are symmetric.

        Return them as one (description, row positions) pair in a list, or an empty list if none.
        """
        if trial.guess.ratios or len(trial.estimates) > 1 or not trial.limits:
            return []
        (lower, upper), b = trial.limits[0], trial.estimates[0].value
        centred = np.abs(np.log(lower.value * upper.value / b**2)) < 0.03
        rows = np.flatnonzero(centred & (lower.value > 0) & (trial.misfits > 0.1))
        alone = len(rows) and (np.delete(trial.misfits, rows) < 0.03).all() and len(b) > len(rows)
        return [("the scales of the rows, which mix ratios with coefficients,", rows)] * bool(alone)

    def _with_se_scale(self, trial: Trial) -> Trial:
        """Return the reading, once it is settled whether each se is a ratio's or its logarithm's.

        Beside a ratio, broom prints the se of its logarithm, and Stata the ratio times that. If
        nothing tells, one in brackets is taken as Stata's with a warning, and a column is refused.
        """
        if (
            not trial.guess.ratios
            or self.hints.se_of_ratio is not None
            or "se" not in trial.numbers
        ):
            return trial
        other = Trial(self.table, replace(trial.guess, se_of_ratio=not trial.guess.se_of_ratio))
        close = np.nanmax(np.abs(trial.estimates[0].value)) < 0.05
        if not (close or _beats(trial, other) or trial.star_misfits < other.star_misfits):
            if self.table.intervals or "z" in trial.numbers or "wald" in trial.numbers:
                return trial  # these agree with both, so it hardly matters
            if "bracket" in self.table.numbers:
                warn(
                    f"{self.where}: the standard errors in brackets are taken as those of the "
                    "ratios, "
                    "as Stata prints them. If they are those of the logarithms, pass them as se=."
                )
                return other if not trial.guess.se_of_ratio else trial
            raise InputError(
                f"{self.where} has ratios and {trial.numbers['se'].title!r}, which could be the "
                "standard errors of the ratios or of their logarithms. Pass those of the "
                "logarithms as se= (a ratio's se over the ratio), or head the column 'SE(log)'."
            )
        return trial

    def _completed(self, trial: Trial, coef: Array, se: Array, notes: list[str]) -> Array:
        """Return the standard errors with their gaps filled, and add to ``notes`` how.

        One that was rounded to zero becomes the largest that the rounding allows. An exact term,
        such as an intercept printed without one, gets 0. Raise InputError for any other gap.
        """
        first, live = trial.errors[0][1], ~np.isnan(coef)
        if (lost := ~live & (se > 0)).any():
            raise InputError(
                f"{self.where} has a standard error but no estimate for {self._names(lost)}."
            )
        # Stata's base and omitted rows; and a column of plain zeros, which says "exact".
        fixed = (coef == 0) & (~first.known | ((first.value == 0) & (first.high > 0.01)))
        if (
            trial.errors[0][0] == "se"
            and (first.value[live] == 0).all()
            and first.high[live].min() > 0.01
        ):
            fixed = live
        fixed &= trial.errors[0][0] in ("se", "width")
        bare = np.array(list(map(is_intercept, self.table.names))) & live & np.isnan(se)
        if bare.any() and live.sum() > 1:
            notes.append("The intercept has no standard error, so it is taken as exact.")
            fixed = fixed | bare
        vague = live & ~fixed & ~(np.isfinite(se) & (se > 0))
        bound = trial.bound()
        from_p = all(kind == "p" for kind, _ in trial.errors)
        unbounded = vague & (~np.isfinite(bound) | (from_p and trial.guess.bracket == "p"))
        if unbounded.any():
            raise InputError(
                f"{self.where}: the se is missing for {self._names(unbounded)}, and no other "
                "column gives it. Pass the standard errors as se=, or write NA for a term that "
                "the source could not estimate."
            )
        if vague.any():
            notes.append(
                f"The standard error of {self._names(vague)} is lost to rounding; the largest that "
                "the digits allow is used."
            )
            warn(f"{self.where}: {notes[-1]} If you have it, pass se=.")
        return np.where(fixed, 0.0, np.where(vague, bound, se))

    def _origin(self, trial: Trial, titles: list[str]) -> str:
        """Return a phrase that says how the standard errors came from the columns ``titles``."""
        guess, kinds = trial.guess, {error.title: kind for kind, error in trial.errors[::-1]}
        levels = {i.lower.title: i.conf_level or guess.conf_level for i in self.table.intervals}
        words: dict[str, Callable[[str], str]] = {
            "se": lambda title: f"{title!r}" + ", divided by the ratios" * guess.se_of_ratio,
            "width": lambda title: f"the width of the {levels[title]:.0%} interval in {title!r}",
            "statistic": lambda title: f"the test statistics in {title!r}",
            "p": lambda title: f"the p-values in {title!r}",
        }
        return "; where that is too coarse, ".join(words[kinds[title]](title) for title in titles)

    def _names(self, rows: Array) -> str:
        return listing(np.array(self.table.names, dtype=object)[rows][:100])


def looks_like_ratios(names: list[str], coef: Array) -> bool:
    """Whether positive estimates lie about 1, as ratios do and few coefficients."""
    slopes = coef[[not is_intercept(name) for name in names]]
    return len(slopes) > 2 and bool(0.8 < np.nanmedian(slopes) < 2.5)
