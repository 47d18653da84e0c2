"""Rubin's rules for tables of estimates and intervals, one table for each imputation."""

import numpy as np
import pandas as pd
from scipy import special

_VALUES = ["estimate", "conf_low", "conf_high"]


def pooled(tables: list[pd.DataFrame], conf_level: float) -> pd.DataFrame:
    """Return one table of estimates and intervals, pooled from those of m imputations.

    An estimate is their mean, with Rubin's variance W + (1 + 1/m) B and its degrees of freedom. W
    is taken from the intervals' margins, on each side separately, since they may be skewed.
    """
    if (m := len(tables)) == 1:
        return tables[0]
    estimates, *ends = np.array([table[_VALUES] for table in tables], float).transpose(2, 0, 1)
    tail = (1 + conf_level) / 2
    with np.errstate(all="ignore"):
        within = np.mean((np.array(ends) - estimates) ** 2, axis=1) / special.ndtri(tail) ** 2
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        dof = (m - 1) * (1 + within / (between + 1e-300)) ** 2
        below, above = special.stdtrit(np.minimum(dof, 1e9), tail) * np.sqrt(within + between)
    estimate = estimates.mean(axis=0)
    return tables[0].assign(
        estimate=estimate, conf_low=estimate - below, conf_high=estimate + above
    )
