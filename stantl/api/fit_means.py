"""fit_means: the normal-means problem."""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stantl import checks
from stantl.api.as_source import as_sources
from stantl.api.fit import Fit
from stantl.checks import Array
from stantl.engines.base import Options
from stantl.errors import InputError, listing, warn
from stantl.families import suits
from stantl.formula.frames import as_frame
from stantl.models.means.model import Means
from stantl.models.means.quadrature import Hyperprior
from stantl.priors import PCP, Prior, PriorLike, resolve_prior
from stantl.results.means import MeansResult
from stantl.sampling.draws import Sampled
from stantl.sampling.exact import Exact
from stantl.sampling.run import report_trouble, sample_posterior
from stantl.sources.record import SourceRecord, named_vector


def fit_means(
    target: Any,
    source: Any,
    *,
    n: int | None = None,
    sigma: float | None = None,
    prior: PriorLike = "horseshoe",
    method: str = "stan",
    engine: str = "auto",
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    adapt_delta: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Estimate many means from a few observations of each, borrowing from a source's means.

    Parameters
    ----------
    target : table or vector
        An n₂ × p table with a column for each mean, or the p sample means.
    source
        `Source.from_means`, or anything else that `as_source` takes; None shrinks to zero.
        Means are matched by name if both sides have names, else by position.
    n : int, optional
        The observations behind each mean, if ``target`` is a vector.
    sigma : float, optional
        The sd of one observation. By default the source's; failing that, it is learned from
        the spread within the target's columns.
    prior : str, Horseshoe, PCP or path
        As in `fit`, but "horseshoe" is the paper's plain one.
    method : {"stan", "exact"}
        "exact" uses quadrature, and takes the plain horseshoe and the PCP.
    engine, chains, draws, warmup, adapt_delta, seed, progress
        As in `fit`.

    Returns
    -------
    Fit
        The posterior, in which each mean is a term. `Fit.summary` gives the estimates. It has no
        predictors, so it cannot predict or be validated.

    Examples
    --------
    >>> est = stantl.Source.from_means([0.0, 1.0, 2.0, 3.0], n=100, sigma=1.0)
    >>> fit_means([0.1, 0.9, 2.1, 9.0], est, n=5, method="exact").coef.round(1).tolist()
    [0.0, 1.0, 2.0, 8.9]
    """
    started = time.perf_counter()
    checks.one_of(method, ("stan", "exact"), "method")
    options = Options.checked(engine, chains, draws, warmup, adapt_delta, seed, progress)
    chosen = resolve_prior(prior, "means")
    sources = as_sources(source)
    if len(sources) > 1:
        raise InputError("fit_means takes one source.")
    terms, model = _problem(target, next(iter(sources.values()), None), n, sigma)
    hyperprior = _hyperprior(chosen, model)
    posterior: Sampled | Exact
    if method == "stan":
        options.check_size(len(terms), "Use method='exact', or ask for fewer draws.")
        needed = ["delta" if "delta" in chosen.needs else "delta_scale", "sigma"]
        posterior, engine = sample_posterior(model, model.stan_data(), chosen, options, needed)
        report_trouble(posterior, options)
    elif hyperprior is None:
        raise InputError(
            "method='exact' takes the plain horseshoe and the PCP. For a slab or another prior, "
            "use method='stan'."
        )
    else:
        posterior, engine = (
            Exact(model, hyperprior, options.chains, options.draws, options.seed),
            "exact",
        )
        _ = posterior.moments
    seconds = time.perf_counter() - started
    about = chosen.name, engine, options.seed, seconds, list(sources)
    return Fit(MeansResult(terms, model.source, posterior, *about, model, hyperprior))


def _hyperprior(prior: Prior, model: Means) -> Hyperprior | None:
    """Return the prior as a Hyperprior for quadrature, or None unless a plain horseshoe or PCP."""
    if prior.settings is None or prior.slab:
        return None
    data = prior.data(model.scales)
    rate = data["rate"] if isinstance(prior.settings, PCP) else 0.0
    return Hyperprior(data["tau_fixed"], rate, data["source_variance"])


def _problem(
    target: Any, source: SourceRecord | None, n: int | None, sigma: float | None
) -> tuple[pd.Index, Means]:
    """Match the target's means to the source's, settle σ, and return (their names, the Means)."""
    means, labelled, count, rss = _read_target(target, n)
    dof = 0 if rss is None else int(count.sum()) - len(count)
    known = checks.optional_positive(sigma, "sigma") or (source and source.sigma)
    within = float(np.sqrt(rss / dof)) if rss and dof else None
    if not (known or within) and source and source.n and source.se is not None:
        known = float(np.median(source.se) * np.sqrt(source.n))
    if not (scale := known or within):
        raise InputError(
            "The noise is unknown: pass sigma=, give the source a sigma, or give the target as a "
            "table with two or more rows that differ."
        )
    if known and within and not 0.8 < within / known < 1.25:
        tail = special.chdtr(dof, dof * (within / known) ** 2)
        if min(tail, 1 - tail) < 1e-4:
            warn(
                f"sigma is taken as {known:.3g}, but the target's rows have an sd of {within:.3g}. "
                "Intervals are right only if sigma is the target's; pass it as sigma=."
            )
    centre, variance = np.zeros(len(means)), np.zeros(len(means))
    if source is not None:
        order = _match(means.index, labelled, source)
        centre, variance = source.coef.to_numpy()[order], _source_variance(source, scale)[order]
        if np.isnan(centre).any():
            raise InputError(
                f"The source has no value for {listing(means.index[np.isnan(centre)][:100])}."
            )
        if not labelled:
            means.index = source.coef.index
    return means.index, Means(centre, variance, means.to_numpy(), count, scale, 0 if known else dof)


def _read_target(target: Any, n: int | None) -> tuple[pd.Series, bool, Array, float | None]:
    """Return the target's means, whether they have names, their counts, and the residual SS.

    The sum of squares is within a table's columns, and is None if ``target`` is a vector of means.
    """
    if isinstance(target, dict) and any(np.ndim(value) for value in target.values()):
        target = as_frame(target, "target")
    elif hasattr(target, "to_pandas"):
        target = target.to_pandas()
    if isinstance(target, dict | pd.Series) or (table := checks.floats(target, "target")).ndim != 2:
        means, labelled = named_vector(target, "target")
        if n is None:
            raise InputError(
                "target is a vector of means, so n= must say how many observations each has."
            )
        count, rss = np.full(len(means), checks.whole(n, "n")), None
    else:
        if n is not None and n != len(table):
            raise InputError(f"n={n}, but target is a table with {len(table)} rows. Leave n out.")
        count = np.sum(~np.isnan(table), axis=0)
        with np.errstate(invalid="ignore"):
            average = np.nansum(table, axis=0) / count
            rss = float(np.nansum((table - average) ** 2))
        means, labelled = named_vector(
            pd.Series(average, getattr(target, "columns", None)), "target"
        )
        if count.all() and (gaps := table.size - count.sum()):
            warn(
                f"Left out {gaps} missing values of target; each mean uses the rest of its column."
            )
    if (bad := ~np.isfinite(means)).any():
        raise InputError(f"target is missing or infinite for {listing(means.index[bad][:100])}.")
    return means, labelled, count, rss


def _match(names: pd.Index, labelled: bool, source: SourceRecord) -> Array:
    """Return each target mean's index in the source: by name if both have names, else in order."""
    if labelled and source.details.labelled:
        if ((order := source.coef.index.get_indexer(names)) < 0).any():
            raise InputError(
                f"The source has no mean named {listing(names[order < 0][:100])}; it has "
                f"{listing(source.coef.index[:9])}."
            )
        return order
    if len(names) != len(source.coef):
        raise InputError(
            f"The target has {len(names)} means and the source {len(source.coef)}. In a table, "
            "each column is a mean and each row an observation."
        )
    return np.arange(len(names))


def _source_variance(source: SourceRecord, sigma: float) -> Array:
    """Return each source mean's sampling variance over σ². Correlated means are an error."""
    if not suits(source.family, "gaussian"):
        raise InputError(f"fit_means is Gaussian, but the source has family={source.family!r}.")
    if source.se is None:
        return np.full(len(source.coef), 1 / source.n if source.n else 0.0)
    se = source.se.to_numpy()
    if source.cov is not None and (
        np.abs(source.cov - np.diag(se**2)) > 0.01 * np.outer(se, se)
    ).any(axis=None):
        raise InputError(
            "fit_means needs independent source means, and these are correlated. Use fit."
        )
    return (se / (source.sigma or sigma)) ** 2
