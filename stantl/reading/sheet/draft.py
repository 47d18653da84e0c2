"""Drafting a source's sheet: what each term was taken for, and what that is on a cohort."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from stantl.errors import InputError, collect_warnings, listing
from stantl.families import FAMILIES
from stantl.formula import exact_terms, frames, syntax
from stantl.formula.design import INTERCEPT, Atom, Column, Design, is_intercept
from stantl.formula.evaluate import CompleteCases, Functions
from stantl.formula.variables import Variable
from stantl.reading import source_columns
from stantl.reading.admit import check_constants
from stantl.reading.ancillary import without_ancillary
from stantl.reading.column_values import check_columns
from stantl.reading.gap_levels import filled, gap_levels
from stantl.reading.labels import conditions, messages
from stantl.reading.labels.exact import exact_columns
from stantl.reading.labels.names import Reading
from stantl.reading.labels.parsing import ParsedLabels
from stantl.reading.labels.scope import Scope
from stantl.reading.levels import source_levels
from stantl.reading.sheet.rows import COLUMNS
from stantl.reading.source_formula import parsed_where_possible
from stantl.reading.terms import SourceTerms, decoded
from stantl.sources import details as known
from stantl.sources.baseline import Baseline
from stantl.sources.record import SourceRecord
from stantl.sources.terms import has_intercept

_NOT_UNDERSTOOD = "not understood: say what this is in your columns"
_NEEDS_DATA = "needs your data: call sheet(data), or say what this is in your columns"
_CAVEATS = {
    known.COULD_BE_RATIOS: "The values were taken as coefficients. If they are ratios, put their "
    "logarithms in their place.",
    known.COULD_BE_EFFECTS: "Levels were taken as set against a baseline, but SAS may have used "
    "effect coding.",
    known.HAS_TIME_SCALE: "The source has a scale or a shape, so its values may be log time "
    "ratios, which are not a Cox model's coefficients.",
    known.HAS_STRATA: "The source was fitted within strata that it does not name.",
    **{caveat: message for caveat, (_, message) in known.OTHER_RATIOS.items()},
}


class _Row(NamedTuple):
    kind: str
    term: str = ""
    value: float = np.nan
    std_error: float = np.nan
    label: str = ""
    reads_as: str = ""


@dataclass
class _Draft:
    """The terms that have a reading, and for any term what is doubtful or why it has none."""

    readings: dict[str, Reading]
    remarks: dict[str, str]
    levels: dict[str, list[str]]
    notes: list[str] = field(default_factory=list)


def sheet(source: SourceRecord, data: pd.DataFrame | None, ranges: bool = True) -> pd.DataFrame:
    """Return the source's sheet: a table of its terms, levels, baseline survival and notes.

    With ``data``, each term is written in the cohort's columns and summarised on its rows.
    Without ``ranges``, that summary does not show a term's least and greatest values.
    """
    if source.causes:
        found = [_Row("event", source.cause, reads_as="the cause of interest")] * bool(source.cause)
        for label, one in source.causes.items():
            found.append(_Row("cause", label, reads_as="the rows below are this cause's model"))
            found += map(_Row._make, sheet(one, data, ranges).to_numpy())
        return pd.DataFrame(found, columns=list(COLUMNS))
    family = FAMILIES[source.family or "gaussian"]
    kept = without_ancillary(source, family, () if data is None else data.columns, ())
    with collect_warnings() as said:
        data = None if data is None else filled(data, gap_levels([kept], data))
        draft = _by_name(kept) if data is None or not len(data) else _on_data(kept, data)
        rows = [_Row("family", source.family or "", reads_as="not stated" * (not source.family))]
        rows += [*_term_rows(kept, draft, data, ranges), *_design_rows(kept, draft)]
        rows += [*_baseline_rows(kept, draft, data), *_fact_rows(kept)]
    notes = [*draft.notes, *(text for text in said if text not in draft.remarks.values())]
    notes += [
        *source.details.notes,
        *source.details.warnings,
        *(_CAVEATS.get(d, "") for d in source.details.caveats),
    ]
    if len(left_out := source.coef.index[len(kept.coef) :]):
        notes.append(f"Left out, as no coefficients: {listing(left_out)}.")
    if source.cov is not None:
        notes.append("A sheet has no covariance. Pass it as cov=, or keep it with Source.save.")
    rows += [_Row("note", reads_as=note) for note in dict.fromkeys(notes) if note]
    return pd.DataFrame(rows, columns=list(COLUMNS))


def _by_name(source: SourceRecord) -> _Draft:
    """Return the draft for a sheet without data: only names that are expressions get a reading."""
    details, names = source.details, list(map(str, source.coef.index))
    draft = _Draft({}, {}, details.levels)
    if details.exact:
        draft.readings = {name: Reading(a) for name, a in exact_columns(names, details).items()}
        return draft
    for name in names if details.labelled else ():
        draft.remarks[name] = _NEEDS_DATA
        with suppress(InputError):
            atoms = () if is_intercept(name) else exact_terms.read_term(name)
            levels = [(a.level, details.levels.get(a.key)) for a in atoms if a.level]
            is_coded = any(level not in (listed or [level]) for level, listed in levels)
            is_coded |= bool(levels) and (bool(details.contrasts) or "[S." in name)
            # patsy counts the columns of a basis from 0, and a table's words need the data.
            if not (is_coded or name in details.parts or _from_zero(atoms, names)):
                draft.readings[name] = Reading(atoms)
                guess = "guess: taken as it stands, since there are no data to match it with"
                draft.remarks[name] = guess * (bool(atoms) and not details.is_whole)
    return draft


def _from_zero(atoms: Column, names: list[str]) -> bool:
    return any(atom.part for atom in atoms) and any(")[0]" in name for name in names)


def _on_data(source: SourceRecord, data: pd.DataFrame) -> _Draft:
    """Return the draft from matching the source's labels to ``data``.

    A label that cannot be read gets a remark, and does not raise an error.
    """
    details = source.details
    if not details.labelled:
        return _Draft({}, {}, {}, ["The source's terms have no names."])
    scope = Scope.of_rows(data, details.constants)
    found = parsed_where_possible(source, scope, set())
    remarks = {name: f"not understood: {text}" for name, text in found.problems.items()}
    try:
        terms = decoded(source, found, scope.formula, scope)
    except InputError as error:
        for name, reading in found.readings.items():
            if reading and any(atom.level for atom in reading.atoms):
                found.readings[name], remarks[name] = None, f"not understood: {error}"
        terms = decoded(source, found, scope.formula, scope)
    readings = {name: r for name, r in zip(found.readings, terms.readings, strict=True) if r}
    draft = _Draft(readings, remarks | _guesses(source, found, scope), dict(details.levels))
    if details.exact:  # a term that these data cannot give is still what the sheet said
        draft.readings = _by_name(source).readings
    draft.notes = messages.value_problems(found, details, scope)
    try:
        check_columns(source, terms.readings, data)
    except InputError as error:
        draft.notes.append(str(error))
    _add_levels(draft, source, terms, scope)
    return draft


def _guesses(source: SourceRecord, found: ParsedLabels, scope: Scope) -> dict[str, str]:
    guesses = messages.guesses(found, source.details, scope)
    return {name: f"guess: {text}" for names, text in guesses for name in names}


def _add_levels(draft: _Draft, source: SourceRecord, terms: SourceTerms, scope: Scope) -> None:
    """Add to ``draft`` the levels of each factor whose reference level is known.

    A source that is read from the sheet will then refuse any other level.
    """
    for key in dict.fromkeys(a.key for r in terms.found if r.weight for a in r.atoms if a.level):
        try:
            present = frames.levels_present(scope.factor(key))
            levels = source_levels(Variable(key, key), present, terms, source)
        except InputError as error:
            draft.notes.append(str(error))
            continue
        if levels and all(levels):
            draft.levels[key] = levels


def _term_rows(
    source: SourceRecord, draft: _Draft, data: pd.DataFrame | None, ranges: bool
) -> Iterator[_Row]:
    """Yield the sheet's row for each coefficient, and a zero intercept if none was fitted."""
    details, names = source.details, list(map(str, source.coef.index))
    errors = np.full(len(names), np.nan) if source.se is None else source.se.to_numpy()
    for name, value, se in zip(names, source.coef, errors, strict=True):
        reading, remark = draft.readings.get(name), draft.remarks.get(name, "")
        label, term, words = _label(name, details), "", [remark or _NOT_UNDERSTOOD]
        if reading and not reading.weight:
            yield _Row("note", label=label, reads_as=f"Rows with a gap do not take its {value:g}.")
            continue
        if reading:
            try:
                term = exact_terms.written(reading.summands, details.constants)
                exact_terms.read_term(term)
                words = [
                    _on_rows(source, reading, data, ranges),
                    _effect(source, reading, value),
                    remark,
                ]
            except InputError as error:
                term, words = "", [f"cannot be written: {error}"]
        reads_as = "; ".join(filter(None, words))
        if np.isnan(value):
            yield _Row("aliased", term, label=label, reads_as=f"has no estimate; {reads_as}")
        else:
            yield _Row("term", term, value, se, label, reads_as)
    whole = details.is_whole and not source.has_baseline and len(draft.readings) == len(names)
    if whole and not has_intercept(list(draft.readings.values()), {**draft.levels}):
        se = np.nan if source.se is None else 0.0
        yield _Row("term", INTERCEPT, 0.0, se, reads_as="the model was fitted without one")


def _label(name: str, details: known.Details) -> str:
    if name in details.blank:
        return name.rpartition("(blank term")[0].strip()
    return details.printed.get(name) or details.shown(name)


def _on_rows(
    source: SourceRecord, reading: Reading, data: pd.DataFrame | None, ranges: bool
) -> str:
    """Return a few words on a term's values in the cohort, such as "1 in 40 of 200 rows".

    The text is empty without data, and for the intercept.
    """
    if data is None or not reading.atoms:
        return ""
    weights, columns = zip(*reading.summands, strict=True)
    keys = list(dict.fromkeys(atom.key for atoms in columns for atom in atoms))
    try:
        cases = CompleteCases(data, keys, {}, source.details.constants)
        design = Design("", "", [], list(columns), [], {}, {}, Functions())
        values = design.matrix(cases) @ weights
        check_constants(source, "the source", keys, cases.learned)
    except InputError as error:
        return "" if source.details.exact else str(error)
    if not cases.count:
        return "missing in every row"
    gaps = f", missing in {len(data) - cases.count:,}" * (cases.count < len(data))
    if np.isin(values, (0, 1)).all():
        return f"1 in {int(values.sum()):,} of {cases.count:,} rows{gaps}"
    if not ranges:
        return f"mean {values.mean():.3g}{gaps}" if cases.count >= 5 else ""
    return f"from {values.min():.4g} to {values.max():.4g}{gaps}"


def _effect(source: SourceRecord, reading: Reading, value: float) -> str:
    effects = FAMILIES[source.family].effects if source.family else ""
    if not (reading.atoms and effects.endswith("ratios") and abs(value) < 100):
        return ""
    return f"{effects.removeprefix('log ')[:-1]} {np.exp(value):#.3g}".rstrip(".")


def _design_rows(source: SourceRecord, draft: _Draft) -> Iterator[_Row]:
    """Yield the sheet's rows for factor levels, offsets and strata."""
    details = source.details
    atoms = {atom for reading in draft.readings.values() for atom in reading.atoms}
    for key, levels in draft.levels.items():
        is_used = details.exact or any(atom.key == key and atom.level for atom in atoms)
        if not is_used or conditions.is_condition(key):
            continue
        for atom in (Atom(key, level) for level in levels):
            with suppress(InputError):  # its terms say why it cannot be written
                term = exact_terms.stated(exact_terms.condition(atom), details.constants)
                yield _Row("level", term, reads_as="has no term" * (atom not in atoms))
    strata = details.baseline.strata if details.baseline else ()
    for kind, keys in (("offset", details.offsets or ()), ("strata", strata)):
        yield from (_Row(kind, exact_terms.stated(key, details.constants)) for key in keys)


def _baseline_rows(
    source: SourceRecord, draft: _Draft, data: pd.DataFrame | None
) -> Iterator[_Row]:
    """Yield the sheet's rows for a Cox source's baseline survival and its centre."""
    if (baseline := source.details.baseline) is None:
        return
    for stratum, part in (baseline.of_strata or {"": baseline}).items():
        for time, value in zip(part.times, part.survival, strict=True):
            term = syntax.level_text(time) + f" in {stratum!a}" * bool(baseline.of_strata)
            yield _Row("curve" if part.curve else "survival", term, value)
    if baseline.withheld:
        draft.notes.append(f"It has no baseline survival. {baseline.withheld}")
    else:
        yield _centre_row(source, baseline, draft, data)


def _centre_row(
    source: SourceRecord, baseline: Baseline, draft: _Draft, data: pd.DataFrame | None
) -> _Row:
    """Return the sheet's row for the linear predictor at which the baseline survival holds."""
    meaning, centre = "the linear predictor at which the baseline survival holds", baseline.centre
    if centre is None:
        return _Row("centre", reads_as=f"not found: give {meaning}, or 0")
    if not isinstance(centre, dict):
        return _Row("centre", value=centre, reads_as=meaning + "; none was given" * (not centre))
    values = ", ".join(f"{name} = {syntax.level_text(value)}" for name, value in centre.items())
    try:
        number = source_columns.centre(source, pd.DataFrame([centre]) if data is None else data)
    except InputError as error:
        return _Row("centre", label=values, reads_as=f"not understood: give {meaning}. {error}")
    return _Row("centre", value=number, label=values, reads_as=meaning)


def _fact_rows(source: SourceRecord) -> Iterator[_Row]:
    event = source.details.event or known.Event("")
    words = {"response": source.response, "event": event.label}
    words["other_event"] = "" if event.stated else event.other
    words["predictions"] = source.details.prediction_scale
    yield from (_Row(kind, word) for kind, word in words.items() if word)
    numbers = {"n": source.n, "sigma": source.sigma, "group_sd": source.details.group_sd}
    yield from (_Row(kind, value=float(number)) for kind, number in numbers.items() if number)
