"""What to tell the user of labels that were not matched, or were matched with a doubt."""

import re
from collections.abc import Collection, Iterable, Iterator

import pandas as pd

from stantl.errors import InputError, clipped, listing, warn
from stantl.formula import frames, syntax
from stantl.reading.labels import label_grammar, spellings
from stantl.reading.labels.column_names import are_related
from stantl.reading.labels.names import Reading
from stantl.reading.labels.parsing import ParsedLabels
from stantl.reading.labels.scope import Scope
from stantl.sources.details import Details
from stantl.sources.record import SourceRecord
from stantl.sources.terms import describe

RENAME = (
    "say so in the source's sheet: source.sheet(data, path='model.csv') writes it, and as_source "
    "reads it back. Or use as_source's rename=, whose values may be a column, a level, or an "
    'expression such as "x >= 65" or "g == \'a\'"'
)
_YES_NO = r"(?i)(fe)?male|(wo)?men|(current )?smoker|diabet(es|ic)|hypertens(ion|ive)"
_MEASURED = (
    r"(?i)\b(per|score|number|no\.|count|grade|stage|class|level|index|scale|ecog|status|parity"
    r"|points?|units?|continuous|linear|trend|category|group)\b|\[\+"
)
_STEP = r"(?i)\b(per|each|every) (?!1(?![\d.]))(\d|sd|iqr|standard|decade)|\b(de|re)(creas|duct)"


def unmatched_error(
    source: SourceRecord, parsed: ParsedLabels, scope: Scope, missing: Collection[str]
) -> InputError:
    """Return one error that lists the labels without a reading, and says how to mend them.

    Terms that are listed as ``missing``, or whose coefficient is 0, are not named as unmatched.
    """
    coef = dict(zip(map(str, source.coef.index), source.coef, strict=True))
    names = [n for n, r in parsed.readings.items() if not (r or n in missing) and coef[n] != 0]
    found = f"These labels of the source were not matched: {labels(names, source.details)}. "
    problems = "".join(f"{problem} " for problem in dict.fromkeys(parsed.problems.values()))
    if of_values := value_problems(parsed, source.details, scope):
        return InputError(of_values[0])
    if source.details.exact and problems:
        return InputError(
            f"{problems}Mend the source's sheet or the data, or list a term that you did not "
            "measure in missing_terms=."
        )
    return InputError(
        f"{found * bool(names)}{problems}The data have "
        f"{columns(scope.cases.data, scope.subjects)}. "
        f"If they hold a label's variable, {RENAME}. List any that you did not measure in "
        "missing_terms=."
    )


def _variable_of(name: str, details: Details) -> str:
    """Return the heading that a term is a level of, or else the term's own name."""
    heading, label = details.parts.get(name, ("", name))
    return heading if label != name else name


def labels(names: Iterable[str], details: Details) -> str:
    """List terms for a message, as the table printed them, with levels after their heading."""
    under: dict[str, list[str]] = {}
    for name in names:
        heading, label = details.parts.get(name, ("", name))
        under.setdefault(heading if label != name else name, []).extend([label] * (label != name))
    shown = []
    for heading, levels in list(under.items())[:60]:
        against = [level for variable, level in details.references if variable == heading]
        remark = f" (with {listing(levels, 12)}{f' against {against[0]!r}' if against else ''})"
        shown.append(clipped(heading, 200) + remark * bool(levels))
    return ", ".join(shown) + f" and {len(under) - 60} more" * (len(under) > 60)


def columns(data: pd.DataFrame, names: list[str]) -> str:
    """List the columns ``names`` for a message, each with its levels or its range."""
    shown = []
    for name in names[:60]:
        try:
            values = frames.column(data, name)
        except InputError:
            continue
        levels = frames.levels_present(values)
        if isinstance(values, pd.Categorical) or len(levels) < 7:
            held = listing(levels, 8) if isinstance(values, pd.Categorical) else ", ".join(levels)
        else:
            held = f"{float(levels[0]):.4g} to {float(levels[-1]):.4g}"
        shown.append(f"{syntax.quote(name)[:80]} ({held})")
    return ", ".join(shown) + f" and {len(names) - 60} more" * (len(names) > 60)


def value_problems(parsed: ParsedLabels, details: Details, scope: Scope) -> list[str]:
    """Return messages about bad values in the data that may be why a label has no reading.

    These are an expression that is infinite or undefined in some rows, and text among the numbers
    of a column whose name resembles the label.
    """
    left = [_variable_of(name, details) for name, r in parsed.readings.items() if not r]
    found = list(scope.undefined) if left else []
    for key in scope.factors if 0 < len(left) < 100 else ():
        factor = scope.factor(key)
        levels, column = frames.levels_present(factor), syntax.unquote(key)
        mixed = not factor.ordered and len(levels) > 5 and frames.are_mostly_numbers(levels)
        if mixed and any(are_related(label, column) for label in left):
            found.append(str(frames.numbers_as_text(column, levels)))
    return found


def report_guesses(parsed: ParsedLabels, details: Details, scope: Scope) -> None:
    """Warn of readings that rest on a guess, or that do not suit a column's coding."""
    for _, message in guesses(parsed, details, scope):
        warn(message)


def guesses(
    parsed: ParsedLabels, details: Details, scope: Scope
) -> Iterator[tuple[list[str], str]]:
    """Yield (term names, warning) for each guess or doubt in the reading of the labels."""
    readings = {name: reading for name, reading in parsed.readings.items() if reading}
    if guessed := [name for name in parsed.guessed if name in readings]:
        keys = {_variable_of(n, details): readings[n].atoms[0].key for n in guessed}
        pairs = (
            f"{label!r} for {syntax.columns_in(syntax.parse(key))[0]}"
            for label, key in keys.items()
        )
        message = (
            f"Took the source's {', '.join(pairs)}, since no column has the whole name. Check that "
            "they are the same. rename= confirms it, or missing_terms= says that they are not."
        )
        yield guessed, message
    if doubtful := {name: reading for name, reading in readings.items() if reading.doubtful}:
        name, reading = next(iter(doubtful.items()))
        message = (
            f"Took the source's {listing(doubtful)} for factor levels that have no target rows "
            f"({name!r} is {describe(reading.atoms)}). If any is a variable of its own, add that "
            "column to the data."
        )
        yield list(doubtful), message
    for name, reading in readings.items() if not (details.from_model or details.exact) else ():
        if message := _doubt(name, reading, name in parsed.labelled, details, scope):
            yield [name], message


def _doubt(name: str, reading: Reading, is_label: bool, details: Details, scope: Scope) -> str:
    """Return a warning about how the term ``name`` was read, or "" if there is no doubt.

    The doubts are which of two levels is meant, the base of a log, a step or transform that
    renaming lost, and a yes/no label on a column with other codes. ``is_label`` says that the name
    was read as a paper's label.
    """
    if reading.taken:
        return (
            f"{name!r} was taken as the effect of {reading.taken!r}, but papers write the two "
            "levels in either order. If it is the other's, mend the source's sheet."
        )
    if len(reading.atoms) != 1 or reading.atoms[0].level or reading.atoms[0].part:
        return ""
    key, printed = reading.atoms[0].key, details.printed.get(name, name)
    natural = re.search(r"(?i)\bln|natural|(log|base)[ _]?e\b", label_grammar.plain(name))
    if is_label and scope.is_open and key.startswith("log(") and not natural:
        return f"{name!r} was taken as a natural logarithm. For another base, use rename=."
    if syntax.unquote(key) not in scope.columns or details.scale is not None:
        return ""
    is_bare = name == syntax.unquote(key) != printed
    if is_bare and (re.search(_STEP, printed) or label_grammar.is_transformed(printed)):
        return (
            f"The source's {printed!r} is now for one unit of {key}. If that column is not already "
            "on the label's scale, rename only the variable's own words, or rename it to an "
            "expression such as 'x / 10'."
        )
    if (is_label or printed != name or re.fullmatch(_YES_NO, name)) and not scope.is_factor(key):
        return _coding_doubt(printed, key, scope.numbers(key).tolist())
    return ""


def _coding_doubt(label: str, key: str, codes: list[float]) -> str:
    """Return a warning if a label may not suit the numeric ``codes`` of its column, or else "".

    That is a bare "Sex", or a yes/no label on a column that is coded 1 and 2, or 0, 1 and 2.
    """
    if len(codes) == 2 and label.lower() in ("gender", "sex") and label != key:
        return f"The source's {label!r} does not say which sex it counts. Check that {key} agrees."
    unit = label.partition("(")[2].rstrip(")")
    measured = re.search(_MEASURED, label) or (unit and spellings.step_of(unit))
    if measured or codes not in ([1, 2], [0, 1, 2]):
        return ""
    return (
        f"The source's {label!r} reads as yes or no, but {key} is coded "
        f"{', '.join(map(syntax.level_text, codes))}, and was taken as a number. If the label "
        "means one of those values, rename it to a condition such as 'x == 1'."
    )
