"""Sampling a regression, on all of its rows or again without some."""

from dataclasses import dataclass

from stantl.engines.base import Options
from stantl.models.regression.latent import Latent
from stantl.models.regression.linear import Linear
from stantl.models.regression.random_intercept import GaussianGrouped, Grouped
from stantl.models.regression.setup import Setup, Specification, set_up
from stantl.priors import Prior
from stantl.rows import Rows
from stantl.sampling.draws import Sampled
from stantl.sampling.run import MANY_TERMS, sample_posterior, sample_shortcut, sample_wide
from stantl.sampling.shortcuts import term_updates, tuning
from stantl.sampling.shortcuts.cox_summary import CoxSummary
from stantl.sampling.shortcuts.groups import CoxGroups, GroupSummary
from stantl.sampling.shortcuts.joint_quadratic import JointQuadratic
from stantl.sampling.shortcuts.quadratic import Quadratic
from stantl.sampling.shortcuts.stand_in import StandIn

# For the families that have parameters of their own. The others take `Quadratic`.
_STAND_INS: dict[str, type[StandIn]] = {
    "student_t": JointQuadratic,
    "negative_binomial": JointQuadratic,
    "cox": CoxSummary,
    "fine_gray": CoxSummary,
}
# What takes the place of each in a model with a random intercept.
_WITH_GROUPS: dict[type | None, type[StandIn]] = {Quadratic: GroupSummary, CoxSummary: CoxGroups}


@dataclass
class Recipe:
    """All that decides a regression's posterior, but its rows."""

    spec: Specification
    prior: Prior
    options: Options

    def sample(self, rows: Rows, brief: bool = False) -> tuple[Setup, Sampled, str]:
        """Return the model of these rows, its posterior, and the name of the engine that ran.

        A ``brief`` run has chains that are no longer than their draws.
        """
        prior, options = self.prior, self.options
        setup = set_up(rows, self.spec, "ratio_scale" in prior.needs)
        if tuning.is_same_along_any_axes(prior):
            setup = setup.on_principal_axes()
        shortcut = _shortcut(setup) if _has_replaceable_likelihood(prior) else None
        if shortcut and (found := sample_shortcut(shortcut, prior, options)):
            return setup, *found
        prior = prior if rows.y.weights is None else prior.weighted(rows.family)
        kinds = (Grouped, GaussianGrouped) if rows.design.group else (Latent, Linear)
        model = kinds[rows.family.conjugate](setup)
        data, needed = model.stan_data(prior.needs), model.variables(prior.needs)
        if isinstance(model, Linear) and "centring" in prior.needs:
            data |= tuning.stan_data(data)
            is_unedited = "shortcuts" in prior.needs and term_updates.restates(prior.program)
            if is_unedited and term_updates.are_suited(data):
                return setup, *sample_wide(model, data, prior, options, needed)
        if setup.axes is not None and len(setup.axes) > MANY_TERMS:
            # The posterior is then nearly standard normal, with no modes for chains to cross.
            options, brief = options.with_defaults(warmup=250, adapt_delta=0.85), True
        return setup, *sample_posterior(model, data, prior, options, needed, brief)


def _has_replaceable_likelihood(prior: Prior) -> bool:
    return "shortcuts" in prior.needs and "stantl_likelihood.stan" in prior.program.included


def _shortcut(setup: Setup) -> Quadratic | StandIn | None:
    """Return the model with a fast stand-in for its likelihood, or None if none suits the rows."""
    rows, spec = setup.rows, setup.spec
    kind = _STAND_INS.get(rows.family.name) if rows.family.variables else Quadratic
    kind = _WITH_GROUPS.get(kind) if rows.design.group else kind
    return kind(setup) if kind and not spec.sigma and len(rows) >= kind.least_rows else None
