"""Running a prior's Stan program, and checking the data that it takes and the draws it gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from stantl import engines
from stantl.checks import Array
from stantl.engines.base import Options, Run
from stantl.engines.program import Program
from stantl.errors import InputError, StantlError, listing, warn
from stantl.models.prior_scales import Scales
from stantl.prior_files import check_likelihood
from stantl.priors import Prior
from stantl.sampling.diagnostics import trouble
from stantl.sampling.draws import Sampled
from stantl.sampling.shortcuts import resampling, term_updates
from stantl.sampling.shortcuts.quadratic import Quadratic
from stantl.sampling.shortcuts.stand_in import StandIn

# A term that may or may not have changed has two modes, and a chain crosses between them slowly.
# While that is cheap, run twice as long and keep half of the draws. It also spreads the warm-up.
# With many terms, none of them in doubt, half as long again gives as many effective draws.
MANY_TERMS, _CHEAP_TERMS = 100, 1000
_LEARNED = ("slope", "slope_scale")
_REGRESSION_ONLY = ("information", "support", "R", "u", "X", "y", "baseline", "latent", "delta")


class Model(Protocol):
    """What regression and normal means have in common."""

    @property
    def scales(self) -> Scales: ...
    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]: ...
    def shrinkage(self, stan: dict[str, Array]) -> Array: ...


def sample_posterior(
    model: Model,
    data: Mapping[str, Any],
    prior: Prior,
    options: Options,
    needed: list[str],
    brief: bool = False,
) -> tuple[Sampled, str]:
    """Run the prior's Stan program, and return the posterior and the name of the engine.

    The program must define the ``needed`` variables. Where it is cheap, the chains run longer and
    are thinned, unless the run is ``brief``.
    """
    if not brief and "delta" in needed and data["p"] <= _CHEAP_TERMS:
        period = 3 if data.get("clear") and data["p"] > MANY_TERMS else 4
        longer = replace(options, draws=-(-period * options.draws // 2))
        run = _run(model, data, prior, longer, needed).in_pairs(period, options.draws)
    else:
        run = _run(model, data, prior, options, needed)
    return _diagnosed(model, run, _recovered(model, run, prior, options), options), run.engine


def sample_wide(
    model: Model, data: Mapping[str, Any], prior: Prior, options: Options, needed: list[str]
) -> tuple[Sampled, str]:
    """Sample a Gaussian horseshoe of many terms; return the posterior and the engine's name.

    Stan's draws are followed by the steps of `term_updates`. Those do the crossing between modes,
    so the chains need be no longer than their draws. And with so many terms, small errors that add
    up limit the step size long before any one of them could diverge, so a coarser adaptation is
    enough.
    """
    options = options.with_defaults(warmup=250, adapt_delta=0.8)
    run = _run(model, data, prior, options, needed + term_updates.VARIABLES)
    stan, rng = _flat(run), np.random.default_rng([options.seed, 1])
    term_updates.update_terms(stan, {**data, **prior.data(model.scales)}, rng)
    run.variables = _by_chain(stan, options.chains)
    return _diagnosed(model, run, _recovered(model, run, prior, options), options), run.engine


def sample_shortcut(
    model: Quadratic | StandIn, prior: Prior, options: Options
) -> tuple[Sampled, str] | None:
    """Sample an approximate likelihood and resample; return the posterior and the engine's name.

    The result is None if the approximation is too poor to be corrected by resampling.
    """
    if not model.is_promising():
        return None
    folders = (f"shortcuts/{folder}" for folder in model.folders)
    prior = replace(prior, program=prior.program.reassembled(*folders))
    data, needed = model.stan_data(prior.needs), model.variables(prior.needs)
    options = options.with_defaults(adapt_delta=model.adapt_delta)
    for surplus in (model.surplus, 2 * model.surplus):
        run = _run(model, data, prior, replace(options, draws=surplus * options.draws), needed)
        stan = model.completed(_flat(run), np.random.default_rng([options.seed, 2]))
        weights = resampling.ratios(model.log_ratios(stan), options.chains)
        if resampling.are_even(weights, surplus):
            run.variables = _by_chain(stan, options.chains)
            rng = np.random.default_rng([options.seed, 1])
            run = run.taken(resampling.systematic(weights, surplus, rng))
            flat = _recovered(model, run, prior, options)
            return _diagnosed(model, run, flat, options), run.engine
        if not resampling.are_even(weights, 2 * model.surplus):
            break
    return None


def _run(
    model: Model, data: Mapping[str, Any], prior: Prior, options: Options, needed: list[str]
) -> Run:
    """Run the prior's program on ``data`` and the prior's settings, and return Stan's raw draws.

    Raises an error if the program asks for other data, lacks a ``needed`` variable, or gives draws
    of δ, its scale or σ that are misshapen or not finite.
    """
    program, data = prior.program, {**data, **prior.data(model.scales)}
    _check_data(program, data)
    check_likelihood(program)
    _require(prior, [name for name in needed if not program.mentions(name)])
    keep = {"delta", "delta_scale", "delta_precision", "tau", *needed}
    keep.update(_LEARNED if data.get("learn_slope") and "learn_slope" in prior.needs else ())
    run = engines.sample(program, data, options, keep)
    _require(prior, [name for name in needed if name not in run.variables])
    p, stan = (data["p"],), run.variables
    precision = stan.pop("delta_precision", None)
    if precision is not None and precision.shape[2:] == p and "delta_scale" not in stan:
        stan["delta_scale"] = precision**-0.5 / np.atleast_3d(stan.get("sigma", 1))
    scalar_only = "delta" not in stan and "R" in data
    shapes = {"delta": [p], "delta_scale": [()] if scalar_only else [p, ()], "sigma": [()]}
    for name in shapes.keys() & stan.keys():
        if stan[name].shape[2:] not in shapes[name]:
            wanted = "a vector of length p" if shapes[name][0] else "a real"
            raise InputError(f"In '{program.path}', {name} must be {wanted}.")
        if not np.isfinite(stan[name]).all():
            raise StantlError(f"'{program.path}' gave draws of {name} that are not finite.")
    return run


def _flat(run: Run) -> dict[str, Array]:
    """Return Stan's draws by variable, with the chains end to end."""
    return {name: draws.reshape(-1, *draws.shape[2:]) for name, draws in run.variables.items()}


def _by_chain(flat: dict[str, Array], chains: int) -> dict[str, Array]:
    """Return draws shaped (chain, draw, ...), which is the inverse of `_flat`."""
    return {name: draws.reshape(chains, -1, *draws.shape[1:]) for name, draws in flat.items()}


def _recovered(model: Model, run: Run, prior: Prior, options: Options) -> dict[str, Array]:
    """Return the model's draws in the user's units, one a row, with τ and any learned slope."""
    stan = _flat(run)
    flat = model.posterior(stan, np.random.default_rng(options.seed))
    if "tau" in stan and stan["tau"].ndim == 1:
        flat["tau"] = stan["tau"] * prior.tau_unit(model.scales)
    return flat | {name: stan[name] for name in _LEARNED if name in stan}


def _diagnosed(model: Model, run: Run, flat: dict[str, Array], options: Options) -> Sampled:
    return Sampled.of(flat, options.chains, run.statistics, model.shrinkage(_flat(run)))


def has_mixed(posterior: Sampled, options: Options) -> bool:
    """Whether the posterior's R-hat and ESS give no cause for a warning."""
    return _trouble(posterior, options, divergences=0) is None


def report_trouble(posterior: Sampled, options: Options) -> None:
    """Warn if the sampler diverged or mixed badly."""
    if message := _trouble(posterior, options, posterior.overall()["divergences"]):
        warn(message)


def _trouble(posterior: Sampled, options: Options, divergences: int) -> str | None:
    # Pooled imputations have more chains than ``options``, but their ESS is that of one of them.
    worst, total = posterior.overall(), posterior.statistics["diverging"].size
    return trouble(divergences, worst["max_r_hat"], worst["min_ess_bulk"], options.chains, total)


def _check_data(program: Program, data: Mapping[str, Any]) -> None:
    """Refuse a program that is written for another likelihood, before Stan does so obscurely."""
    means = "information" not in data
    lacking = [name for name in program.data_names if name not in data]
    if means:  # an include declares these in regression, and here nothing would
        lacking += [n for n in _REGRESSION_ONLY if program.uses_undeclared(n)]
    if lacking:
        kind = "fit_means" if means else "this regression"
        other = "regression" if means else "normal means or for another family"
        raise InputError(
            f"'{program.path}' needs {listing(lacking)}, which {kind} does not supply. It may be "
            f"written for {other}. A prior that takes its data from '#include stantl_data.stan', "
            "and uses only n, p and unit, serves them all. docs/priors.md says which shipped file "
            "to copy for each kind of fit."
        )


def _require(prior: Prior, missing: list[str]) -> None:
    if missing:
        raise InputError(
            f"'{prior.program.path}' does not define {' or '.join(missing)}. A prior sets "
            "delta_scale in its transformed parameters and then has '#include stantl_delta.stan', "
            "which defines sigma and delta."
        )
