"""fit: regression on a small target, given a source."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.align.centre import centre_of, report_absurd_risks
from stantl.align.scales import column_scales
from stantl.align.source_terms import read_formula
from stantl.align.target import Target, align
from stantl.api.as_source import as_sources
from stantl.api.fit import Fit
from stantl.checks import Array
from stantl.engines.base import Options
from stantl.errors import InputError, note_warnings, warn
from stantl.families import get_family
from stantl.formula.frames import as_frame
from stantl.models.regression.centring import Basis
from stantl.models.regression.loo_residuals import ScaledPrior
from stantl.models.regression.setup import Setup, Specification
from stantl.priors import Prior, PriorLike, resolve_prior
from stantl.results.published import Account, Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.sampling.draws import Sampled
from stantl.sampling.regression import Recipe
from stantl.sources.baseline import Baseline, why_no_risks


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
    settings = prior, family, sigma, standardize, new_terms, missing_terms, intercept_sd
    plan = Plan(formula, frame, source, *settings)
    return plan.fit(frame, options, started)


class Plan:
    """A checked regression without its rows. It can be sent to another process."""

    def __init__(
        self,
        formula: str,
        frame: pd.DataFrame,
        source: Any,
        prior: PriorLike = "horseshoe",
        family: str = "gaussian",
        sigma: float | None = None,
        standardize: bool = True,
        new_terms: Sequence[str] | None = (),
        missing_terms: Sequence[str] | None = (),
        intercept_sd: float | None = None,
        not_in_dot: tuple[str, ...] = (),
    ) -> None:
        self.family = get_family(family).name
        self.prior: Prior = resolve_prior(prior, family)
        self.sigma = checks.optional_positive(sigma, "sigma")
        if sigma is not None and not get_family(family).has_sigma:
            raise InputError(f"family={family!r} has no sigma.")
        if not isinstance(standardize, bool | np.bool_):
            raise InputError(f"standardize must be True or False, not {standardize!r}.")
        self.standardize = bool(standardize)
        self.intercept_sd = checks.optional_sd(intercept_sd, "intercept_sd")
        self.new_terms, self.missing_terms = _names(new_terms), _names(missing_terms)
        with note_warnings() as self.warnings:
            self.sources = as_sources(source)
            parsed, self.meanings = read_formula(
                formula, frame, get_family(family), self.sources, self.missing_terms, not_in_dot
            )
        self.formula = get_family(family).formula(parsed)

    def fit(self, frame: pd.DataFrame, options: Options, started: float) -> Fit:
        """Align the sources with these rows, sample, and gather the result."""
        with note_warnings() as noted:
            target = self.target(frame)
            rows, shown = target.rows, target.rows.family.reported
            baseline = self.baseline(target, frame)
            options.check_size(len(rows.design.names))
            recipe = Recipe(self.specification(target), self.prior, options)
            setup, posterior, engine = recipe.sample(rows)
            _report_misfit(rows, posterior)
        coef = _source_column(target, setup, posterior)
        result = RegressionResult(
            terms=pd.Index(rows.design.names[shown]),
            source=coef[shown],
            posterior=posterior,
            prior=self.prior.name,
            engine=engine,
            seed=options.seed,
            seconds=time.perf_counter() - started,
            source_names=list(self.sources),
            rows=rows,
            constants=rows.family.constants(rows.y),
            scaled=ScaledPrior.of(setup),
            published=self.published(target, coef, baseline) if self.sources else None,
            account=self.account(frame, noted),
            recipe=recipe,
        )
        return Fit(result)

    def target(self, frame: pd.DataFrame) -> Target:
        """The complete rows as arrays, with each source matched to their columns."""
        family, declared = get_family(self.family), (self.new_terms, self.missing_terms)
        target = align(
            self.formula, frame, family, self.sources, *declared, self.standardize, self.meanings
        )
        if len(target.rows) < 2:
            raise InputError("A fit needs at least 2 complete rows, and the data have 1.")
        return target

    def specification(self, target: Target) -> Specification:
        """What the sources say, and the scales of the columns."""
        matched = list(target.sources.values())
        scale = column_scales(target.rows, matched)
        basis = Basis(scale, target.products.scaled(scale) if target.products else None)
        if self.intercept_sd is not None:
            _require_intercepts(target)
        beliefs = [m.belief for m in matched]
        return Specification(beliefs, basis, self.standardize, self.sigma, self.intercept_sd)

    def published(self, target: Target, coef: Array, baseline: Baseline | None) -> Published:
        """The sources as they are scored, with ``coef`` on all the design's columns."""
        partial = any(m.belief.missing.size for m in target.sources.values())
        shown = coef[target.rows.family.reported]
        return Published(shown, self._source_sigma(target), partial, baseline, target.matches())

    def baseline(self, target: Target, frame: pd.DataFrame) -> Baseline | None:
        """A single source's baseline survival, if all its terms are here, centred for ours."""
        if len(self.sources) != 1:
            return None
        (source,), (matched,) = self.sources.values(), target.sources.values()
        baseline, mean = source.details.baseline, matched.belief.mean
        lacking = [term for term, _, how in matched.pairs if how in ("missing", "omitted")]
        if baseline is None or source.coef.rename(str)[lacking].any():
            return None
        if why_no_risks(baseline):
            return baseline
        centre = centre_of(source, target.rows.design, mean, frame)
        report_absurd_risks(baseline, target.rows.x @ mean + target.rows.offset - centre)
        # Recoding a factor leaves a constant in the intercept, which users do not see.
        return replace(baseline, centre=float(centre - mean[0]))

    def account(self, frame: pd.DataFrame, noted: list[str]) -> Account:
        """For a report, with the warnings ``noted`` since the plan was made."""
        sources = self.sources.items()
        read = [text for _, source in sources for text in source.details.warnings]
        warnings = list(dict.fromkeys([*read, *self.warnings, *noted]))
        return Account(len(frame), {name: source.described() for name, source in sources}, warnings)

    def _source_sigma(self, target: Target) -> float | None:
        """The sd of a single source's errors, if they are normal."""
        if len(self.sources) != 1 or not target.rows.family.has_sigma:
            return None
        ((name, source),) = self.sources.items()
        normal = get_family(source.family or "gaussian").conjugate
        return target.sources[name].belief.sigma if normal else None


def _names(terms: Sequence[str] | None) -> list[str]:
    return [terms] if isinstance(terms, str) else list(map(str, () if terms is None else terms))


def _require_intercepts(target: Target) -> None:
    """Refuse ``intercept_sd=`` unless every source gives the linear predictor's level."""
    rows, matched = target.rows, target.sources.values()
    if not rows.design.only(rows.family.reported).intercept:
        cause = f"this {rows.family.name!r} model has no intercept"
    elif not matched:
        cause = "there is no source"
    elif not all(m.valued[0] for m in matched):
        cause = "the source has no intercept"
    elif any(m.belief.missing.size for m in matched):
        cause = "the source's intercept does not hold without its missing_terms"
    else:
        return
    raise InputError(f"intercept_sd= keeps the fit near the source's level, but {cause}.")


def _report_misfit(rows: Rows, posterior: Sampled) -> None:
    """Warn if a family whose variance its mean fixes does not suit the rows."""
    family, beta = rows.family, posterior.flat("beta")
    if family.variables:
        return
    eta = rows.x @ beta.mean(axis=0) + rows.offset
    variances = np.einsum("ij,ij->i", rows.x @ np.atleast_2d(np.cov(beta.T)), rows.x)
    used = float(family.working(rows.y, eta, {})[1] @ variances)
    if message := family.misfit(rows.y, eta, len(eta) - used):
        warn(message)


def _source_column(target: Target, setup: Setup, posterior: Sampled) -> Array:
    """The source's estimates; for several, their weighted sum; for none, zero."""
    if not (matched := list(target.sources.values())):
        return np.zeros(target.rows.x.shape[1])
    means = np.array([m.belief.mean for m in matched])
    values = means[0]
    if len(matched) > 1:
        values = setup.to_user(setup.blend.means @ posterior.flat("weight").mean(axis=0))
        has = ~np.array([m.belief.absent for m in matched])
        # A term that only one source has is shown as that source gave it.
        values = np.where(has.sum(axis=0) == 1, np.sum(has * means, axis=0), values)
    valued = np.array([m.valued for m in matched])
    known = valued.sum(axis=0) > 0
    if target.rows.intercept:  # nothing stands in for a source's missing intercept
        known[0] = valued[:, 0].all()
    return np.where(known, values, np.nan)
