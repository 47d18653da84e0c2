"""The Source: a study's coefficients and their uncertainty, without its rows."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from stantl import checks
from stantl.align import source_prediction
from stantl.api.fit import Fit, result_of
from stantl.errors import InputError, note_warnings, warn
from stantl.families import FAMILIES, check_ratios
from stantl.families.asked import Asked
from stantl.formula import syntax
from stantl.formula.frames import as_frame
from stantl.reading.any_source import Request, located, read
from stantl.reading.sheet import draft
from stantl.results import display
from stantl.results.base import Result
from stantl.sources import causes, equation_text, predictions
from stantl.sources.record import TAKEN_AS_EXACT, SourceRecord, checked_record
from stantl.storage import any_file, sheet_file, source_file
from stantl.storage.document import is_saved
from stantl.validation.predictions import Times

T = TypeVar("T")


class _Field(Generic[T]):
    """An attribute of a Source that its record holds. Setting it leaves copies as they were."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, source: "Source | None", owner: type) -> T:
        return self if source is None else getattr(source._record, self.name)  # type: ignore[return-value]

    def __set__(self, source: "Source", value: T) -> None:
        changes: dict[str, Any] = {self.name: value}
        source._record = replace(source._record, **changes)


class Source:
    """The estimates of a source study. It holds no rows of data.

    Parameters
    ----------
    coef : Series, dict or array
        Coefficients by term name. NaN marks an aliased term. An array has no names, and is
        taken in the order of the formula's columns.
    cov : DataFrame or array, optional
        Their covariance, as software prints it. A labelled one is aligned by name.
    se : Series, dict, array or float, optional
        Their standard errors, if there is no ``cov``. With neither, the source is exact.
    sigma : float, optional
        The source's residual standard deviation.
    n : int, optional
        The source's number of rows.
    family : str, optional
        "gaussian", "student_t", "bernoulli", "binomial", "poisson", "negative_binomial", "cox" or
        "fine_gray". A fit whose coefficients mean something else then refuses this source.
    response : str, optional
        The source's response, such as ``"log(price)"``. A fit of another one then warns.
    baseline : dict, optional
        The reference level of each factor, where the term names leave it in doubt.

    Attributes
    ----------
    coef : Series
        The coefficients, indexed by term.
    cov : DataFrame or None
        Their covariance, if it is known.
    se : Series or None
        Their standard errors, if they are known.
    sigma, n, family, response
        As above, or None where the source does not say.

    Examples
    --------
    >>> est = Source({"(Intercept)": 0.4, "educ": 0.08}, se={"(Intercept)": 0.1, "educ": 0.007})
    >>> est.summary()["term"].tolist()
    ['(Intercept)', 'educ']
    """

    coef = _Field[pd.Series]()
    cov = _Field["pd.DataFrame | None"]()
    se = _Field["pd.Series | None"]()
    sigma = _Field[float | None]()
    n = _Field[int | None]()
    family = _Field[str | None]()
    response = _Field[str | None]()

    def __init__(
        self,
        coef: Any,
        cov: Any = None,
        *,
        se: Any = None,
        sigma: float | None = None,
        n: int | None = None,
        family: str | None = None,
        response: str | None = None,
        baseline: Mapping[str, Any] | None = None,
    ) -> None:
        self._record = checked_record(
            coef, cov, se=se, sigma=sigma, n=n, family=family, response=response, baseline=baseline
        )

    @classmethod
    def from_means(cls, means: Any, *, n: int, sigma: float | None = None) -> "Source":
        """Make a source for `fit_means` from a study's sample means.

        Parameters
        ----------
        means : Series, dict or array
            The source's sample means.
        n : int
            The number of observations behind each.
        sigma : float, optional
            The standard deviation of one observation.

        Examples
        --------
        >>> Source.from_means([0.1, 2.0], n=100, sigma=1.0).se.tolist()
        [0.1, 0.1]
        """
        n, sigma = checks.whole(n, "n"), checks.optional_positive(sigma, "sigma")
        return cls(means, se=None if sigma is None else sigma / np.sqrt(n), sigma=sigma, n=n)

    @classmethod
    def from_predictions(
        cls, column: str, *, family: str, time: float | None = None, scale: str = "response"
    ) -> "Source":
        """Make a source from any model at all, known only by its predictions for your rows.

        `evaluate` scores them as they are. `fit` recalibrates them, and any other term of its
        formula starts at 0, since the model may already use it.

        Parameters
        ----------
        column : str
            The column of the data, and of any new rows, that holds the predictions.
        family : str
            As in `fit`.
        time : float, optional
            For "cox": the predictions are risks of the event by this time.
        scale : {"response", "link", "score"}
            Whether they are means or risks, a linear predictor, or points that only rank the rows.

        Examples
        --------
        >>> est = Source.from_predictions("guess", family="gaussian")
        >>> scored = small.assign(guess=1 + 2 * small["x"] - small["z"])
        >>> stantl.fit("y ~ source() + z", scored, est, seed=1).coef[1:].round().to_dict()
        {'guess': 1.0, 'z': -1.0}
        """
        return source_of(predictions.from_predictions(column, family, time, scale))

    @classmethod
    def from_causes(cls, sources: Mapping[object, object]) -> "Source":
        """Make a source for competing risks from one Cox model for each cause.

        Use it with ``cause=``. A risk is then the cumulative incidence, for which every cause needs
        its baseline survival. The more times that is given for, the more exact the risk is.

        Parameters
        ----------
        sources : dict
            For each cause, as your status labels it, anything that `as_source` takes.

        Examples
        --------
        >>> relapse = stantl.as_source({"age": 0.01}, se=0.01, survival={5: 0.9}, centre=0.6)
        >>> death = stantl.as_source({"age": 0.08}, se=0.01, survival={5: 0.8}, centre=4.8)
        >>> est = Source.from_causes({"relapse": relapse, "death": death})
        >>> est.predict({"age": [60]}, times=5).round(3)
           time  estimate    cause
        0   5.0      0.09  relapse
        0   5.0      0.19    death
        """
        if not isinstance(sources, Mapping):
            raise InputError("from_causes takes a dict, such as {'relapse': est, 'death': other}.")
        labels = [syntax.level_text(cause) for cause in sources]
        checks.unique_names(pd.Index(labels), "The dict of causes")
        each = {}
        for label, given in zip(labels, sources.values(), strict=True):
            with causes.of_cause(label):
                with note_warnings() as noted:
                    each[label] = one = read_any(given, Request()).copy()
                one.details.warnings = [*one.details.warnings, *noted]
                if one.se is None and not is_made(given):
                    warn(TAKEN_AS_EXACT)
        return source_of(causes.joined(each))

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients with normal intervals, with one row for each term.

        Parameters
        ----------
        level : float
            The probability inside the intervals.
        exponentiate : bool
            Give odds, rate or hazard ratios. As in broom, ``std_error`` stays on the log scale.

        Returns
        -------
        DataFrame
            ``term``, ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``. ``std_error`` is
            NaN where it was not given, and for a term that the source's rows could not tell from
            others. A source of several causes adds the column ``cause``.

        Examples
        --------
        >>> Source({"x": 0.7}, se=0.1).summary(exponentiate=True).round(2)
          term  estimate  std_error  conf_low  conf_high
        0    x      2.01        0.1      1.66       2.45
        """
        if each := self._record.causes:
            tables = {k: source_of(one).summary(level, exponentiate) for k, one in each.items()}
            return causes.stacked(tables).reset_index(drop=True)
        reach = special.ndtri(0.5 + checks.positive(level, "level", below=1) / 2)
        coef = self.coef.to_numpy()
        se = np.full(len(coef), np.nan) if self.se is None else self.se.to_numpy()
        if self._record.details.unknown is not None:
            se = np.where(self._record.details.unknown.any(axis=1), np.nan, se)
        se = np.where(np.isnan(coef), np.nan, se)
        columns = {"estimate": coef, "std_error": se}
        limits = {"conf_low": coef - reach * se, "conf_high": coef + reach * se}
        table = pd.DataFrame({"term": self.coef.index.astype(str), **columns, **limits})
        if exponentiate:
            check_ratios(self.family, self.response)
            table[["estimate", *limits]] = np.exp(table[["estimate", *limits]])
        return table

    def predict(
        self,
        new: object,
        *,
        times: Times = None,
        scale: str = "response",
        after: float | str | None = None,
    ) -> pd.DataFrame:
        """The published model's own answer for some rows.

        Its terms are built from the columns of ``new``, as ``source()`` in a formula builds them.

        Parameters
        ----------
        new : DataFrame
            Rows with the source's predictors. A row with a missing value gets NaN.
        times : float or list of floats
            For a Cox source: when to give the probability of surviving. It needs a baseline
            survival at each.
        scale : {"response", "risk", "link"}
            As in `Fit.predict`. A Cox source's linear predictor is not centred.
        after : float or str, optional
            As in `Fit.predict`. It needs a baseline survival at those times too.

        Returns
        -------
        DataFrame
            ``estimate``, on ``new``'s index. With ``times`` each row is repeated, and a ``time``
            column comes first. A source from `from_causes` gives each cause's risk, and the column
            ``cause`` last.

        Examples
        --------
        >>> est = stantl.as_source({"age": 0.03}, se=0.01, survival={5: 0.9}, centre={"age": 60})
        >>> est.predict({"age": [60, 80]}, times=5).round(3)
           time  estimate
        0   5.0     0.900
        1   5.0     0.825
        """
        asked = Asked.checked(
            FAMILIES.get(self.family or ""), scale, times, after, bool(self._record.causes)
        )
        return source_prediction.predict(self._record, as_frame(new, "new"), asked)

    def sheet(
        self, data: object = None, *, path: str | os.PathLike[str] | None = None
    ) -> pd.DataFrame:
        """The model as it was understood, for you to check against the paper and to mend.

        `as_source` reads the result back with no guessing. It has no covariance.

        Parameters
        ----------
        data : DataFrame, optional
            Your cohort. Each term is then an expression of its columns, and ``reads_as`` says what
            that comes to. A term that was not matched is left blank, and a guess is marked.
        path : str or Path, optional
            A ``.csv`` or ``.xlsx`` file to write it to as well.

        Returns
        -------
        DataFrame
            ``kind, term, value, std_error, label, reads_as``. Values are coefficients, and never
            ratios.

        Examples
        --------
        >>> est = Source({"Age (per 10 years)": 0.4, "SBP (per SD)": 0.2}, se=0.1, family="cox")
        >>> est.sheet({"age": [50, 70], "sbp": [120, 135]})[["kind", "term", "value"]]
             kind      term  value
        0  family       cox    NaN
        1    term  age / 10    0.4
        2    term              0.2
        """
        table = draft.sheet(self._record, None if data is None else as_frame(data))
        if path is not None:
            sheet_file.write(table, path)
        return table

    def equation(self, times: Times = None) -> str:
        """The model as text for a paper, which `as_source` reads back.

        It has the coefficients with their standard errors, the factors' levels, the constants of
        transforms such as a spline's knots, and the baseline survival. It has no covariance.

        Parameters
        ----------
        times : float or list of floats, optional
            For a Cox source: when to print the baseline survival. By default, at the times that
            it was given for, or at up to ten round times of a fitted curve.

        Returns
        -------
        str
            The equation, on several lines.

        Examples
        --------
        >>> print(Source({"Intercept": -3.2, "age": 0.04}, family="bernoulli").equation())
        Model: logistic regression with 2 terms
        lp = - 3.2
             + 0.04 × age
        risk = 1 / (1 + exp(-lp))
        """
        return equation_text.written(self._record, None if times is None else checks.times(times))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the source as readable JSON, which `load` and ``source=`` read.

        Parameters
        ----------
        path : str or path
            The file to write. The write is atomic, so a failure leaves any earlier file whole.
        """
        source_file.write(self._record, path)

    def __repr__(self) -> str:
        return display.source_as_text(self._record)

    def _repr_html_(self) -> str:
        return display.source_as_html(self._record)


def read_any(obj: object, request: Request) -> SourceRecord:
    """Return the record of anything that `as_source` takes, before the caller's additions to it."""
    found = located(obj)
    if isinstance(found, Path) and is_saved(found):
        found = any_file.read(found, {})
    found = result_of(found) if isinstance(found, Fit) else found
    found = found.as_source() if isinstance(found, Result) else found
    return read(
        record_of(found) if isinstance(found, Source) else found, type(obj).__name__, request
    )


def is_made(obj: object) -> bool:
    """Whether ``obj`` is already a Source, or a saved one, whose warnings have been given."""
    return isinstance(obj, Source) or (isinstance(path := located(obj), Path) and is_saved(path))


def source_of(record: SourceRecord) -> Source:
    """Return a public Source that wraps ``record``."""
    source = Source.__new__(Source)
    source._record = record
    return source


def record_of(source: Source) -> SourceRecord:
    """The record behind a Source."""
    return source._record
