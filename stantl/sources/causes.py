"""A source that has one Cox model for each cause, and the risks that they give together."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing, marked, warn
from stantl.families.incidence import incidence
from stantl.formula import causes
from stantl.formula.terms import Formula
from stantl.sources.baseline import Baseline
from stantl.sources.record import SourceRecord

_ROUGH = 0.25


def joined(sources: Mapping[str, SourceRecord], cause: str = "") -> SourceRecord:
    """Return one source from each cause's own, by label. ``cause`` is the one of interest."""
    if not sources:
        raise InputError("A source of several causes needs at least one, as in {'relapse': est}.")
    for label, source in sources.items():
        if source.causes or source.details.prediction_scale or source.family not in (None, "cox"):
            found = "a column of predictions" if source.details.prediction_scale else None
            found = found or ("of several causes" if source.causes else repr(source.family))
            raise InputError(
                f"Each cause needs a Cox model of its own hazard, but the source of {label!r} is "
                f"{found}. Such a source stands alone, so pass it as source= itself."
            )
    if cause and cause not in sources:
        raise InputError(f"The cause of interest, {cause!r}, is none of {listing(sources)}.")
    names = ["cause", "term"]
    coef = pd.concat({label: one.coef for label, one in sources.items()}, names=names)
    errors = {label: one.se for label, one in sources.items() if one.se is not None}
    se = pd.concat(errors, names=names) if len(errors) == len(sources) else None
    return SourceRecord(coef, se=se, family="cox", causes=dict(sources), cause=cause)


def by_cause(
    sources: Mapping[str, SourceRecord], formula: Formula, to_fit: bool
) -> tuple[Formula, dict[str, SourceRecord]]:
    """Return the formula with the causes that get a model, and the sources named by their causes.

    In ``formula`` every kind of event in the data has a model. That stays so if it is ``to_fit``,
    and otherwise only the source's causes have one. A plain source is of the cause of interest.
    """
    if len(sources) > 1:
        raise InputError(
            "With family='cox' and cause=, each cause takes one source. Give them as "
            "Source.from_causes({cause: source}), and not as a list or a dict."
        )
    named = {
        k: v for one in sources.values() for k, v in (one.causes or {formula.cause: one}).items()
    }
    codes = formula.constants[formula.response]["codes"]
    if censoring := [label for label in named if codes.get(label) == 0]:
        raise InputError(f"The source has a model for {listing(censoring)}, which marks censoring.")
    has = f"The status has the events {listing(formula.causes)}"
    if (absent := [label for label in named if label not in formula.causes]) and to_fit:
        raise InputError(
            f"The source has a model for the cause {listing(absent)}, but no row has that event. "
            f"{has}. Label the causes alike in both. If it is too rare to have occurred, "
            "leave its model out, which overstates the other risks a little."
        )
    if to_fit:
        return formula, named
    if formula.cause not in named:
        raise InputError(
            f"The source has no model for cause={formula.cause!r}, but only for {listing(named)}."
        )
    if absent:
        warn(f"The source has a model for the cause {listing(absent)}, which no row has. {has}.")
    elif lacking := [label for label in formula.causes if label not in named]:
        warn(
            f"The source has no model for the competing event {listing(lacking)}, so its risks are "
            "those of a world without that event."
        )
    return replace(formula, causes=tuple(named)), named


def of_cause(label: str) -> AbstractContextManager[None]:
    """Say of a block's warnings and errors that they are about the cause ``label``, if any."""
    return marked(f"For the cause {label!r}: ") if label else nullcontext()


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return each cause's table under one another, with the column ``cause`` last."""
    labels = causes.as_column(list(tables))
    each = [table.assign(cause=label) for label, table in zip(labels, tables.values(), strict=True)]
    return pd.concat(each)


def risk_by(
    time: float,
    baselines: Sequence[Baseline],
    ratios: Sequence[Array],
    strata: Sequence[tuple[Sequence[str], Array]],
    passed: Sequence[Array] | None = None,
) -> Array:
    """Return the first cause's cumulative incidence by ``time``, or NaN if a baseline lacks that.

    Each cause has a baseline, and hazard ``ratios`` whose last axis is the rows. ``strata`` has its
    arguments of `Baseline.hazards_at`. For a risk from a later start, ``passed`` has
    each one's cumulative hazard then. The steps are the times that all the baselines have.
    """
    earlier = sorted({t for baseline in baselines for t in baseline.times if t < time})
    before = [np.zeros(())] * len(baselines) if passed is None else passed

    rivals: list[float] = []  # the mean chance of a competing event within each step

    def steps() -> Iterator[list[Array]]:
        reached = before
        for at in [*earlier, time]:
            hazards = [one.hazards_at(at, *own) for one, own in zip(baselines, strata, strict=True)]
            if at == time or not np.isnan(hazards).any():
                hazards = list(map(np.maximum, hazards, reached))
                step = [r * (b - a) for r, a, b in zip(ratios, reached, hazards, strict=True)]
                rivals.append(np.nan_to_num(-np.expm1(-sum(step[1:], 0 * step[0]))).mean())
                yield step
                reached = hazards

    # A fitted curve has many steps, and jumps where events were tied.
    are_curves = all(baseline.curve for baseline in baselines)
    found = incidence(steps(), discrete=are_curves)
    if not are_curves and max(rivals) > _ROUGH:
        warn(
            "The causes' baseline survivals are given for few times, and between those the hazards "
            "are taken to keep their proportions. Competing events are common here, so that can "
            "move a risk by a tenth of itself. If the paper has more times, give them in survival=."
        )
    return found
