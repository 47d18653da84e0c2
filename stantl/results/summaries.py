"""A fit's two standing tables: one row a term, and one row for the whole."""

import numpy as np
import pandas as pd

from stantl.families import FAMILIES, check_ratios
from stantl.models.means.model import Means
from stantl.results.borrowed import rows_borrowed
from stantl.results.posterior import Record
from stantl.sampling.draws import single

_LOGS = [
    "estimate",
    "conf_low",
    "conf_high",
    "source",
    "delta",
    "delta_low",
    "delta_high",
    "two_stage",
]


def summary(record: Record, level: float, exponentiate: bool) -> pd.DataFrame:
    """See `Fit.summary`."""
    moments, lacking = record.posterior.moments, np.isnan(record.source)
    low, high = record.posterior.interval("beta", level)
    change = np.vstack([moments["delta"], record.posterior.interval("delta", level)])
    change[:, lacking] = np.nan
    columns = {
        "term": record.terms.astype(str),
        "estimate": moments["estimate"],
        "std_error": moments["std_error"],
        "conf_low": low,
        "conf_high": high,
        "source": record.source,
        "delta": change[0],
        "delta_low": change[1],
        "delta_high": change[2],
        "shrinkage": np.where(lacking, 0.0, moments["shrinkage"]),
        "two_stage": record.source + change[0],
        "r_hat": moments["r_hat"],
        "ess_bulk": moments["ess_bulk"],
    }
    table, data = pd.DataFrame(columns), record.data
    if exponentiate:
        model = ("gaussian", "") if isinstance(data, Means) else (data.family, data.design.response)
        check_ratios(*model)
        table[_LOGS] = np.exp(table[_LOGS])
    return table


def glance(record: Record) -> pd.DataFrame:
    """See `Fit.glance`."""
    data = record.data
    n = int(data.count.max()) if isinstance(data, Means) else len(data.y)
    facts = {"n": n, "p": len(record.terms), "prior": record.prior, "engine": record.engine}
    facts |= record.posterior.overall() | {"seconds": record.seconds}
    facts |= {"slope": np.nan, "rows_borrowed": rows_borrowed(record)}
    if not isinstance(data, Means):
        posterior = record.posterior.sampled
        if record.source_names:
            learned = "slope" in posterior.variables
            facts["slope"] = np.median(posterior.flat("slope")) if learned else 1.0
        own = FAMILIES[data.family].parameters.keys() & single(posterior.variables)
        facts |= {name: np.median(posterior.flat(name)) for name in own}
    return pd.DataFrame([facts])
