"""Sampling a regression, on all of its rows or again without some."""

from dataclasses import dataclass

from stantl.engines.base import Options
from stantl.models.regression import term_updates
from stantl.models.regression.cox_summary import CoxSummary
from stantl.models.regression.joint_quadratic import JointQuadratic
from stantl.models.regression.latent import Latent
from stantl.models.regression.linear import Linear
from stantl.models.regression.quadratic_approximation import Quadratic
from stantl.models.regression.random_intercept import GaussianGrouped, Grouped
from stantl.models.regression.setup import Setup, Specification, set_up
from stantl.models.regression.stand_in import StandIn
from stantl.priors import Horseshoe, Prior, resolve_prior
from stantl.rows import Rows
from stantl.sampling.draws import Sampled
from stantl.sampling.run import sample_posterior, sample_shortcut, sample_wide

# Each approximate likelihood, and the fewest rows for which it is tried.
SHORTCUTS: dict[str, tuple[type[Quadratic | StandIn], int]] = {
    "quadratic": (Quadratic, 1000),
    "joint quadratic": (JointQuadratic, 500),
    "summary": (CoxSummary, 300),
}


@dataclass
class Recipe:
    """All that decides a regression's posterior, but its rows."""

    spec: Specification
    prior: Prior
    options: Options

    def sample(self, rows: Rows, brief: bool = False) -> tuple[Setup, Sampled, str]:
        """The model of these rows, its posterior, and the name of the engine that ran."""
        setup = set_up(rows, self.spec, self.prior.is_regularised)
        # A user's file is promised its family's own data, so it never takes a shortcut.
        if self.prior.shipped and (shortcut := _shortcut(setup)):
            prior = resolve_prior(self.prior.shipped, *shortcut.program)
            if found := sample_shortcut(shortcut, prior, self.options):
                return setup, *found
        kinds = (Grouped, GaussianGrouped) if rows.design.group else (Latent, Linear)
        model = kinds[rows.family.conjugate](setup)
        data, needed = model.stan_data(self.prior.needs), model.variables(self.prior.needs)
        is_horseshoe = isinstance(self.prior.settings, Horseshoe)
        if is_horseshoe and isinstance(model, Linear) and term_updates.are_suited(data):
            return setup, *sample_wide(model, data, self.prior, self.options, needed)
        return setup, *sample_posterior(model, data, self.prior, self.options, needed, brief)


def _shortcut(setup: Setup) -> Quadratic | StandIn | None:
    """The approximate likelihood that may suit these rows, if there is one."""
    rows, spec = setup.rows, setup.spec
    if not rows.family.shortcut or rows.design.group or spec.sigma or spec.intercept_sd is not None:
        return None
    kind, least = SHORTCUTS[rows.family.shortcut]
    return kind(setup) if len(rows) >= least else None
