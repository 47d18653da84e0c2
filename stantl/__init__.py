"""Bayesian transfer learning from a source study's coefficients, in Stan."""

import importlib as _importlib
import types as _types

from stantl.api.as_source import as_source
from stantl.api.compare import compare
from stantl.api.evaluate import Evaluation, evaluate
from stantl.api.fit import Fit
from stantl.api.fit_groups import fit_groups
from stantl.api.fit_means import fit_means
from stantl.api.fit_regression import fit
from stantl.api.fit_source import fit_source
from stantl.api.last_layer import last_layer_source
from stantl.api.load import load
from stantl.api.source import Source
from stantl.errors import StantlError, StantlWarning
from stantl.priors import PCP, Horseshoe

__version__ = "0.1.0"
__all__ = [
    "PCP",
    "Evaluation",
    "Fit",
    "Horseshoe",
    "Source",
    "StantlError",
    "StantlWarning",
    "as_source",
    "compare",
    "evaluate",
    "fit",
    "fit_groups",
    "fit_means",
    "fit_source",
    "last_layer_source",
    "load",
]


def __getattr__(name: str) -> "_types.ModuleType":
    if name == "estimators":  # it needs scikit-learn, so it is imported only when it is used
        return _importlib.import_module("stantl.estimators")
    raise AttributeError(f"module 'stantl' has no attribute {name!r}")
