"""fit: regression on a small target, given a source."""

import time
from collections.abc import Sequence
from typing import Any

from stantl.api.as_source import as_sources
from stantl.api.fit import Fit
from stantl.engines.base import Options
from stantl.families import check_cause, get_family
from stantl.formula.weights import Weights, attached
from stantl.imputation.cohort import as_frames
from stantl.pipeline import fitting
from stantl.pipeline.plan import Plan
from stantl.priors import PriorLike


def fit(
    formula: str,
    data: Any,
    source: Any,
    *,
    prior: PriorLike = "horseshoe",
    family: str = "gaussian",
    sigma: float | None = None,
    standardize: bool = True,
    new_terms: Sequence[str] = (),
    missing_terms: Sequence[str] = (),
    intercept_sd: float | None = None,
    impute: int | None = None,
    cause: object = None,
    weights: Weights = None,
    engine: str = "auto",
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    adapt_delta: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a regression to a small data set, borrowing from a source study's coefficients.

    Parameters
    ----------
    formula : str
        An R-style formula, such as ``"y ~ . - id"``. In ``"y ~ source() + x"``, ``source()`` stands
        for the source's own terms, built from the data's columns, and any other term is new.
        ``(1 | g)`` adds a random intercept, and for "cox" ``strata(g)`` adds strata.
    data : DataFrame, or list of DataFrames
        The target's rows, in pandas or Polars. Incomplete rows are dropped, with a warning, unless
        ``impute`` is given. A list holds imputations of the same rows, whose fits are pooled.
    source
        Anything that `as_source` takes; a list or dict of several; or None for a fit on the
        target alone, with the same prior centred on zero.
    prior : str, Horseshoe, PCP or path
        The prior on the change: "horseshoe", "pcp", "horseshoe_plus", "r2d2",
        "dirichlet_laplace", an object, or the path of a ``.stan`` file.
    family : str
        "gaussian" or "student_t"; "bernoulli" or "binomial" (logistic); "poisson" or
        "negative_binomial" (log-linear); "cox"; or "fine_gray", for competing risks. The response
        of "binomial" is ``cbind(successes, failures)``, and that of "cox" is ``Surv(time, event)``
        or ``Surv(entry, exit, event)``.
    sigma : float, optional
        The noise sd, or Student t's scale, if it is known.
    standardize : bool
        Put the prior on scaled columns, with products and powers centred, so that neither units
        nor origins matter. False puts it on the raw columns, as the paper does.
    new_terms : list of str
        Terms that the source lacks. Its other coefficients are corrected for what they absorbed.
    missing_terms : list of str
        Terms or variables of the source that the target did not measure. With the source's
        covariance they are taken out of its fit; with standard errors alone, its other
        coefficients become less certain. A product or power of the formula's variables is
        allowed for from the target's rows.
    intercept_sd : float, optional
        The prior sd of the change in the linear predictor at the target's mean row, on top of the
        source's error there. 0 keeps the source's level. By default the target alone decides it.
        A Cox model has no intercept, and so does not take this.
    impute : int, optional
        Keep the rows that lack predictors, and pool the fits of this many imputations; 10 is usual.
        It needs the extra ``impute``.
    cause : optional
        The event of interest, where the status in ``Surv(time, status)`` has several. 0, a word
        such as "censored", or a Categorical's first level is censoring. Other values compete.
        With "cox", every cause gets a model, and one that has no source is learned from the rows.
    weights : str, optional
        The column of sampling weights, as in a survey or a case-cohort study. Their scale does not
        matter, and a row of weight 0 is left out. They are not counts of rows, nor precisions.
    engine : {"auto", "cmdstan", "embedded"}
        "auto" takes CmdStan if a usable one is installed.
    chains, draws, warmup, adapt_delta
        Stan's settings. ``draws`` and ``warmup`` are for each chain. ``warmup`` and
        ``adapt_delta`` are 400 and 0.9 by default, and lower for some models with very many terms,
        groups or strata, as docs/model.md says under "Computation".
    seed : int, optional
        Makes the fit repeatable on the same engine and machine.
    progress : bool, optional
        Show a bar once a fit has taken two seconds. By default, in a terminal or a notebook.

    Returns
    -------
    Fit
        The posterior. Start with its `Fit.summary`, `Fit.predict` and `Fit.validate`.

    Examples
    --------
    >>> est = stantl.fit_source("y ~ .", big)
    >>> fit("y ~ .", small, source=est, seed=1).coef.round().to_dict()
    {'Intercept': 1.0, 'x': 2.0, 'z': -2.0}
    """
    started = time.perf_counter()
    options = Options.checked(engine, chains, draws, warmup, adapt_delta, seed, progress)
    check_cause(get_family(family), cause)
    tables, column = attached(as_frames(data, impute), weights)
    settings = prior, family, sigma, standardize, new_terms, missing_terms, intercept_sd, impute
    plan = Plan(formula, tables[0], as_sources(source), *settings, cause=cause, weights=column)
    return Fit(fitting.fit(plan, tables, options, started))
