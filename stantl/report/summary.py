"""The plain sentences with which a report opens. Each goes by an interval, and never by a guess."""

from collections.abc import Iterator

import numpy as np

from stantl.report.findings import Findings
from stantl.report.wording import (
    decimals_for,
    group_name,
    joined,
    number,
    percent,
    term_labels,
    with_interval,
)

SIMPLER = {"new_intercept": "a new intercept", "recalibrated": "recalibration", "refit": "a refit"}
_MOST_NAMED = 6


def paragraphs(found: Findings) -> list[tuple[str, str]]:
    """Return (question, answer) for each of a reviewer's questions that the findings can answer."""
    models = found.subject.models
    first = "source" if models.published else "transfer"
    parts = {f"How well does the {_name(found, first)} do here?": _performance(found, first)}
    if models.fit and models.published:
        parts["Did updating help?"] = _gain(found)
    if models.fit:
        question = (
            "Would a simpler update have done?" if models.published else "Did shrinkage help?"
        )
        parts[question] = _simpler(found)
    if models.published:
        parts["Which effects differ here?"] = _changes(found)
    parts["Does it work in each subgroup?"] = _subgroups(found)
    return [(question, " ".join(sentences)) for question, sentences in parts.items()]


def update_name(found: Findings, model: str) -> str:
    """Return what one of the usual updates is called for this outcome."""
    is_baseline = model == "new_intercept" and found.held.validation.has_times
    return "a new baseline hazard" if is_baseline else SIMPLER[model]


def _name(found: Findings, model: str) -> str:
    if model == "source":
        return "published model"
    return "updated model" if found.subject.models.published else "model"


def _side(score: tuple[float, float, float], ideal: float) -> int:
    """Return 1 if the interval is above ``ideal``, −1 if it is below, and otherwise 0."""
    return int(score[1] > ideal) - int(score[2] < ideal)


def _performance(found: Findings, model: str) -> Iterator[str]:
    if found.ranking and np.isfinite((score := found.score(model, found.ranking))[0]):
        pair = (
            "Of two people, it gives the higher risk to the one who has the event first"
            if found.ranking == "c_index"
            else "Of two people, with and without the event, it gives the first the higher risk"
        )
        name = "C index" if found.ranking == "c_index" else "AUC"
        yield (
            f"{pair} {percent(score[0])} of the time, where chance is 50% ({name} "
            f"{with_interval(score)})."
        )
    elif np.isfinite((score := found.score(model, "rmse"))[0]):
        yield f"Its typical error, the root mean square, is {with_interval(score)}."
    yield from _calibration(found, model)


def _calibration(found: Findings, model: str) -> Iterator[str]:
    validation = found.held.validation
    if np.isfinite((ratio := found.score(model, "o_e"))[0]):
        at = int(np.argmax(validation.times or [0]))
        risks = validation.predicted(found.held.models[model], at)
        mean = float(np.average(risks, weights=validation.represented(at)))
        verdict = ["are too high", "show no clear bias", "are too low"][_side(ratio, 1) + 1]
        when = f" by time {found.time:g}" * validation.has_times
        yield (
            f"Its risks{when} {verdict}: it predicts {percent(mean)} on average, and "
            f"{percent(mean * ratio[0])} had the event (observed over expected "
            f"{with_interval(ratio)})."
        )
    elif np.isfinite((shift := found.score(model, "calibration_intercept"))[0]):
        verdict = ["are too high", "show no clear bias", "are too low"][_side(shift, 0) + 1]
        yield (
            f"On average its predictions {verdict} (calibration intercept {with_interval(shift)})."
        )
    else:
        yield "Whether its predictions are of the right size cannot be told. The warnings say why."
    if np.isfinite((slope := found.score(model, "calibration_slope"))[0]):
        verdict = [
            "It overstates the differences between people",
            "It does not clearly overstate or understate the differences between people",
            "It understates the differences between people",
        ][_side(slope, 1) + 1]
        yield f"{verdict} (calibration slope {with_interval(slope)})."


def _gain(found: Findings) -> Iterator[str]:
    error, ranking = found.gap("source", found.error), found.gap("source", found.ranking)
    sides = {-_side(error, 0), _side(ranking, 0)} - {0}
    yes = "Yes." if _side(error, 0) else "Yes, in its ranking."
    verdicts = {(): "Not clearly.", (1,): yes, (-1,): "No, it did harm.", (-1, 1): "In part."}
    yield verdicts[tuple(sorted(sides))]
    if np.isfinite(error[0]):
        name = "Brier score" if found.ranking else "root mean squared error"
        verb = ["fell", "did not clearly change", "rose"][_side(error, 0) + 1]
        yield f"The overall error {verb} (change in {name} {with_interval(error, 3)})."
    else:
        yield "Only the updated model gives whole predictions, so their errors cannot be compared."
    if np.isfinite(ranking[0]):
        name = "C index" if found.ranking == "c_index" else "AUC"
        verb = ["got worse", "did not clearly change", "got better"][_side(ranking, 0) + 1]
        yield f"The ranking {verb} (change in {name} {with_interval(ranking, 3)})."
    level = ("o_e", 1) if found.ranking else ("calibration_intercept", 0)
    before, after = (
        _side(found.score(model, level[0]), level[1]) for model in ("source", "transfer")
    )
    if after:
        yield f"The updated predictions are too {'low' if after > 0 else 'high'} on average."
    elif before:
        checked = (
            "" if found.on_new_rows else ", as any update does on the rows that it was made on"
        )
        yield f"The update removes the clear bias in the average prediction{checked}."


def _simpler(found: Findings) -> Iterator[str]:
    """Yield what the paired intervals of the overall error and the ranking say of each update."""
    kinds: dict[tuple[int, ...], list[str]] = {}
    scores: set[str] = set()  # in which it beat any
    for model in SIMPLER:
        gaps = found.gap(model, found.error), found.gap(model, found.ranking)
        if np.isfinite([gaps[0][0], gaps[1][0]]).any():
            sides = tuple(sorted({-_side(gaps[0], 0), _side(gaps[1], 0)} - {0}))
            kinds.setdefault(sides, []).append(update_name(found, model))
            scores |= {
                k
                for k, gap in zip(("error", "ranking"), gaps, strict=True)
                if sides == (1,) and _side(gap, 0)
            }
    ours = _name(found, "transfer")
    if not kinds:
        yield "No other update could be scored on these rows."
    if beaten := kinds.get((1,)):
        yield from ["No."] * (len(kinds) == 1 and ours != "model")
        yield f"In {' or '.join(sorted(scores))}, the {ours} clearly beat {joined(beaten)}."
    if tied := kinds.get(()):
        who, which = "It" if beaten else f"The {ours}", "that" if len(tied) == 1 else "any of those"
        yield (
            f"{who} did not clearly beat {joined(tied, 'or')}. As far as these rows can show, "
            f"{which} would have done."
        )
    if better := kinds.get((-1,)):
        yield f"The {ours} was clearly worse than {joined(better)}."
    if mixed := kinds.get((-1, 1)):
        yield f"Against {joined(mixed)} it was better in one score and worse in the other."


def _changes(found: Findings) -> Iterator[str]:
    table = found.changes
    if table is not None:
        table = table[table["term"] != "Intercept"]
    if table is None or table["p_value"].isna().all():
        yield "These rows cannot say."
        return
    names, design = [], found.subject.models.rows.design
    for row in table[table["p_value"] < 0.05].to_dict("records"):
        label = term_labels(design, found.subject.account, str(row.get("cause", "")))[row["term"]]
        is_stronger = row["source"] * row["difference"] > 0
        how = (
            "stronger"
            if is_stronger
            else "reversed"
            if row["source"] * row["target"] < 0
            else "weaker"
        )
        how = "present" if not row["source"] else how
        names.append(
            f"{label} ({how} here" + (f", for the cause {row['cause']})" if "cause" in row else ")")
        )
    count = int(table["p_value"].notna().sum())
    if not names:
        yield (
            f"None of the {count} effects that could be checked differs clearly from the published "
            "one. That does not show that they are equal, since an interval may be wide."
        )
        return
    more = [f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
    yield (
        f"Of {count} effects that could be checked, {len(names)} clearly "
        f"differ{'s' * (len(names) == 1)}: {joined([*names[:_MOST_NAMED], *more])}."
    )
    yield "One in twenty would seem to differ by chance."


def _subgroups(found: Findings) -> Iterator[str]:
    if (table := found.subgroups) is None:
        yield "No subgroups were examined."
        return
    model, metric = list(found.held.models)[-1], found.ranking or "rmse"
    rows = found.rows(table, model, metric)
    scored = rows.dropna(subset="estimate")
    if len(scored):
        name = {"c_index": "C index", "auc": "AUC", "rmse": "root mean squared error"}[metric]
        ends = scored.sort_values("estimate").iloc[[0, -1]].to_dict("records")
        shown = dict.fromkeys(
            f"{number(row['estimate'], decimals_for(row['estimate']))} "
            f"({group_name(row['group'], found.by)})"
            for row in ends
        )
        verb = "runs from" if len(shown) > 1 else "is"
        yield f"By {found.by}, the {_name(found, model)}'s {name} {verb} {' to '.join(shown)}."
        level, ideal = ("o_e", 1) if found.ranking else ("calibration_intercept", 0)
        levels = found.rows(table, model, level).dropna(subset="estimate")
        off = {"low": levels["conf_low"] > ideal, "high": levels["conf_high"] < ideal}
        for word, chosen in off.items():
            if chosen.any():
                groups = joined([group_name(one, found.by) for one in levels["group"][chosen]])
                yield f"Its predictions are clearly too {word} in: {groups}."
        if len(levels) and not any(chosen.any() for chosen in off.values()):
            yield "In no subgroup are its predictions clearly too high or too low."
    if lacking := len(rows) - len(scored):
        yield f"{lacking} of the {len(rows)} subgroups could not be scored."
