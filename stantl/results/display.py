"""A fit as text and as HTML."""

import html

import numpy as np
import pandas as pd

_COLUMNS = ["term", "estimate", "std_error", "conf_low", "conf_high", "source", "shrinkage"]
_MOST_TERMS = 12


def as_text(title: str, glance: pd.DataFrame, summary: pd.DataFrame) -> str:
    """A few lines and the first terms."""
    table = (
        summary[_COLUMNS]
        .head(_MOST_TERMS)
        .to_string(index=False, float_format="{:.3g}".format, max_colwidth=30)
    )
    return "\n".join([f"stantl fit: {_short(title)}", _facts(glance), table, *_more(summary)])


def as_html(title: str, glance: pd.DataFrame, summary: pd.DataFrame) -> str:
    """The same for a notebook. All that came from the user is escaped."""
    table = (
        summary[_COLUMNS]
        .head(_MOST_TERMS)
        .to_html(index=False, escape=True, border=0, float_format="{:.3g}".format)
    )
    title, facts = html.escape(_short(title)), html.escape(_facts(glance))
    head = f"<b>stantl fit:</b> <code>{title}</code><br>{facts}"
    return f"<div><p>{head}</p>{table}{''.join(f'<p>{line}</p>' for line in _more(summary))}</div>"


def _short(title: str) -> str:
    return title if len(title) <= 120 else title[:117] + "..."


def _facts(glance: pd.DataFrame) -> str:
    row = glance.iloc[0]
    facts = f"n = {row['n']}, p = {row['p']}, prior {row['prior']}, engine {row['engine']}"
    if np.isfinite(row["sigma"]):
        facts += f", sigma {row['sigma']:.3g}"
    if np.isfinite(row["group_sd"]):
        facts += f", group sd {row['group_sd']:.3g}"
    if np.isfinite(row["max_r_hat"]):
        facts += f"; {row['divergences']} divergences, R-hat up to {row['max_r_hat']:.3f}"
    return facts


def _more(summary: pd.DataFrame) -> list[str]:
    hidden = len(summary) - _MOST_TERMS
    return [f"... and {hidden:,} more terms in summary()"] if hidden > 0 else []
