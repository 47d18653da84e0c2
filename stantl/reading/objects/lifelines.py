"""A lifelines Cox model as a Source.

lifelines keeps no rows, and has no public name for its columns' medians, means and sds, or for
each stratum's times. Those private attributes are read here, and nowhere else.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError
from stantl.formula import library, syntax
from stantl.formula.frames import with_columns
from stantl.outcomes import Survival
from stantl.reading.objects import specs
from stantl.reading.objects.probe import FittedModel, Probe, library_class
from stantl.sources.baseline import Baseline, fitted_curve, stratified
from stantl.sources.record import checked_record

if TYPE_CHECKING:
    from lifelines import CoxPHFitter

    from stantl.formula.library import ModelSpec

_ROWS = 60
_ZEROED = 1e-3  # a log hazard ratio per sd; lifelines smooths the lasso, so none is exactly 0
_NOT_BRESLOW = "Of lifelines' baselines, only the default one can be read."
_IGNORES_ENTRY = (
    "lifelines' own baseline ignores the delayed entry of entry_col, and so understates the risks. "
    "To get them, refit the rows with stantl.fit_source('Surv(entry, exit, event) ~ ...', "
    "data, family='cox')."
)


def read(model: "CoxPHFitter") -> FittedModel:
    """Return a CoxPHFitter's log hazard ratios, covariance and baseline survival as a FittedModel.

    The baseline is read only if it is Breslow's step function.
    """
    kind, base = type(model).__name__, library_class(model, "lifelines")
    if base.__name__ != "CoxPHFitter":
        raise InputError(f"A lifelines {kind} cannot be a source. Use a CoxPHFitter.")
    if not hasattr(model, "params_"):
        raise InputError(f"This {kind} is not fitted. Call its .fit() first.")
    index = model.params_.index
    kept = np.ones(len(index), bool)
    if isinstance(index, pd.MultiIndex):  # a spline or piecewise baseline
        kept = (index.get_level_values(0) == "beta_") & (index.get_level_values(1) != "Intercept")
    names = index.get_level_values(-1)[kept]
    cov = np.asarray(model.variance_matrix_)
    # Of a robust covariance, lifelines keeps only the diagonal.
    inflation = (np.asarray(model.standard_errors_) / np.sqrt(np.diag(cov)))[kept]
    if (zeroed := _zeroed(model) & kept).any():
        cov, inflation = _without_lasso(model, zeroed), np.ones(len(names))
    cov = cov[np.ix_(kept, kept)]
    source = checked_record(
        pd.Series(np.asarray(model.params_)[kept], names.astype(str)),
        cov * np.outer(inflation, inflation),
        n=_row_count(model),
        family="cox",
    )
    if not np.allclose(inflation, 1):
        source.details.robust, source.details.model_cov = True, cov
    source.details.baseline = _baseline(model)
    spec = model.regressors.mappings["beta_"]
    if isinstance(spec, list):
        spec = None
    else:
        specs.note_spec(source.details, spec)
    return FittedModel(source, kind, partial(_probe, model, spec, names), type(model) is base)


def _baseline(model: "CoxPHFitter") -> Baseline | None:
    """Return Breslow's baseline survival for each stratum, centred at the columns' means.

    With another kind of baseline, or with delayed entry, the result is None or a Baseline that only
    says why it is withheld.
    """
    keys = tuple(syntax.quote(str(name)) for name in np.ravel(model.strata or []))
    if model.baseline_estimation_method != "breslow":
        return Baseline((), (), strata=keys, withheld=_NOT_BRESLOW) if keys else None
    if model.entry_col is not None:
        return Baseline((), (), strata=keys, withheld=_IGNORES_ENTRY)
    y = Survival.of(*np.array([model.durations, model.event_observed], float))
    centre = float(np.asarray(model._norm_mean) @ np.asarray(model.params_))

    def curve(steps: pd.Series, own: Survival) -> Baseline:
        values = np.append(1, steps)
        return fitted_curve(own, lambda t: values[steps.index.searchsorted(t, "right")], centre)

    if not model.strata:
        return curve(model.baseline_survival_.iloc[:, 0], y)
    rows, parts = model._predicted_partial_hazards_, {}  # indexed by stratum
    for label, steps in model.baseline_survival_.items():
        name = ", ".join(map(syntax.level_text, label if isinstance(label, tuple) else [label]))
        of_stratum = rows.loc[rows.index.isin([label]), ["T", "E"]].to_numpy(float)
        parts[name] = curve(steps, Survival.from_array(of_stratum))
    return stratified(keys, parts, centre)


def _row_count(model: "CoxPHFitter") -> int:
    """Return the sample size: the sum of whole-number weights, or else the number of rows.

    Whole weights count identical rows, and others are sampling weights.
    """
    weights = np.asarray(model.weights, dtype=float)
    return int(weights.sum()) if np.all(weights == weights.round()) else len(weights)


def _zeroed(model: "CoxPHFitter") -> Array:
    """Return a mask of the parameters that a lasso penalty set to zero."""
    if not (model.l1_ratio and np.any(model.penalizer)):
        return np.zeros(len(model.params_), bool)
    return np.abs(np.asarray(model.params_) * np.asarray(model._norm_std)) < _ZEROED


def _without_lasso(model: "CoxPHFitter", zeroed: Array) -> Array:
    """Return the covariance without the lasso penalty's curvature at the ``zeroed`` terms.

    That curvature swamps their diagonal entries of the information, and no others. Without it,
    a scaled column's entry is about the number of events.
    """
    sd = np.asarray(model._norm_std, dtype=float)
    information = np.linalg.inv(np.asarray(model.variance_matrix_) * np.outer(sd, sd))
    events = float(np.asarray(model.weights) @ np.asarray(model.event_observed))
    information[zeroed, zeroed] = np.minimum(information[zeroed, zeroed], events)
    sizes, axes = np.linalg.eigh(information)
    if sizes[0] <= 0:  # the approximation overshot along some collinear columns
        sizes = np.maximum(sizes, events / 100)
    return (axes / sizes) @ axes.T / np.outer(sd, sd)


def _probe(model: "CoxPHFitter", spec: "ModelSpec | None", names: pd.Index) -> Probe:
    """Return the model's predictions for made-up rows near its medians, to check the reading."""
    typical = model._central_values
    rows = typical.reset_index(drop=model.strata is None).iloc[[0] * _ROWS].reset_index(drop=True)
    rng = np.random.default_rng(0)
    if spec is None:
        for name in names:
            rows[name] = rows[name].astype(float) + rng.normal(size=_ROWS)
        return Probe(_predicted(model, rows), rows[names].to_numpy(float))
    levels = specs.categories(spec)
    for name in typical.columns:
        if name in spec.required_variables:
            rows[name] = _varied(rows, name, levels.get(syntax.quote(name)), spec, rng)
    columns = specs.own_columns(spec, rows)[names].to_numpy(float)
    return Probe(_predicted(model, rows), columns, rows, specs.variables(spec))


def _predicted(model: "CoxPHFitter", rows: pd.DataFrame) -> Array:
    if model.baseline_estimation_method == "breslow":
        return np.asarray(model.predict_log_partial_hazard(rows))
    hazards = model.predict_cumulative_hazard(rows, times=[np.median(model.durations)])
    return np.log(np.asarray(hazards).ravel())


def _varied(
    rows: pd.DataFrame,
    name: str,
    levels: list[object] | None,
    spec: "ModelSpec",
    rng: np.random.Generator,
) -> pd.Series:
    """Return random values for one column, as far from its median as logs and splines allow."""
    column = rows[name]
    if levels or column.dtype == bool:
        values = np.resize(np.array(levels or [False, True], dtype=object), len(rows))
        return pd.Series(rng.permutation(values)).astype(column.dtype)
    if not pd.api.types.is_numeric_dtype(column):
        return column
    for share in (0.9, 0.1, 0.01, 0.001):
        for low, high in ((-1, 1), (0, 1), (-1, 0)):
            steps = share * max(abs(column[0]), 1) * rng.uniform(low, high, len(rows))
            moved = column + (steps.round() if column.dtype.kind in "iu" else steps)
            if _computes(spec, with_columns(rows, {name: (moved := moved.astype(column.dtype))})):
                return moved
    return column


def _computes(spec: "ModelSpec", rows: pd.DataFrame) -> bool:
    columns = library.model_matrix(spec, rows)
    return (
        columns is not None
        and len(columns) == len(rows)
        and bool(np.isfinite(columns.to_numpy(float)).all())
    )
