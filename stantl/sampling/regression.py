"""Sampling a regression, on all of its rows or again without some."""

from collections.abc import Sequence
from dataclasses import dataclass

from stantl.checks import Array
from stantl.engines.base import Options
from stantl.families import Family
from stantl.models.regression.blend import Belief
from stantl.models.regression.latent import Latent
from stantl.models.regression.linear import Linear
from stantl.models.regression.model import Problem, Regression
from stantl.models.regression.quadratic_approximation import Expansion, may_expand
from stantl.priors import Prior, resolve_prior
from stantl.sampling.draws import Sampled
from stantl.sampling.run import sample_expansion, sample_posterior


@dataclass
class Recipe:
    """All that decides a regression's posterior, but its rows."""

    beliefs: Sequence[Belief]
    scale: Array
    prior_scale: Array
    sigma: float | None
    prior: Prior
    options: Options

    def sample(
        self, x: Array, y: Array, offset: Array, intercept: bool, family: Family
    ) -> tuple[Regression, Sampled, str]:
        """The model of these rows, its posterior, and the name of the engine that ran."""
        scales = self.scale, self.prior_scale
        problem = Problem(x, y, offset, intercept, family, self.beliefs, *scales, self.sigma)
        # A user's file is promised its family's own data, so it never takes the shortcut.
        if self.prior.shipped and may_expand(problem):
            expansion, gaussian = Expansion(problem), resolve_prior(self.prior.shipped, "gaussian")
            if found := sample_expansion(expansion, gaussian, self.options):
                return expansion, *found
        model = (Linear if family.conjugate else Latent)(problem)
        data, needed = model.stan_data(self.prior.needs), model.variables(self.prior.needs)
        return model, *sample_posterior(model, data, self.prior, self.options, needed)
