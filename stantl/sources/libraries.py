"""Fitted models of statsmodels and scikit-learn. Neither library is imported here."""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd

from stantl.errors import InputError, listing, warn
from stantl.formula import syntax, transforms
from stantl.formula.design import INTERCEPT
from stantl.models.moments import Moments, least_squares
from stantl.sources.source import Details, Source

_STATSMODELS = {
    **dict.fromkeys(("OLS", "WLS", "GLS", "Gaussian identity"), "gaussian"),
    **dict.fromkeys(("Logit", "Binomial logit"), "bernoulli"),
    **dict.fromkeys(("Poisson", "Poisson log"), "poisson"),
}
_KEEPS_UNITS = {"OneHotEncoder", "PolynomialFeatures", "passthrough", "drop"}


def comes_from(obj: Any, library: str) -> bool:
    """Whether ``obj``'s class, or one of its bases, belongs to ``library``."""
    return any(base.__module__.partition(".")[0] == library for base in type(obj).__mro__)


def from_statsmodels(result: Any) -> Source:
    """An OLS, WLS, GLS, GLM, Logit or Poisson result."""
    if not hasattr(result, "params"):
        raise InputError("This statsmodels model is not fitted. Pass the result of its .fit().")
    model = result.model
    kind = type(model).__name__
    if kind == "GLM":
        kind = f"{type(model.family).__name__} {type(model.family.link).__name__.lower()}"
    if kind not in _STATSMODELS:
        raise InputError(
            f"A statsmodels {kind} result cannot be a source. Use {listing(_STATSMODELS)}."
        )
    coef, names = np.asarray(result.params, dtype=float), list(model.exog_names)
    response = model.endog_names
    if not isinstance(response, str):
        # A text outcome becomes two columns, and statsmodels models the first: "no".
        if re.search(r"(?i)\[(no?|false|0)\]$", str(response[0])):
            coef = -coef
        response = None
    has_cov = getattr(result, "normalized_cov_params", None) is not None
    # With weights, the scale is not the sd of a row.
    unweighted = kind == "OLS" or (kind == "Gaussian identity" and np.ptp(model.iweights) == 0)
    named = hasattr(model.data.orig_exog, "columns") or hasattr(model.data.orig_exog, "name")
    source = Source(
        pd.Series(coef, names),
        np.asarray(result.cov_params()) if has_cov else None,
        sigma=float(np.sqrt(result.scale)) if has_cov and unweighted else None,
        n=len(model.endog),
        family=_STATSMODELS[kind],
        response=response if _is_named(model) else None,
    )
    source._details.labelled = named
    if model.exog is not None:
        _note_aliasing(source._details, np.asarray(model.exog, dtype=float))
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if spec is not None:
        (_note_patsy if hasattr(spec, "factor_infos") else _note_formulaic)(source._details, spec)
    return source


def _is_named(model: Any) -> bool:
    outcome = model.data.orig_endog
    return hasattr(outcome, "columns") or getattr(outcome, "name", None) is not None


def _note_aliasing(details: Details, x: np.ndarray) -> None:
    """statsmodels gives aliased directions zero variance, though it knows nothing of them."""
    ones = np.flatnonzero((x == 1).all(axis=0))[:1]
    order = np.concatenate([ones, np.setdiff1d(np.arange(x.shape[1]), ones)])
    moments = Moments.of(np.column_stack([x[:, order], np.zeros(len(x))]))
    unknown = least_squares(moments, intercept=len(ones) > 0).unknown
    if unknown.size:
        back = np.argsort(order)
        details.unknown, details.scale = unknown[back], moments.scales()[:-1][back]


def _tree(code: str) -> ast.expr | None:
    """None for code that is no expression of ours. Its terms then match no column."""
    try:
        return syntax.parse(code)
    except InputError:
        return None


def _note_levels(details: Details, code: str, categories: Any) -> None:
    if (tree := _tree(code)) is not None:
        key = syntax.read_variable(code, tree).key
        details.levels[key] = [syntax.level_text(level) for level in categories]


def _note_formulaic(details: Details, spec: Any) -> None:
    for code, (_, state) in spec.encoder_state.items():
        if "categories" in state:
            _note_levels(details, code if _tree(code) else syntax.quote(code), state["categories"])
    for code, state in spec.transform_state.items():
        if (tree := _tree(code)) is not None and syntax.called(tree) in transforms.STATEFUL:
            details.constants[ast.unparse(tree)] = transforms.plain_state(state)


def _note_patsy(details: Details, spec: Any) -> None:
    for factor, info in spec.factor_infos.items():
        if info.type == "categorical":
            _note_levels(details, factor.name(), info.categories)
        tree = _tree(factor.name())
        calls = (
            [n for n in ast.walk(tree) if syntax.called(n) in transforms.STATEFUL] if tree else []
        )
        learned = list(info.state.get("transforms", {}).values())
        if len(calls) == len(learned):
            for call, state in zip(sorted(calls, key=lambda n: n.col_offset), learned, strict=True):  # type: ignore[attr-defined]
                if constants := _patsy_constants(call, state):
                    details.constants[ast.unparse(call)] = transforms.plain_state(constants)


def _patsy_constants(call: Any, state: Any) -> dict[str, Any] | None:
    """patsy's record of a transform, in formulaic's terms."""
    given = {
        item.arg: ast.literal_eval(item.value)
        for item in call.keywords
        if isinstance(item.value, ast.Constant)
    }
    match type(state).__name__:
        case "Center":
            return {"ddof": 1, "center": float(state._sum[0] / state._count), "scale": None}
        case "Standardize":
            ddof = given.get("ddof", 0)
            sd = float(np.sqrt(state.current_M2[0] / (state.current_n - ddof)))
            mean = float(state.current_mean[0]) if given.get("center", True) else None
            return {"ddof": ddof, "center": mean, "scale": sd if given.get("scale", True) else None}
        case "BS" | "CR" | "CC" as kind:
            knots = state._all_knots
            constants = {"knots": knots, "lower_bound": knots[0], "upper_bound": knots[-1]}
            if kind != "BS":
                constants |= {"constraints": state._constraints, "cyclic": kind == "CC"}
            return constants
    return None


def from_sklearn(model: Any) -> Source:
    """A fitted linear model, alone or after steps that keep the columns' units."""
    names = getattr(model, "feature_names_in_", None)
    if hasattr(model, "steps"):
        for _, step in model.steps[:-1]:
            _check_step(step)
        if len(model.steps) > 1 and names is not None:
            names = [re.sub(r"^(\w+?__)+", "", n) for n in model[:-1].get_feature_names_out()]
        model = model.steps[-1][1]
    family = _sklearn_family(model)
    coef = np.asarray(model.coef_, dtype=float)
    if coef.ndim > 1 and len(coef) > 1:
        raise InputError(
            "This scikit-learn model has several outcomes or classes; a source has one."
        )
    labels = [f"x{i}" for i in range(coef.size)] if names is None else list(names)
    terms = pd.Series(coef.ravel(), labels)
    intercept = float(np.ravel(model.intercept_)[0]) + terms.get(
        "1", 0.0
    )  # PolynomialFeatures' ones
    if getattr(model, "fit_intercept", True) or "1" in terms:
        terms = pd.concat([pd.Series({INTERCEPT: intercept}), terms.drop("1", errors="ignore")])
    if family == "bernoulli" and str(model.classes_[0]).lower() in ("yes", "y", "true"):
        terms = -terms
    source = Source(terms, family=family)
    source._details.labelled = names is not None
    return source


def _sklearn_family(model: Any) -> str:
    kind = type(model).__name__
    if not hasattr(model, "coef_"):
        raise InputError(f"This {kind} has no coef_. A source is a fitted linear model.")
    if kind.startswith("LogisticRegression"):
        return "bernoulli"
    if kind == "PoissonRegressor":
        return "poisson"
    if hasattr(model, "classes_") or kind in (
        "GammaRegressor",
        "TweedieRegressor",
        "PLSRegression",
    ):
        raise InputError(f"A {kind} is not a linear, logistic or Poisson regression.")
    return "gaussian"


def _check_step(step: Any) -> None:
    inner = getattr(step, "steps", None) or getattr(step, "transformers_", None)
    kind = step if isinstance(step, str) else type(step).__name__
    if inner is not None:
        for item in inner:
            _check_step(item[1])
    elif kind not in _KEEPS_UNITS and not (kind == "FunctionTransformer" and step.func is None):
        raise InputError(
            f"The pipeline's {kind} changes the columns, so its coefficients are not in the "
            "data's units. Refit without it, or transform the target too and pass the last step."
        )


def note_positional(source: Source) -> None:
    """Say that a model fitted on a bare array can only be matched by position."""
    if not source._details.labelled:
        warn(
            "The source was fitted on an array without column names, so its coefficients are "
            "taken in the order of the formula's columns. Check that in Fit.matches()."
        )
