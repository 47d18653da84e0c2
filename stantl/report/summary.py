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
    if found.on_new_rows:
        yield f"These scores are from {len(found.held.validation.rows):,} further rows."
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
        verdict = "It ranks people the wrong way round" if _side(slope, 0) < 0 else verdict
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
        yield "The published model only ranks, so the two models' errors cannot be compared."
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
    # By whether the fit's error is lower, and whether its ranking is better: 1, 0 or −1.
    kinds: dict[tuple[int, int], list[str]] = {}
    for model in SIMPLER:
        error, ranking = found.gap(model, found.error), found.gap(model, found.ranking)
        if np.isfinite([error[0], ranking[0]]).any():
            sides = -_side(error, 0), _side(ranking, 0)
            kinds.setdefault(sides, []).append(update_name(found, model))
    ours, tied = _name(found, "transfer"), kinds.pop((0, 0), [])
    if not (kinds or tied):
        yield "No other update could be scored on these rows."
    elif not tied and min(map(min, kinds)) >= 0:
        yield "Yes." if ours == "model" else "No."
    for (lower, better), names in sorted(kinds.items(), reverse=True):
        words = [f"a {['higher', '', 'lower'][lower + 1]} error"] * bool(lower)
        words += [f"a {['worse', '', 'better'][better + 1]} ranking"] * bool(better)
        yield f"The {ours} clearly had {joined(words)} than {joined(names)}."
    if tied:
        yield (
            f"As far as these rows can show, {joined(tied, 'or')} would have done as well, since "
            f"no difference from {'it' if len(tied) == 1 else 'them'} is clear."
        )


def _changes(found: Findings) -> Iterator[str]:
    table = found.changes
    if table is not None:
        table = table[table["term"] != "Intercept"]
    if table is None or table["p_value"].isna().all():
        yield "These rows cannot say."
        return
    names, design = [], found.subject.models.rows.design
    for row in table[table["p_value"] < 0.05].to_dict("records"):
        label = term_labels(design, found.subject.account, str(row.get("cause", "")))[row["term"]][
            0
        ]
        how = "stronger" if row["source"] * row["difference"] >= 0 else "weaker"
        how = "reversed" if row["source"] * row["target"] < 0 else how
        names.append(
            f"{label} is {how} here" + f", for the cause {row.get('cause')}" * ("cause" in row)
        )
    count = int(table["p_value"].notna().sum())
    checked = f"{count} effects" if count > 1 else "One effect"
    if not names:
        yield (
            f"{checked} could be checked, and "
            f"{'none differs' if count > 1 else 'it does not differ'} clearly. That does not prove "
            "that nothing changed, since an interval may be wide."
        )
        return
    more = [f"and {len(names) - _MOST_NAMED} more differ"] * (len(names) > _MOST_NAMED)
    yield (
        f"{checked} could be checked, and the rows show that "
        f"{'; '.join([*names[:_MOST_NAMED], *more])}."
    )
    yield "One effect in twenty would seem to differ by chance."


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
        levels, slopes = (found.rows(table, model, name) for name in (level, "calibration_slope"))
        faults = {
            "It ranks people the wrong way round": slopes["group"][slopes["conf_high"] < 0],
            "Its predictions are clearly too low": levels["group"][levels["conf_low"] > ideal],
            "Its predictions are clearly too high": levels["group"][levels["conf_high"] < ideal],
        }
        for fault, groups in faults.items():
            if len(groups):
                names = joined([group_name(one, found.by) for one in groups])
                yield f"{fault} in the subgroup{'s' * (len(groups) > 1)} {names}."
        if levels["estimate"].notna().any() and not any(map(len, [*faults.values()][1:])):
            yield "In no subgroup are its predictions clearly too high or too low."
    if lacking := len(rows) - len(scored):
        yield f"{lacking} of the {len(rows)} subgroups could not be scored."
