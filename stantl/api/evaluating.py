"""A source alone on some rows: for `evaluate`, and as the rival in ``against=``."""

from dataclasses import replace
from typing import Protocol, runtime_checkable

import pandas as pd

from stantl.checks import Array
from stantl.errors import marked, note_warnings, warn
from stantl.pipeline.plan import Plan
from stantl.results.published import Evaluated
from stantl.sources.record import SourceRecord
from stantl.validation.concordance import Ranking
from stantl.validation.held_out import HeldOut, Models, held_out
from stantl.validation.outcomes import is_known


@runtime_checkable
class SourceLike(Protocol):
    """A `Source`. That class can be made from a Fit, so a Fit cannot import it."""

    _record: SourceRecord


def record_in(obj: object) -> SourceRecord | None:
    """Return the record of a `Source`, or None for anything else."""
    return obj._record if isinstance(obj, SourceLike) else None  # noqa: SLF001


def evaluated(
    plan: Plan, given: list[pd.DataFrame], source: SourceRecord, said: list[str]
) -> Evaluated:
    """Return the plan's source on the ``given`` tables. ``said`` are the warnings so far."""
    with note_warnings() as noted:
        fixed, tables, imputer = plan.completed(given, 0, for_fitting=False)
        targets = fixed.targets(tables)
        published = fixed.as_published(targets[0], tables[0])
    rows, kept = [target.rows for target in targets], plan.kept(given, len(targets[0].rows))
    account = plan.account(kept, targets[0], [*said, *noted])
    return Evaluated(rows, published, account, source, imputer, kept)


def models_of(found: Evaluated) -> Models:
    """Return what is validated in an evaluation."""
    parts = [Models(rows, found.published) for rows in found.rows]
    if not (imputer := found.imputer):
        return replace(parts[0], kept=found.kept)
    parts *= imputer.count if imputer.gaps() and not imputer.elsewhere else 1
    return replace(parts[0], imputer=imputer, parts=parts, kept=found.kept)


def with_other_source(
    held: HeldOut, models: Models, other: SourceRecord
) -> tuple[HeldOut, HeldOut, Array]:
    """Return the predictions of ``held`` and of ``other``, on the rows that both can predict.

    The third result is the positions of those rows among those of ``held``.
    """
    remedy = "Give the rows to score as new=, or compare the two sources with evaluate."
    tables = [table.reset_index(drop=True) for table in held.kept.rows("against=", remedy)]
    validation, design, family = held.validation, models.rows.design, models.rows.family
    offsets = [] if other.details.prediction_scale else design.offsets
    formula = " + ".join([f"{design.response} ~ source()", *(f"offset({k})" for k in offsets)])
    name = (
        other.family if other.family and other.has_baseline and family.has_baseline else family.name
    )
    impute = models.imputer.count if models.imputer and len(tables) == 1 else None
    with marked("For the source in against=: "):
        plan = Plan(
            formula,
            tables[0],
            {"source": other},
            family=name,
            standardize=False,
            impute=impute,
            cause=design.cause or None,
            to_fit=False,
        )
        rival = models_of(evaluated(plan, tables, other, []))
        theirs = held_out(rival, None, validation.times or None, validation.conf_level)
        if theirs.lacking:
            warn(f"{theirs.lacking} The differences that need its predictions are NaN.")
    both = theirs.validation.rows.index.to_numpy()
    ours = held if len(both) == len(validation.rows) else held.take(both)
    each = []
    for one in theirs.each:  # it is scored as our rows are, with their weights, groups and strata
        model = one.models["source"]
        if one.validation.rows.design.strata and not model.at_times:
            model.at_times = [Ranking(-s if is_known(s) else model.score) for s in model.surviving]
        each.append(HeldOut(ours.validation, {"rival": model}))
    return ours, replace(each[0], imputations=each if len(each) > 1 else ()), both
