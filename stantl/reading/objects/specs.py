"""What patsy or formulaic recorded of a formula: its variables, levels and constants."""

import ast
import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from stantl.errors import InputError
from stantl.formula import syntax, transforms
from stantl.formula.variables import Variable, read_variable
from stantl.sources.details import Details

if TYPE_CHECKING:
    from patsy import DesignInfo

    from stantl.formula.library import ModelSpec

Spec: TypeAlias = "DesignInfo | ModelSpec"


def note_spec(details: Details, spec: Spec) -> None:
    """Add each factor's levels and each transform's constants to ``details``."""
    for key, levels in categories(spec).items():
        details.levels[key] = [syntax.level_text(level) for level in levels]
    found = _patsy_constants(spec) if _is_patsy(spec) else spec.transform_state.items()
    for code, state in found:
        if (tree := _tree(code)) is not None and syntax.called(tree) in transforms.STATEFUL:
            details.constants[ast.unparse(tree)] = transforms.plain_state(state)


def categories(spec: Spec) -> dict[str, list[object]]:
    """The levels of each factor, as the data held them, by the factor's key."""
    return {variable.key: levels for variable, levels in _factors(spec) if levels is not None}


def variables(spec: Spec) -> list[Variable]:
    """Return the formula's variables, leaving out any whose code stantl cannot parse."""
    return [
        Variable(variable.key, variable.key, as_factor=levels is not None)
        for variable, levels in _factors(spec)
    ]


def own_columns(spec: Spec, rows: pd.DataFrame) -> pd.DataFrame:
    """The library's design matrix of the complete ``rows``, on their index."""
    if _is_patsy(spec):
        import patsy

        return patsy.build_design_matrices([spec], rows, return_type="dataframe")[0]
    return pd.DataFrame(spec.get_model_matrix(rows))


def _is_patsy(spec: Spec) -> bool:
    return hasattr(spec, "factor_infos")


def _tree(code: str) -> ast.expr | None:
    """Parse a variable's code, or return None if stantl cannot. Its terms then match no column."""
    try:
        return syntax.parse(code)
    except InputError:
        return None


def _factors(spec: Spec) -> Iterator[tuple[Variable, list[object] | None]]:
    """Yield each variable of the formula with its levels, which are None unless it is a factor."""
    if hasattr(spec, "factor_infos"):
        found = [(f.name(), info.categories) for f, info in spec.factor_infos.items()]
    else:
        # formulaic drops the backticks around a column's name.
        found = [
            (syntax.quote(code) if code in spec.required_variables else code, s.get("categories"))
            for code, (_, s) in spec.encoder_state.items()
        ]
    for code, levels in found:
        if (tree := _tree(code)) is not None:
            try:
                variable = read_variable(code, tree, any_coding=True)
            except InputError:
                raise InputError(
                    f"The source codes {code!r} with contrasts that stantl cannot read. Refit it "
                    "with treatment, sum, Helmert or polynomial contrasts."
                ) from None
            yield variable, None if levels is None else list(levels)


def _patsy_constants(spec: "DesignInfo") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the text of each call such as center(x), with its constants as formulaic names them."""
    for factor, info in spec.factor_infos.items():
        learned = list(info.state.get("transforms", {}).values())
        if not learned:
            continue
        # As Python reads the code, since stantl's own reading drops default arguments.
        nodes = ast.walk(ast.parse(factor.name().strip(), mode="eval"))
        calls = [
            n for n in nodes if isinstance(n, ast.Call) and syntax.called(n) in transforms.STATEFUL
        ]
        if len(calls) == len(learned):
            for call, state in zip(sorted(calls, key=lambda n: n.col_offset), learned, strict=True):
                if constants := _in_formulaic_terms(call, state):
                    yield ast.unparse(call), constants


def _in_formulaic_terms(call: ast.Call, state: Any) -> dict[str, Any] | None:
    """Return the constants of a patsy transform as formulaic names them, or None if unreadable.

    ``state`` is one of patsy's transform objects, whose attributes are private.
    """
    match type(state).__name__:
        case "Center":
            return {"ddof": 1, "center": float(state._sum[0] / state._count), "scale": None}
        case "Standardize":
            try:
                bound = inspect.signature(state.transform).bind(
                    None,
                    *map(ast.literal_eval, call.args[1:]),
                    **{str(item.arg): ast.literal_eval(item.value) for item in call.keywords},
                )
            except ValueError:  # an option is a variable, whose value is gone
                return None
            bound.apply_defaults()
            given = bound.arguments
            sd = float(np.sqrt(state.current_M2[0] / (state.current_n - given["ddof"])))
            mean = float(state.current_mean[0]) if given["center"] else None
            return {
                "ddof": given["ddof"],
                "center": mean,
                "scale": sd if given["rescale"] else None,
            }
        case "BS" | "CR" | "CC" as kind:
            knots = state._all_knots
            constants = {"knots": knots, "lower_bound": knots[0], "upper_bound": knots[-1]}
            if kind != "BS":
                constants |= {"constraints": state._constraints, "cyclic": kind == "CC"}
            return constants
    return None
