"""What some sources know of their design, beyond names and numbers."""

from dataclasses import dataclass, field
from typing import Any

from stantl.checks import Array
from stantl.errors import listing, warn
from stantl.formula.design import Design
from stantl.formula.overlap import Fingerprints
from stantl.sources.baseline import Baseline

CONTRASTS = ("treatment", "sum", "helmert", "poly")
SCALES = ("response", "link", "score")
EVERY_FACTOR = ""
# What a source left open, and a fit may have to warn of.
COULD_BE_RATIOS = "could be ratios"
LOOKS_LIKE_RATIOS = "looks like ratios"
COULD_BE_EFFECTS = "could be effect coded"
HAS_TIME_SCALE = "has the scale of a model of log time"
HAS_STRATA = "was fitted within strata that it does not name"
IS_LAYER = "is a network's layer, whose units have no labels to misread"
RISK_RATIOS = "has risk ratios"
SUBDISTRIBUTION = "has subdistribution hazard ratios"
# For ratios that look like a family's own: that family's outcome, and what to say when it is used.
OTHER_RATIOS = {
    RISK_RATIOS: (
        "binary",
        "The source has risk ratios, but a logistic model takes them for odds ratios. The two "
        "agree only if the event is rare. For a log link, use family='poisson'.",
    ),
    SUBDISTRIBUTION: (
        "survival",
        "The source has subdistribution hazard ratios, from a model of competing risks. A Cox "
        "model takes a competing event for censoring, so it finds too high an observed risk. Give "
        "the source family='fine_gray'.",
    ),
}

_OF_PREDICTIONS = (
    "It is known only by its predictions. In a fit, any other term starts at 0.",
    "It is known only by a score that ranks. A fit learns the score's coefficient from the rows, "
    "and any other term starts at 0.",
)


@dataclass(frozen=True)
class Event:
    """The label that a logistic source models. Empty text is unknown."""

    label: str
    other: str = ""
    column: str = ""
    stated: bool = False  # by the caller, who has the target's labels in mind


@dataclass
class Details:
    """What a source holds besides its estimates. A field is empty if the source does not say."""

    labelled: bool = True  # False: the names are only positions
    from_model: bool = False  # read from a fitted object, so every term is a coefficient
    exact: bool = False  # read from a sheet, so every name is an expression, and none a label
    blank: list[str] = field(default_factory=list)  # but for these, which the sheet left blank
    # If the names are expressions of x0, x1, ..., the columns of an array: how many it had.
    array_columns: int = 0
    levels: dict[str, list[str]] = field(default_factory=dict)
    stated_references: dict[str, str] = field(default_factory=dict)  # the caller's baseline=
    constants: dict[str, dict[str, Any]] = field(default_factory=dict)
    offsets: list[str] | None = None
    scale: Array | None = None  # of each term's column; NaN where it was constant
    unknown: Array | None = None  # directions (as columns) that the source's rows left open
    # A table's own words: a term's variable and level, and the rows that it marks as references.
    parts: dict[str, tuple[str, str]] = field(default_factory=dict)
    references: list[tuple[str, str]] = field(default_factory=list)
    printed: dict[str, str] = field(default_factory=dict)  # the label that rename= replaced
    contrasts: dict[str, str] = field(default_factory=dict)
    event: Event | None = None
    robust: bool = False  # so the covariance says nothing of the columns
    model_cov: Array | None = None  # the model-based one, beside a robust one
    baseline: Baseline | None = None  # of a Cox model
    group_sd: float | None = None  # of a random intercept, which its predictions take as 0
    prediction_scale: str = ""  # of a model known only by a column of predictions; see SCALES
    notes: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    # For a source that is a Fit, by which to know its rows again. This is never saved.
    fitted_to: tuple[Design, Fingerprints] | None = None
    warnings: list[str] = field(default_factory=list)  # given as it was made, for a report

    @property
    def is_whole(self) -> bool:
        """Whether the source came from a fitted model, so that no term can have gone unprinted."""
        return self.from_model or self.scale is not None

    @property
    def is_layer(self) -> bool:
        """Whether the source is a network's last layer, whose terms are hidden units."""
        return IS_LAYER in self.caveats

    def report_other_ratios(self, outcome: str) -> None:
        """Warn if a model of this kind of outcome would mistake the source's ratios for its own.

        A logistic model takes risk ratios for odds ratios, and a Cox model takes subdistribution
        hazard ratios for ordinary ones.
        """
        for caveat, (mistaken, message) in OTHER_RATIOS.items():
            if caveat in self.caveats and outcome == mistaken:
                warn(message)

    def shown(self, name: str) -> str:
        """Return a term's name for display: "heading: level" if a table printed it in two parts."""
        heading, level = self.parts.get(name, ("", name))
        return name if level == name else f"{heading}: {level}"

    def sentences(self) -> list[str]:
        """Return sentences for printing: the source's notes, reference levels, event and so on."""
        found = [
            *self.notes,
            *[_OF_PREDICTIONS[self.prediction_scale == "score"]] * bool(self.prediction_scale),
        ]
        printed = [*self.references, *self.stated_references.items()]
        if printed:
            shown = (f"{variable}: {level}" if variable else level for variable, level in printed)
            found.append(f"Baselines: {listing(shown, 20)}.")
        if self.contrasts:
            shown = (f"{v} for {k}" if k else v for k, v in self.contrasts.items())
            found.append(f"Contrasts: {', '.join(shown)}.")
        if self.offsets:
            found.append(f"Offset: {' + '.join(self.offsets)}.")
        if self.event:
            found.append(f"Event: {self.event.label!r}.")
        if self.baseline and self.prediction_scale and self.baseline.times:
            found.append(f"Its risks are by time {self.baseline.times[0]:g}.")
        elif self.baseline:
            found.append(self.baseline.sentence())
        if self.group_sd:
            found.append(
                "It predicts for a typical group. Groups' intercepts vary with sd "
                f"{self.group_sd:.3g}."
            )
        return found


def of_fitting(warnings: list[str]) -> list[str]:
    """Return the warnings of a source's own fit, with a prefix that marks them so in a report."""
    mark = "When the source was fitted: "
    return [mark + message.removeprefix(mark) for message in warnings]
