"""fit: regression on a small target, given a source."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.align.scales import column_scales
from stantl.align.target import Target, align
from stantl.api.as_source import as_sources
from stantl.api.fit import Fit
from stantl.checks import Array
from stantl.engines.base import Options
from stantl.errors import InputError, warn
from stantl.families import Family, get_family
from stantl.formula.frames import as_frame
from stantl.formula.terms import Formula, parse_formula
from stantl.models.regression.blend import Belief
from stantl.models.regression.model import Regression
from stantl.priors import Prior, PriorLike, resolve_prior
from stantl.results.posterior import Observed, Record
from stantl.sampling.draws import Sampled
from stantl.sampling.regression import Recipe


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
        An R-style formula, such as ``"y ~ . - id"``.
    data : DataFrame
        The target's rows, in pandas or Polars. Incomplete rows are dropped, with a warning.
    source
        Anything that `as_source` takes; a list or dict of several; or None for a fit on the
        target alone, with the same prior centred on zero.
    prior : str, Horseshoe, PCP or path
        The prior on the change: "horseshoe", "pcp", "horseshoe_plus", "r2d2",
        "dirichlet_laplace", an object, or the path of a ``.stan`` file.
    family : str
        "gaussian" or "student_t"; "bernoulli" or "binomial" (logistic); "poisson" or
        "negative_binomial" (log-linear); or "cox". The response of "binomial" is
        ``cbind(successes, failures)``, and that of "cox" is ``Surv(time, event)``.
    sigma : float, optional
        The noise sd, or Student t's scale, if it is known.
    standardize : bool
        Put the prior on scaled columns, so that units do not matter. False puts it on the raw
        columns, as the paper does.
    new_terms : list of str
        Terms that the source lacks. Its other coefficients are corrected for what they absorbed.
    missing_terms : list of str
        Terms or variables of the source that the target did not measure. With the source's
        covariance they are taken out of its fit; with standard errors alone, its other
        coefficients become less certain.
    engine : {"auto", "cmdstan", "embedded"}
        "auto" takes CmdStan if a usable one is installed.
    chains, draws, warmup, adapt_delta
        Stan's settings. ``draws`` and ``warmup`` are for each chain.
    seed : int, optional
        Makes the fit repeatable on the same engine.
    progress : bool, optional
        Show a bar on long fits. By default, in a terminal or a notebook.

    Examples
    --------
    >>> est = stantl.fit_source("y ~ .", big)
    >>> fit("y ~ .", small, source=est, seed=1).coef.round().to_dict()
    {'Intercept': 1.0, 'x': 2.0, 'z': -2.0}
    """
    started = time.perf_counter()
    options = Options.checked(engine, chains, draws, warmup, adapt_delta, seed, progress)
    frame = as_frame(data)
    plan = Plan(
        parse_formula(formula, list(frame.columns)),
        source,
        prior,
        family,
        sigma,
        standardize,
        new_terms,
        missing_terms,
    )
    return plan.fit(frame, options, started)


class Plan:
    """A checked regression without its rows. It can be sent to another process."""

    def __init__(
        self,
        formula: Formula,
        source: Any,
        prior: PriorLike = "horseshoe",
        family: str = "gaussian",
        sigma: float | None = None,
        standardize: bool = True,
        new_terms: Sequence[str] | None = (),
        missing_terms: Sequence[str] | None = (),
    ) -> None:
        self.formula, self.family = get_family(family).formula(formula), family
        self.prior: Prior = resolve_prior(prior, family)
        self.sigma = checks.optional_positive(sigma, "sigma")
        if sigma is not None and not get_family(family).has_sigma:
            raise InputError(f"family={family!r} has no sigma.")
        if not isinstance(standardize, bool | np.bool_):
            raise InputError(f"standardize must be True or False, not {standardize!r}.")
        self.standardize = standardize
        self.new_terms, self.missing_terms = _names(new_terms), _names(missing_terms)
        self.sources = as_sources(source)

    def fit(self, frame: pd.DataFrame, options: Options, started: float) -> Fit:
        """Align, reduce, sample and recover."""
        family = get_family(self.family)
        target = align(
            self.formula, frame, family, self.sources, self.new_terms, self.missing_terms
        )
        options.check_size(len(target.design.names))
        recipe, rows = self.recipe(target, family, options), (target.x, target.y, target.offset)
        model, posterior, engine = recipe.sample(*rows, target.design.intercept, family)
        observed = _observed(target, model)
        _report_misfit(observed, posterior)
        record = Record(
            terms=pd.Index(observed.design.names),
            source=_source_column(target, model, posterior)[family.has_baseline :],
            data=observed,
            posterior=posterior,
            prior=self.prior.name,
            engine=engine,
            seed=options.seed,
            seconds=time.perf_counter() - started,
            source_names=list(self.sources),
            matches=[m for m in target.matches() if m[1] or m[2] in observed.design.names],
            source_sigma=self._source_sigma(target),
            source_partial=any(matched.missing.size for matched in target.sources.values()),
            recipe=recipe,
        )
        return Fit(record)

    def _source_sigma(self, target: Target) -> float | None:
        """The sd of a single source's errors, if they are normal."""
        if len(self.sources) != 1 or not get_family(self.family).has_sigma:
            return None
        ((name, source),) = self.sources.items()
        normal = get_family(source.family or "gaussian").conjugate
        return target.sources[name].sigma if normal else None

    def recipe(self, target: Target, family: Family, options: Options) -> Recipe:
        """What the sources say, the columns' scales, and the settings."""
        if len(target.y) < 2:
            raise InputError("A fit needs at least 2 complete rows, and the data have 1.")
        matched = list(target.sources.values())
        scale = column_scales(
            target.design, target.x, family.counts(target.y), matched, family.has_baseline
        )
        beliefs = [Belief(m.mean, m.root, m.unknown, m.sigma, m.absent, m.missing) for m in matched]
        prior_scale = scale if self.standardize else np.ones(len(scale))
        return Recipe(beliefs, scale, prior_scale, self.sigma, self.prior, options)


def _names(terms: Sequence[str] | None) -> list[str]:
    return [terms] if isinstance(terms, str) else list(map(str, () if terms is None else terms))


def _observed(target: Target, model: Regression) -> Observed:
    """What a fit keeps of its rows. An intercept that belongs to a baseline hazard is no term."""
    family, terms = model.family, slice(int(model.family.has_baseline), None)
    return Observed(
        target.design.without_intercept() if family.has_baseline else target.design,
        family.name,
        target.x[:, terms],
        target.y,
        target.offset,
        target.index,
        model.scale[terms],
        model.stretch,
        model.mean[terms],
        model.root[terms],
        family.constants(target.y),
        model.centre,
    )


def _report_misfit(data: Observed, posterior: Sampled) -> None:
    family, beta = get_family(data.family), posterior.flat("beta")
    if family.conjugate or family.parameters:
        return
    eta = data.x @ beta.mean(axis=0) + data.offset
    variances = np.einsum("ij,ij->i", data.x @ np.atleast_2d(np.cov(beta.T)), data.x)
    used = float(family.working(data.y, eta, {})[1] @ variances)
    if message := family.misfit(data.y, eta, len(eta) - used):
        warn(message)


def _source_column(target: Target, model: Regression, posterior: Sampled) -> Array:
    """The source's estimates; for several, their weighted sum; for none, zero."""
    matched = list(target.sources.values())
    if not matched:
        return np.zeros(len(model.scale))
    values = matched[0].mean
    if len(matched) > 1:
        values = model.sources.means @ posterior.flat("weight").mean(axis=0) / model.scale
        has = ~np.array([m.absent for m in matched])
        # A term that only one source has is shown as that source gave it.
        values = np.where(has.sum(axis=0) == 1, np.sum(has * [m.mean for m in matched], 0), values)
    valued = np.array([m.valued for m in matched])
    known = valued.sum(axis=0) > 0
    if model.intercept:  # nothing stands in for a source's missing intercept
        known[0] = valued[:, 0].all()
    return np.where(known, values, np.nan)
