"""The sizes that a model hands to its prior, such as σ."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HeadChange:
    """The change that the rows show in a typical weight of a classifier's head."""

    size: float  # per scaled column
    in_standard_errors: float
    units: int  # in the layer


@dataclass(frozen=True)
class Scales:
    """What a prior's settings are measured against, in the response's units."""

    sigma: float  # known or pilot; Stan sees the response divided by it
    source_variance: float  # a typical source coefficient's variance over σ²
    spread: float  # the sd of δ that would account for all of the source's residual
    change: float  # a pilot estimate of that sd
    # The sum of the rows' working weights, if the prior is the tighter one for log ratios.
    weight: float | None = None
    head: HeadChange | None = None  # if the source is a classifier's head
