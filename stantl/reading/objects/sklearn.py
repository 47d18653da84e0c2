"""A scikit-learn or scikit-survival model as a Source, on the columns given to its pipeline."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError
from stantl.formula import syntax
from stantl.formula.design import INTERCEPT, Atom, Column
from stantl.formula.variables import Variable
from stantl.reading.objects import steps
from stantl.reading.objects.probe import FittedModel, Probe, agree, library_class, linear_predictor
from stantl.sources.record import checked_record

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

_ROWS = 100
_COX = ("CoxPHSurvivalAnalysis", "CoxnetSurvivalAnalysis")
_CLASS_WEIGHT = (
    "The source was fitted with class_weight, so its intercept is not the population's, and nor "
    "are its risks in validate(). A fit learns its own intercept."
)


def read(model: "BaseEstimator") -> FittedModel:
    """Return a fitted linear model as a FittedModel, with coefficients on its raw input columns.

    The model may be alone, last in a pipeline whose steps can be undone, or the best of a search.
    """
    *before, last = _flattened(model)
    family = _family(last)
    slopes, intercept = _last_step(last, family)
    first = next(step for step in (*before, last) if not isinstance(step, str | None))
    names = getattr(first, "feature_names_in_", None)
    count = getattr(first, "n_features_in_", len(slopes))
    inputs = [f"x{i}" for i in range(count)] if names is None else list(names)
    tracer, columns = steps.Tracer(), steps.raw(inputs)
    for step in before:
        columns = tracer.through(step, columns)
    if len(columns) != len(slopes):
        raise InputError(
            f"The pipeline's steps seem to make {len(columns)} columns, but its "
            f"{type(last).__name__} has {len(slopes)} coefficients."
        )
    terms = steps.combined(columns, slopes)
    if (constant := intercept + terms.pop((), 0.0)) or getattr(last, "fit_intercept", False):
        terms = {(): constant} | terms
    if family == "cox":
        terms.pop((), None)
    if names is None:
        terms = _in_array_order(terms, inputs, tracer)
    coef = pd.Series(list(terms.values()), [steps.name_of(t) or INTERCEPT for t in terms], float)
    source = checked_record(coef, family=family, baseline=tracer.dropped)
    source.details.labelled = names is not None
    if names is None and not set(coef.index) <= {INTERCEPT, *inputs}:
        source.details.array_columns = count
    probe = partial(
        _probe, model, family, tracer, inputs, names is not None, list(terms), (slopes, intercept)
    )
    own_classes = all(type(m) is library_class(m, "sklearn", "sksurv") for m in (model, last))
    found = FittedModel(source, type(model).__name__, probe, tracer.known and own_classes)
    if family == "bernoulli":
        if not all(isinstance(c, np.number | np.bool_) for c in last.classes_):
            found.labels = tuple(map(syntax.level_text, last.classes_[::-1]))
        if getattr(last, "class_weight", None):
            source.details.notes, found.warning = [_CLASS_WEIGHT], _CLASS_WEIGHT
    return found


def _flattened(model: "BaseEstimator") -> list["BaseEstimator"]:
    if hasattr(model, "best_estimator_"):
        return _flattened(model.best_estimator_)
    if hasattr(model, "refit") and hasattr(model, "cv_results_"):
        raise InputError(f"This {type(model).__name__} kept no model. Fit it with refit=True.")
    if hasattr(model, "steps"):
        return [part for _, step in model.steps for part in _flattened(step)]
    return [model]


def _family(model: "BaseEstimator") -> str:
    """Return the name of the family that the estimator's class implies, or raise an error.

    The model's predictions must later bear that family out.
    """
    from sklearn.base import is_regressor

    kind, base = type(model).__name__, library_class(model, "sklearn", "sksurv")
    if not hasattr(model, "coef_"):
        raise InputError(
            f"This {kind} has no coef_, as a fitted linear model has. Any other model can be a "
            "source through its predictions, with Source.from_predictions."
        )
    if base.__module__.startswith("sksurv"):
        if base.__name__ in _COX:
            return "cox"
    elif hasattr(model, "classes_"):
        if hasattr(model, "predict_proba"):
            return "bernoulli"
    elif base.__name__ == "PoissonRegressor" or getattr(model, "power", None) == 1:
        return "poisson"
    elif is_regressor(model):
        return "gaussian"
    raise InputError(
        f"A {kind} is not a linear, logistic, Poisson or Cox regression. If you know that its "
        "coefficients are those of one, pass them as a Series, with family=."
    )


def _stated(model: "BaseEstimator", family: str) -> tuple[Array, float]:
    """Return the model's ``coef_`` as a vector, and its ``intercept_`` (0 for a Cox model)."""
    coef = steps.dense(model.coef_)
    if family == "cox":  # of a path of penalties, the last is what predicts
        return coef.reshape(len(coef), -1)[:, -1], 0.0
    if (coef.ndim > 1 and len(coef) > 1) or len(getattr(model, "classes_", ())) > 2:
        raise InputError(
            "This scikit-learn model has several outcomes or classes; a source has one."
        )
    return coef.ravel(), float(np.ravel(getattr(model, "intercept_", 0.0))[0])


def _last_step(model: "BaseEstimator", family: str) -> tuple[Array, float]:
    """Return the final estimator's slopes and intercept, checked against its own predictions.

    The check uses made-up rows of moderate risk, and a mismatch is an error.
    """
    coef, intercept = _stated(model, family)
    sizes = np.where(coef == 0, 1, np.abs(coef)) * np.sqrt(len(coef))
    x = np.random.default_rng(0).normal(size=(20, len(coef))) / sizes
    x -= intercept * coef / (coef @ coef + 1e-300)
    names, linear = getattr(model, "feature_names_in_", None), x @ coef + intercept
    try:
        predicted = _predicted(
            model, x if names is None else pd.DataFrame(x, columns=names), family
        )
    except Exception:  # the check of the whole object then decides
        return coef, intercept
    theirs = linear_predictor(predicted, family, linear)
    # A softmax over two classes stores half of the log odds.
    for factor in (1, 2) if family == "bernoulli" else (1,):
        if agree(factor * linear, theirs, np.abs(x) @ np.abs(coef) + abs(intercept), family):
            return factor * coef, factor * intercept
    raise InputError(
        f"This {type(model).__name__} does not predict as a {family!r} regression with its coef_ "
        "would, so it is not a linear, logistic, Poisson or Cox regression."
    )


def _predicted(model: "BaseEstimator", rows: pd.DataFrame | Array, family: str) -> Array:
    found = model.predict_proba(rows)[:, 1] if family == "bernoulli" else model.predict(rows)
    return np.asarray(found, dtype=float)


def _in_array_order(
    terms: steps.Polynomial, inputs: list[str], tracer: steps.Tracer
) -> steps.Polynomial:
    """Return the terms in the order of the input array's columns, with 0 for a dropped column."""
    places = {name: at for at, name in enumerate(inputs)}
    places |= {key: places.get(name, 0) for key, (_, name) in tracer.functions.items()}
    used = {places[atom.key] for term in terms for atom in term}
    terms = terms | {(Atom(name),): 0.0 for at, name in enumerate(inputs) if at not in used}
    order = sorted(terms, key=lambda term: (len(term), [places[atom.key] for atom in term]))
    return {term: terms[term] for term in order}


def _probe(
    model: "BaseEstimator",
    family: str,
    tracer: steps.Tracer,
    inputs: list[str],
    named: bool,
    terms: list[Column],
    last_step: tuple[Array, float],
) -> Probe:
    """Return the pipeline's predictions for made-up rows, against which the reading is checked.

    The rows are of many magnitudes, since nothing says what the real ones were like.
    """
    rng = np.random.default_rng(0)
    sizes = 10.0 ** rng.integers(-2, 4, (_ROWS, 1))
    rows = pd.DataFrame(rng.normal(size=(_ROWS, len(inputs))) * sizes, columns=inputs)
    for _, name in tracer.functions.values():
        rows[name] = rows[name].abs() + 1
    for name, values in tracer.categories.items():
        rows[name] = values.iloc[rng.permutation(_ROWS) % len(values)].reset_index(drop=True)

    def value(atom: Atom) -> Array:
        if atom.level:
            return np.asarray(rows[atom.key].astype(str) == atom.level, dtype=float)
        function, name = tracer.functions.get(atom.key, (np.positive, atom.key))
        return np.asarray(function(rows[name].to_numpy(float)))

    columns = np.column_stack([np.prod([np.ones(_ROWS), *map(value, t)], axis=0) for t in terms])
    given = made = rows if named else rows.to_numpy()
    for step in _flattened(model)[:-1]:
        made = made if isinstance(step, str | None) else step.transform(made)
    slopes, intercept = last_step
    expected = steps.dense(made) @ slopes + intercept
    linear = linear_predictor(_predicted(model, given, family), family, expected)
    if not named or all(len(t) < 2 and steps.name_of(t) in (*inputs, "") for t in terms):
        return Probe(linear, columns)
    used = dict.fromkeys(atom.key for term in terms for atom in term)
    keys = {name: name if name in tracer.functions else syntax.quote(name) for name in used}
    variables = [Variable(key, key, name in tracer.categories) for name, key in keys.items()]
    return Probe(linear, columns, rows, variables)
