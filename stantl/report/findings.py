"""Everything that a report has to compute, as the public methods would return it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stantl.errors import InputError, collect_warnings, warn
from stantl.results.account import Account
from stantl.results.published import OwnModel
from stantl.sources.record import SourceRecord
from stantl.validation import subgroups
from stantl.validation.changes import changes_table
from stantl.validation.held_out import HeldOut, Models, held_out
from stantl.validation.metrics import metrics_table, report_limits, updates_table
from stantl.validation.predictions import Times
from stantl.validation.subgroups import By

LEVEL = 0.95


@dataclass
class Subject:
    """What a report is about: a fit or an evaluation."""

    models: Models
    account: Account | None  # an older file has none
    model: SourceRecord  # whose equation is printed: the fit as a source, or else the source
    own_models: Callable[[], dict[str, OwnModel]]


@dataclass
class Findings:
    """A report's results. ``notes`` has, by section, what its own calculations warned of."""

    subject: Subject
    held: HeldOut  # the predictions of the source and the fit
    scores: pd.DataFrame  # as from `Fit.compare_updates`, or for an evaluation `validate`
    on_new_rows: bool
    warnings: list[str]
    changes: pd.DataFrame | None = None
    by: str = ""  # the name of what defines the subgroups
    subgroups: pd.DataFrame | None = None
    notes: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, subject: Subject, new: object, times: Times, by: By) -> "Findings":
        """Validate the models, compare the updates, and look for changed terms and at subgroups."""
        models, account = subject.models, subject.account
        named = models.usual_updates
        with collect_warnings() as said:
            held = held_out(models, new, models.default_time(times), LEVEL, named=named)
            if held.lacking:
                warn(held.lacking)
            report_limits(held.validation)
            scores = updates_table(held) if models.fit else metrics_table(held)
        of_updates = [text for text in said if any(repr(name) in text for name in named)]
        for text in (said := [text for text in said if text not in of_updates]):
            warn(text)
        held, earlier = held.only("source", "transfer"), account.warnings if account else []
        found = cls(subject, held, scores, new is not None, list(dict.fromkeys([*earlier, *said])))
        found.notes = {"updates": of_updates, "changes": [], "subgroups": []}
        if models.published:
            with collect_warnings() as found.notes["changes"]:
                try:
                    found.changes = changes_table(subject.own_models(), LEVEL)
                except InputError as error:
                    warn(str(error))
        if by is not None:
            labels = subgroups.labels_of(held, by)
            found.by = "subgroup" if labels.name is None else str(labels.name)
            with collect_warnings() as found.notes["subgroups"]:
                found.subgroups = subgroups.table_by(
                    held, labels, lambda rows: metrics_table(held.take(rows))
                )
        return found

    @property
    def time(self) -> float:
        """The time that the summary speaks of, which is the last; NaN if the outcome has none."""
        return max(self.held.validation.times, default=np.nan)

    @property
    def ranking(self) -> str:
        """The metric of how well rows are ranked; "" for an outcome without risks."""
        validation = self.held.validation
        return "c_index" if validation.has_times else "auc" * validation.has_risks

    @property
    def error(self) -> str:
        """The metric of overall error."""
        return "brier" if self.ranking else "rmse"

    def rows(self, table: pd.DataFrame, model: str, metric: str) -> pd.DataFrame:
        """Return one model's rows of a metric, at `time` if that has times."""
        chosen = (table["model"] == model) & (table["metric"] == metric)
        return table[
            chosen & (table["time"].fillna(self.time) == self.time if "time" in table else True)
        ]

    def score(self, model: str, metric: str) -> tuple[float, float, float]:
        """Return a model's metric with its interval. All are NaN if it has none."""
        return self._first(model, metric, ["estimate", "conf_low", "conf_high"])

    def gap(self, model: str, metric: str) -> tuple[float, float, float]:
        """Return the fit's metric less a model's, with its interval."""
        return self._first(model, metric, ["difference", "difference_low", "difference_high"])

    def _first(self, model: str, metric: str, columns: list[str]) -> tuple[float, float, float]:
        rows = self.rows(self.scores, model, metric)[columns].to_numpy(float)
        estimate, low, high = rows[0] if len(rows) else [np.nan] * 3
        return estimate, low, high
