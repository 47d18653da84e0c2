"""A statsmodels result as a Source."""

import re
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing
from stantl.families import suits
from stantl.formula import syntax
from stantl.moments import Moments, least_squares
from stantl.reading.objects import specs
from stantl.reading.objects.probe import FittedModel, Probe, library_class, linear_predictor
from stantl.sources.details import HAS_STRATA, Details
from stantl.sources.record import checked_record

if TYPE_CHECKING:
    from statsmodels.base.model import Model, Results

# By the class of the model, or of a GLM's family. The link is checked by predicting.
_FAMILIES = {
    **dict.fromkeys(("OLS", "WLS", "GLS", "RLM", "MixedLM", "Gaussian"), "gaussian"),
    **dict.fromkeys(("Logit", "ConditionalLogit", "Binomial"), "bernoulli"),
    "Poisson": "poisson",
    **dict.fromkeys(("NegativeBinomial", "NegativeBinomialP"), "negative_binomial"),
    "PHReg": "cox",
}
_PROBED_CELLS = 200_000


def read(result: "Results") -> FittedModel:
    """Return a result's regression coefficients and their covariance as a FittedModel.

    The model's other parameters, such as a dispersion, are left out.
    """
    if not hasattr(result, "params") or not hasattr(result, "model"):
        raise InputError("This statsmodels model is not fitted. Pass the result of its .fit().")
    model, (kind, family) = result.model, _kind_and_family(result.model)
    count = getattr(model, "k_fe", len(result.params) - getattr(model, "k_extra", 0))
    coef = pd.Series(np.asarray(result.params, float)[:count], list(model.exog_names)[:count])
    cov: Array | None
    if _has_zeroed_terms(result, coef):
        (cov, sigma), model_cov = _without_penalty(result, count), None
    else:
        cov, model_cov = _covariances(result, count)
        sigma = None if cov is None else _sigma(model, family, getattr(result, "scale", None))
    named = family != "cox" and _has_named_response(model)
    response = model.endog_names if named else None
    source = checked_record(
        coef, cov, sigma=sigma, n=_row_count(result), family=family, response=response
    )
    details = source.details
    details.labelled = _has_named_columns(model)
    details.model_cov = model_cov
    details.robust = model_cov is not None or (family == "cox" and model.groups is not None)
    if model.exog is not None:
        _note_columns(details, model, always=_base(model) in ("MixedLM", "GEE", "PHReg"))
    details.offsets = _offsets(model)
    if family == "cox" and len(model.surv.stratum_rows) > 1:
        details.caveats = [HAS_STRATA]
    if (spec := _spec(model)) is not None:
        specs.note_spec(details, spec)
    # A GLM is never known by its class alone, since its link may be any.
    known = type(model) is library_class(model, "statsmodels") and not hasattr(model, "family")
    probe = partial(_probe, result, coef, family)
    return FittedModel(source, kind, probe, known, _labels(model, family))


def _offsets(model: "Model") -> list[str]:
    """Return "offset" and "log(exposure)" for whichever the model has, even after remove_data()."""

    def has(name: str) -> bool:
        if (values := getattr(model, name, None)) is not None or model.exog is not None:
            return bool(np.any(values))
        # A model of counts has the attribute only if it was given one. A GLM keeps a flag.
        is_count = _base(model).startswith(("Poisson", "NegativeBinomial"))
        return hasattr(model, name) if is_count else bool(getattr(model, f"_has_{name}", False))

    return ["offset"] * has("offset") + ["log(exposure)"] * has("exposure")


def _base(model: "Model") -> str:
    return library_class(model, "statsmodels").__name__


def _spec(model: "Model") -> "specs.Spec | None":
    return getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)


def _kind_and_family(model: "Model") -> tuple[str, str]:
    """What a message calls the model, and stantl's name for its family."""
    kind, key = type(model).__name__, _base(model)
    if key in ("GLM", "GEE"):
        key = library_class(model.family, "statsmodels").__name__
        kind = f"{key} {type(model.family.link).__name__.lower()} {kind}"
    if key not in _FAMILIES:
        raise InputError(
            f"A statsmodels {kind} result cannot be a source. Use a model or a GLM's family among "
            f"{listing(_FAMILIES, 20)}."
        )
    return f"statsmodels {kind}", _FAMILIES[key]


def _labels(model: "Model", family: str) -> tuple[str, ...]:
    """Return a text outcome's (modelled label, other label, column name), or () for any other.

    A text outcome becomes two columns, and statsmodels models the first.
    """
    found = [re.fullmatch(r"(.+?)\[(.+)\]", str(name)) for name in np.ravel(model.endog_names)]
    if suits(family, "bernoulli") and len(found) == 2 and found[0] and found[1]:
        return found[0][2], found[1][2], found[0][1]
    return ()


def _probe(result: "Results", coef: pd.Series, family: str) -> Probe:
    """Return a few rows with the result's predictions for them, to check the reading against.

    They are the model's own rows if it has a formula that still runs, and otherwise made up.
    """
    spec, frame = _spec(result.model), getattr(result.model.data, "frame", None)
    if spec is not None and frame is not None:
        try:
            return _probe_rows(result, coef, family, spec, pd.DataFrame(frame))
        except Exception:  # it took variables from outside its data, which are no longer there
            pass
    x = np.random.default_rng(0).normal(size=(20, len(coef)))
    x /= np.where(coef == 0, 1, np.abs(coef)) * np.sqrt(len(coef))
    return Probe(_linear(result, x, coef, family), x)


def _probe_rows(
    result: "Results", coef: pd.Series, family: str, spec: "specs.Spec", frame: pd.DataFrame
) -> Probe:
    size = min(len(frame), max(_PROBED_CELLS // len(coef), 200), 2000)
    rows = frame.iloc[np.random.default_rng(0).choice(len(frame), size, replace=False)]
    rows = rows.reset_index(drop=True)
    # A level that only incomplete rows had is unknown to the model.
    for key, levels in specs.categories(spec).items():
        if syntax.unquote(key) in rows:
            rows = rows[rows[syntax.unquote(key)].isin(levels)]
    rows = rows.loc[specs.own_columns(spec, rows).index].reset_index(drop=True)
    x = specs.own_columns(spec, rows)[coef.index].to_numpy(float)
    return Probe(_linear(result, x, coef, family), x, rows, specs.variables(spec))


def _linear(result: "Results", x: Array, coef: pd.Series, family: str) -> Array:
    """The result's linear predictor for a design matrix."""
    expected = x @ coef.to_numpy()
    if type(result.model).__name__ == "ConditionalLogit":  # which cannot predict
        return expected
    predicted = result.predict(exog=x, transform=False)
    values = np.asarray(getattr(predicted, "predicted_values", predicted))  # PHReg's
    return linear_predictor(values, family, expected)


def _covariances(result: "Results", count: int) -> tuple[Array | None, Array | None]:
    """Return the covariance that the result reports, and the model-based one if it differs.

    Both are for the first ``count`` parameters. The second is None unless the first is robust, and
    both are None if the result has no covariance.
    """
    kind, plain = _base(result.model), getattr(result, "normalized_cov_params", None)
    if plain is None and kind != "MixedLM":
        return None, None
    cov = np.array(result.cov_params(), dtype=float)[:count, :count]
    if kind == "GEE":
        return cov, None if result.cov_type == "naive" else np.asarray(result.cov_naive)
    if kind == "RLM":
        usual = result.fit_options["cov"] == "H1"
        return cov, None if usual else np.asarray(plain) * result.scale**2
    if getattr(result, "cov_type", "nonrobust") in ("nonrobust", "fixed scale"):
        return cov, None
    return cov, np.asarray(plain)[:count, :count] * result.scale


def _has_zeroed_terms(result: "Results", coef: pd.Series) -> bool:
    """Whether a lasso set some terms to zero. It has no variance for them, yet they are unknown."""
    inner = getattr(result, "_results", result)
    penalised = type(inner).__name__ == "RegularizedResults" or any(
        hasattr(inner, name) for name in ("trimmed", "regularized")
    )
    return penalised and bool((coef == 0).any())


def _without_penalty(result: "Results", count: int) -> tuple[Array, float | None]:
    """Return the covariance and σ that an unpenalised model has at a lasso fit's estimates.

    The covariance is of the first ``count`` parameters. σ is None if the model has no single one.
    """
    model, params = result.model, np.asarray(result.params, dtype=float)
    if model.exog is None:
        raise InputError(
            "This L1 fit has no variance for the terms that it set to zero, and its data were "
            "removed. Call as_source before remove_data(), and save that."
        )
    family, scale = _kind_and_family(model)[1], 1.0
    if hasattr(model, "wexog") or _base(model) == "MixedLM":
        x, y = getattr(model, "wexog", model.exog), getattr(model, "wendog", model.endog)
        residuals, information = y - x @ params[:count], x.T @ x
        scale = residuals @ residuals / max(len(y) - np.count_nonzero(params), 1)
    elif _base(model) == "GLM":
        information = -model.hessian(params, scale=1.0, observed=False)
        scale = model.estimate_scale(model.predict(params)) if family == "gaussian" else 1.0
    else:
        information = -model.hessian(params)
    sizes = np.sqrt(np.abs(np.diag(information))) + 1e-300
    sizes = np.outer(sizes, sizes)
    cov = scale * np.linalg.pinv(information / sizes, 1e-12, hermitian=True) / sizes
    return cov[:count, :count], _sigma(model, family, scale)


def _sigma(model: "Model", family: str, scale: float | None) -> float | None:
    """Return the residual sd implied by statsmodels' ``scale``, or None if there is no single one.

    There is none for a family other than the Gaussian, or with unequal variances.
    """
    if family != "gaussian" or not scale:
        return None
    if _base(model) in ("OLS", "RLM"):
        return float(scale if _base(model) == "RLM" else np.sqrt(scale))
    weights = getattr(model, "var_weights", None)
    if weights is None or np.ptp(weights):
        return None
    return float(np.sqrt(scale / np.mean(weights)))


def _row_count(result: "Results") -> int | None:
    """Return the model's number of rows, counting frequency weights, or None if it is unknown."""
    model = result.model
    if count := getattr(model, "wnobs", None):
        return round(count) or None
    if model.endog is not None:
        return len(model.endog)
    return int(getattr(result, "nobs", None) or 0) or None


def _has_named_response(model: "Model") -> bool:
    outcome = model.data.orig_endog
    if not isinstance(model.endog_names, str):
        return False
    if outcome is None:  # after remove_data()
        return bool(model.endog_names != "y")
    return hasattr(outcome, "columns") or getattr(outcome, "name", None) is not None


def _has_named_columns(model: "Model") -> bool:
    columns = model.data.orig_exog
    if columns is None:
        return type(model.data).__name__ != "ModelData"
    return hasattr(columns, "columns") or hasattr(columns, "name")


def _note_columns(details: Details, model: "Model", always: bool) -> None:
    """Record in ``details`` the design's aliased directions and, if any, its columns' scales.

    statsmodels gives aliased directions zero variance, though it knows nothing of them. With
    ``always`` the scales are recorded in any case, for a covariance that does not imply them.
    """
    x = np.asarray(model.exog, dtype=float)
    ones = np.flatnonzero((x == 1).all(axis=0))[:1]
    order = np.concatenate([ones, np.setdiff1d(np.arange(x.shape[1]), ones)])
    counts = np.asarray(getattr(model, "freq_weights", np.ones(len(x))), dtype=float)
    table = np.column_stack([x[:, order], np.zeros(len(x))])[counts > 0]
    moments = Moments.of(table, counts[counts > 0] if np.ptp(counts) else None)
    unknown, back = least_squares(moments, intercept=len(ones) > 0).unknown, np.argsort(order)
    if unknown.size:
        details.unknown = unknown[back]
    if unknown.size or always:
        details.scale = moments.scales()[:-1][back]
