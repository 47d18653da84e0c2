"""A report's tables, as plain text. The template escapes it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl.imputation.imputer import Imputer
from stantl.outcomes.survival import Survival
from stantl.results import summaries
from stantl.results.published import Account
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation.held_out import Models

_MOST_TERMS = 300
_FEWEST_FOR_MEANS = 5  # a mean of fewer rows comes near to showing them
_MODELS = {"source": "Published", "transfer": "Updated", "difference": "Difference"}
_METRICS = {
    "rmse": ("Root mean squared error", "lower is better"),
    "coverage": ("Coverage of predictions", "ideally 0.95"),
    "auc": ("AUC", "higher is better"),
    "c_index": ("Harrell's C", "higher is better"),
    "competing_c_index": ("Wolbers' C", "higher is better"),
    "brier": ("Brier score", "lower is better"),
    "calibration_intercept": ("Calibration intercept", "ideally 0"),
    "calibration_slope": ("Calibration slope", "ideally 1"),
    "o_e": ("Observed over expected", "ideally 1"),
    "ici": ("Mean calibration error (ICI)", "ideally 0"),
    "scaled_brier": ("Scaled Brier score", "higher is better"),
}
Cell = tuple[str, str]  # a text, and a smaller one under it


@dataclass
class Table:
    """A table for the report. Each row's first cell names it; ``hidden`` counts rows not shown."""

    header: list[str]
    rows: list[list[Cell]]
    hidden: int = 0

    @classmethod
    def of(cls, header: list[str], rows: list[list[Cell]]) -> "Table":
        """Return a Table of the first 300 rows, which counts the rest as hidden."""
        return cls(header, rows[:_MOST_TERMS], max(len(rows) - _MOST_TERMS, 0))


def _number(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    plain = value == 0 or 0.001 <= abs(value) < 100
    text = (
        f"{value:.3f}" if plain else f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.2g}"
    )
    return text.replace("-", "−")


def _estimate(value: float, low: float = np.nan, high: float = np.nan) -> Cell:
    return _number(value), "" if np.isnan(low) else f"{_number(low)} to {_number(high)}"


def matches(models: Models) -> Table | None:
    """Return the table of which source term met which target term, or None without a source."""
    if not models.published:
        return None
    pairs = models.published.all_pairs
    several = len({name for name, *_ in pairs}) > 1
    rows = [
        [(theirs or "–", name * several), (ours or "–", ""), (how, "")]
        for name, theirs, ours, how in pairs
    ]
    return Table.of(["In the source", "In these data", "Match"], rows)


def tallies(
    rows: Rows, account: Account | None, imputer: Imputer | None = None
) -> list[tuple[str, str]]:
    """Return (label, count as text) for the rows given, dropped and used, the events and so on."""
    found: dict[str, float] = {}
    if account:
        found = {
            "Rows given": account.given,
            "Dropped for missing values": account.given - len(rows),
        }
    found["Rows used"] = len(rows)
    if imputer and imputer.gaps():
        found["Of those, rows with an imputed value"] = imputer.table.isna().any(axis=1).sum()
        found |= {f"Values of {name} imputed": count for name, count in imputer.gaps().items()}
        found["Imputations"] = imputer.count
    if rows.y.weights is not None:
        found["Effective number of rows, given their weights (Kish)"] = rows.y.effective_size
    if rows.group is not None:
        found["Groups"] = rows.group_codes.max() + 1
    if rows.design.strata:
        found["Strata"] = len(np.unique(rows.stratum))
    found |= {k.capitalize(): v for k, v in rows.y.tallies().items() if k != "rows"}
    if isinstance(rows.y, Survival) and rows.y.competing.any():
        found["Competing events"] = rows.y.competing.sum()
    return [(name, f"{count:,.0f}") for name, count in found.items()]


def cohort(rows: Rows) -> Table | None:
    """Return the table of each predictor's mean and sd, or share of 1s. None with under 5 rows."""
    if len(rows) < _FEWEST_FOR_MEANS:
        return None
    found = []
    x = rows.x[:, None] if rows.completions is None else rows.completions
    for name, values in zip(rows.design.names[rows.slopes], x.T[rows.slopes], strict=True):
        mean = np.average(values.mean(axis=0), weights=rows.counts)
        sd = np.sqrt(np.average(np.mean((values - mean) ** 2, axis=0), weights=rows.counts))
        binary = np.isin(values, (0, 1)).all()
        found.append(
            [(name, ""), (f"{mean:.0%}" if binary else f"{_number(mean)} ({_number(sd)})", "")]
        )
    return Table.of(["Term", "Share, or mean (sd)"], found)


def coefficients(models: Models) -> Table:
    """Return the table of published and updated coefficients, and the change between them."""
    rows, columns = models.rows, {}
    if models.published:
        columns["Published"] = list(map(_estimate, models.published.coef))
    if models.fit:
        table = summaries.summary(models.fit, 0.95, False)
        shown = {"Updated": ["estimate", "conf_low", "conf_high"]}
        if models.published:
            shown["Change"] = ["delta", "delta_low", "delta_high"]
        columns |= {k: [_estimate(*row) for row in table[v].to_numpy()] for k, v in shown.items()}
    names = [(name, "") for name in rows.design.names[rows.family.reported]]
    cells = [list(row) for row in zip(names, *columns.values(), strict=True)]
    if models.fit and rows.group is not None:
        sd = np.quantile(models.fit.posterior.flat("group_sd"), [0.5, 0.025, 0.975])
        cells.append(
            [
                ("Sd of the groups' intercepts", ""),
                *(_estimate(*sd) if k == "Updated" else ("", "") for k in columns),
            ]
        )
    return Table.of([f"Term ({rows.family.effects})", *columns], cells)


def _name(metric: str, time: float) -> str:
    return _METRICS[metric][0] + ("" if np.isnan(time) else f" at time {time:.4g}")


def metrics(table: pd.DataFrame) -> Table:
    """Return `Fit.validate`'s table rearranged, with a row a metric and a column a model."""
    rows = []
    for _, part in _with_time(table).groupby(["metric", "time"], sort=False, dropna=False):
        metric, time = part["metric"].iloc[0], part["time"].iloc[0]
        values = part.drop_duplicates("model")[["estimate", "conf_low", "conf_high"]].to_numpy()
        rows.append([(_name(metric, time), _METRICS[metric][1]), *(_estimate(*v) for v in values)])
    return Table(["Metric", *(_MODELS[model] for model in table["model"].unique())], rows)


def _with_time(table: pd.DataFrame) -> pd.DataFrame:
    return table if "time" in table else table.assign(time=np.nan)


def verdict(table: pd.DataFrame) -> list[str]:
    """Return sentences that list the metrics that the update made better, worse, or neither.

    They go by the paired intervals in `Fit.validate`'s table, for the metrics in which one
    direction is better.
    """
    found: dict[str, list[str]] = {}
    differences = _with_time(table).query("model == 'difference'").dropna(subset="estimate")
    for metric, time, low, high in differences[["metric", "time", "conf_low", "conf_high"]].values:
        if (aim := _METRICS[metric][1]).endswith("better"):
            rises = int(low > 0) - int(high < 0)
            gain = rises if aim.startswith("higher") else -rises
            words = {
                1: "Better after the update",
                -1: "Worse after the update",
                0: "No clear difference",
            }
            found.setdefault(words[gain], []).append(_name(metric, time))
    return [f"{words}: {', '.join(names)}." for words, names in sorted(found.items())]


def diagnostics(fit: RegressionResult) -> list[tuple[str, str]]:
    """Return (label, text) pairs for the prior, the rows borrowed and the sampler's diagnostics."""
    row, (chains, draws, _) = summaries.glance(fit).iloc[0], fit.posterior.variables["beta"].shape
    return [
        ("Prior", fit.prior),
        ("Rows borrowed from the source", f"{row['rows_borrowed']:,.0f}"),
        ("Draws", f"{chains} × {draws:,} ({fit.engine}, seed {fit.seed})"),
        ("Divergent transitions (ideally 0)", str(row["divergences"])),
        ("Largest R-hat (ideally under 1.01)", _number(row["max_r_hat"])),
        ("Smallest effective sample size", f"{row['min_ess_bulk']:,.0f}"),
    ]
