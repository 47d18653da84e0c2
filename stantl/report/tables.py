"""A report's tables of results, as plain text. The template escapes it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from stantl.families import FAMILIES
from stantl.report.findings import LEVEL, Findings
from stantl.report.summary import update_name
from stantl.report.wording import decimals_for, group_name, interval, number, term_labels
from stantl.results import summaries

_MOST_ROWS = 300
_METRICS = {
    "rmse": ("Root mean squared error", "lower is better"),
    "coverage": ("Coverage of predictions", "ideally 0.95"),
    "auc": ("AUC", "higher is better"),
    "c_index": ("Harrell's C", "higher is better"),
    "brier": ("Brier score", "lower is better"),
    "calibration_intercept": ("Calibration intercept", "ideally 0"),
    "calibration_slope": ("Calibration slope", "ideally 1"),
    "o_e": ("Observed over expected", "ideally 1"),
    "ici": ("Mean calibration error (ICI)", "ideally 0"),
    "scaled_brier": ("Scaled Brier score", "higher is better"),
}
BY_CONSTRUCTION = " †"
_VALUES = ["estimate", "conf_low", "conf_high"]
Cell: TypeAlias = tuple[str, str]  # a text, and a smaller one under it


@dataclass
class Table:
    """A table for the report. Each row's first cell names it; ``hidden`` counts rows not shown."""

    header: list[str]
    rows: list[list[Cell]]
    caption: str = ""
    hidden: int = 0

    @classmethod
    def of(cls, header: list[str], rows: list[list[Cell]], caption: str = "") -> "Table":
        """Return a Table of the first 300 rows, which counts the rest as hidden."""
        return cls(header, rows[:_MOST_ROWS], caption, max(len(rows) - _MOST_ROWS, 0))


def model_names(found: Findings) -> dict[str, str]:
    """Return what the report calls the source and the fit."""
    return {
        "source": "Published",
        "transfer": "Updated" if found.subject.models.published else "Fitted",
    }


def ratio_name(found: Findings) -> str:
    """Return "odds ratio" or the like, or "" if the model's effects are no ratios."""
    effects = FAMILIES[found.subject.models.rows.family.name].effects
    return effects.removeprefix("log ")[:-1] * effects.endswith("ratios")


def _score(score: tuple[float, ...], mark: str = "", least: int = 3, most: int = 8) -> Cell:
    decimals = decimals_for(score[2] - score[1], least=least) if score[2] > score[1] else least
    size = decimals_for(*score)  # small numbers need their decimals, whatever the limit
    decimals = min(decimals, max(size, least) + 1, max(most, size))
    text = number(score[0], decimals) + mark * bool(np.isfinite(score[0]))
    return text, interval(score[1], score[2], decimals)


def _effects(found: Findings, cause: str, term: str, *cells: tuple[float, ...]) -> list[Cell]:
    """Return a term's label and its cells, each an estimate with any interval.

    They are for the step that the label names, and are ratios if the model has such. The first is
    the published estimate, if there is one.
    """
    models = found.subject.models
    label, step = term_labels(models.rows.design, found.subject.account, cause)[term]
    values = [step * np.array(cell if step > 0 else [cell[0], *cell[:0:-1]]) for cell in cells]
    source, remark = (
        models.published,
        "on the log scale" * (term == "Intercept" and bool(ratio_name(found))),
    )
    if (
        source
        and source.prediction_scale
        and (term, "matched") in [pair[2:] for pair in source.pairs]
    ):
        if source.prediction_scale != "score":
            remark = remark or "a slope" * (term != "Intercept")
        elif len(values[0]) == 1:  # nobody published an effect of one point
            values[0] *= np.nan
    decimals = decimals_for(*np.concatenate(values))
    if ratio_name(found) and not remark:
        values = [np.exp(np.minimum(cell, 50)) for cell in values]
        # A ratio far below 1 needs more decimals than its log does.
        decimals = max(
            decimals, min(decimals_for(min((v[0] for v in values if v[0] > 0), default=1)), 4)
        )
    shown = [
        (number(v[0], decimals), interval(v[1], v[2], decimals) if len(v) > 1 else "")
        for v in values
    ]
    return [(label, remark), *shown]


def _caption(cause: object) -> str:
    return f"For the cause {cause}" * (cause != "")


def effects(found: Findings) -> Iterator[Table]:
    """Yield each cause's table of the published and the updated effects."""
    models = found.subject.models
    if not (fit := models.fit):
        return
    for cause, model in (fit.causes or {"": fit}).items():
        rows = []
        for row in summaries.summary(model, LEVEL, False).to_dict("records"):
            cells = [(row["source"],)] * bool(model.published), [tuple(row[k] for k in _VALUES)]
            rows.append(_effects(found, cause, row["term"], *cells[0], *cells[1]))
        names = ["Published", "Updated"] if model.published else ["Fitted"]
        if model.rows.group is not None:
            sd = tuple(np.quantile(model.posterior.flat("group_sd"), [0.5, 0.025, 0.975]))
            rows.append(
                [
                    ("Sd of the groups' intercepts", ""),
                    *[("", "")] * (len(names) - 1),
                    _score(sd, least=2),
                ]
            )
        yield Table.of(["Term", *names], rows, _caption(cause))


def changes(found: Findings) -> Iterator[Table]:
    """Yield each cause's table of the published effects beside those of the cohort alone."""
    if (table := found.changes) is None:
        return
    header = [
        "Term",
        "Published",
        "Here alone",
        "Their ratio" if ratio_name(found) else "Difference",
        "p",
    ]
    for cause, part in table.groupby("cause", sort=False) if "cause" in table else [("", table)]:
        rows = []
        for row in part.to_dict("records"):
            gap = row["difference"], row["conf_low"], row["conf_high"]
            cells = _effects(
                found, str(cause), row["term"], (row["source"],), (row["target"],), gap
            )
            p = (
                "<0.001"
                if row["p_value"] < 0.001
                else number(row["p_value"], 2 + (row["p_value"] < 0.1))
            )
            rows.append([*cells, (p, "differs" * (row["p_value"] < 0.05))])
        yield Table.of(header, rows, _caption(cause))


def _metric_name(found: Findings, metric: str, time: float = np.nan) -> str:
    has_causes = metric == "c_index" and found.subject.models.rows.design.cause
    name = "Wolbers' C" if has_causes else _METRICS[metric][0]
    return name + ("" if np.isnan(time) else f" at time {time:g}")


def _mark(found: Findings, model: str, metric: str) -> str:
    """Return a mark if the score is near its ideal only since the model was fitted to the rows."""
    of_level = metric in ("calibration_intercept", "o_e") and found.subject.models.rows.intercept
    of_slope = metric == "calibration_slope" and model == "recalibrated"
    return BY_CONSTRUCTION * (
        model != "source" and not found.on_new_rows and (of_level or of_slope)
    )


def other_horizon(found: Findings) -> str:
    """Return the time of the source's calibration intercept, if the page speaks of another."""
    source = found.held.each[0].models.get("source")
    time = source.horizon[0] if source and source.horizon else found.time
    return number(time, decimals_for(time, least=1)) if abs(time - found.time) > 1e-9 else ""


def scores(found: Findings) -> Table:
    """Return every metric of the published and the updated model, and their difference."""
    table = found.scores if "time" in found.scores else found.scores.assign(time=np.nan)
    names, rows = list(found.held.models), []
    for _, part in table.groupby(["metric", "time"], sort=False, dropna=False):
        metric, time = part["metric"].iloc[0], part["time"].iloc[0]
        each = part.drop_duplicates("model").set_index("model").to_dict("index")
        cells = [_score(tuple(each[m][k] for k in _VALUES), _mark(found, m, metric)) for m in names]
        if len(names) > 1:
            cells.append(
                _score(tuple(each["source"][f"difference{k}"] for k in ("", "_low", "_high")))
            )
        rows.append([(_metric_name(found, metric, time), _METRICS[metric][1]), *cells])
    titles = [model_names(found)[name] for name in names] + ["Difference"] * (len(names) > 1)
    return Table(["Score", *titles], rows)


def updates(found: Findings) -> Iterator[Table]:
    """Yield a table of all the ways to update for each main metric, with the fit's lead on each."""
    if not found.subject.models.fit:
        return
    names = model_names(found)
    for metric in filter(None, (found.error, found.ranking, "calibration_slope")):
        rows = []
        for model in dict.fromkeys(found.scores["model"]):
            name = names.get(model) or update_name(found, model).removeprefix("a ").capitalize()
            gap = ("", "") if model == "transfer" else _score(found.gap(model, metric))
            rows.append(
                [(name, ""), _score(found.score(model, metric), _mark(found, model, metric)), gap]
            )
        time = found.time if metric == "brier" else np.nan
        caption = f"{_metric_name(found, metric, time)} ({_METRICS[metric][1]})"
        yield Table(["Model", "Score", "Difference"], rows, caption)


def subgroups(found: Findings) -> Iterator[Table]:
    """Yield a table of each model's main metrics in the subgroups."""
    if (table := found.subgroups) is None:
        return
    level = "o_e" if found.ranking else "calibration_intercept"
    metrics = [found.ranking or "rmse", level, "calibration_slope"]
    for model in found.held.models:
        each = [found.rows(table, model, metric) for metric in metrics]
        rows = [
            [
                (group_name(group), f"{n:,} rows"),
                *(_score(tuple(part[_VALUES].iloc[at]), least=2, most=2) for part in each),
            ]
            for at, (group, n) in enumerate(zip(each[0]["group"], each[0]["n"], strict=True))
        ]
        titles = [_metric_name(found, metric) for metric in metrics]
        caption = f"The {model_names(found)[model].lower()} model, by {found.by}"
        yield Table.of(["Group", *titles], rows, caption)
