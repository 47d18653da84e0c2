"""Bayesian transfer learning from a source study's coefficients, in Stan."""

from stantl.errors import StantlError, StantlWarning
from stantl.groups import fit_groups
from stantl.means import fit_means
from stantl.priors import PCP, Horseshoe
from stantl.regression import fit
from stantl.results.compare import compare
from stantl.results.fit import Fit
from stantl.sources.convert import as_source
from stantl.sources.first_stage import fit_source
from stantl.sources.network import last_layer_source
from stantl.sources.source import Source
from stantl.storage import load

__version__ = "0.1.0"
__all__ = [
    "PCP",
    "Fit",
    "Horseshoe",
    "Source",
    "StantlError",
    "StantlWarning",
    "as_source",
    "compare",
    "fit",
    "fit_groups",
    "fit_means",
    "fit_source",
    "last_layer_source",
    "load",
]
