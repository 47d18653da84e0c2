"""Sampling a regression, on all of its rows or again without some."""

from dataclasses import dataclass

from stantl.engines.base import Options
from stantl.models.regression.latent import Latent
from stantl.models.regression.linear import Linear
from stantl.models.regression.quadratic_approximation import Quadratic, may_approximate
from stantl.models.regression.random_intercept import GaussianGrouped, Grouped
from stantl.models.regression.setup import Setup, Specification, set_up
from stantl.priors import Prior, resolve_prior
from stantl.rows import Rows
from stantl.sampling.draws import Sampled
from stantl.sampling.run import sample_posterior, sample_quadratic


@dataclass
class Recipe:
    """All that decides a regression's posterior, but its rows."""

    spec: Specification
    prior: Prior
    options: Options

    def sample(self, rows: Rows) -> tuple[Setup, Sampled, str]:
        """The model of these rows, its posterior, and the name of the engine that ran."""
        setup = set_up(rows, self.spec, self.prior.is_regularised)
        # A user's file is promised its family's own data, so it never takes the shortcut.
        if self.prior.shipped and may_approximate(rows) and self.spec.intercept_sd is None:
            gaussian = resolve_prior(self.prior.shipped, "gaussian")
            if found := sample_quadratic(Quadratic(setup), gaussian, self.options):
                return setup, *found
        kinds = (Grouped, GaussianGrouped) if rows.design.group else (Latent, Linear)
        model = kinds[rows.family.conjugate](setup)
        data, needed = model.stan_data(self.prior.needs), model.variables(self.prior.needs)
        return setup, *sample_posterior(model, data, self.prior, self.options, needed)
