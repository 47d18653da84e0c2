"""A fit or a source, as text and as HTML."""

import html

import numpy as np
import pandas as pd

from stantl.families import FAMILIES
from stantl.sources.record import SourceRecord

_COLUMNS = ["term", "estimate", "std_error", "conf_low", "conf_high", "source", "shrinkage"]
_MOST_TERMS, _MOST_OF_SOURCE = 12, 30


def as_text(title: str, glance: pd.DataFrame, summary: pd.DataFrame) -> str:
    """Return a fit's printed form: its title, a line of facts, and a table of its first terms."""
    table = _shown(summary).to_string(index=False, float_format="{:.3g}".format, max_colwidth=30)
    return "\n".join([f"stantl fit: {_short(title)}", _facts(glance), table, *_more(summary)])


def as_html(title: str, glance: pd.DataFrame, summary: pd.DataFrame) -> str:
    """Return a fit's title, facts and first terms as HTML, with the user's text escaped."""
    table = _shown(summary).to_html(
        index=False, escape=True, border=0, float_format="{:.3g}".format
    )
    title, facts = html.escape(_short(title)), html.escape(_facts(glance))
    head = f"<b>stantl fit:</b> <code>{title}</code><br>{facts}"
    return f"<div><p>{head}</p>{table}{''.join(f'<p>{line}</p>' for line in _more(summary))}</div>"


def source_as_text(source: SourceRecord) -> str:
    """Return a source's printed form: its size and kind, its first terms, and its details."""
    (head, *sentences), (table, more) = source.described(), _source_terms(source)
    width = max(map(len, [*table["term"], "term"]))
    table["term"] = [name.ljust(width) for name in table["term"]]
    table = table.rename(columns={"term": "term".ljust(width)})
    lines = table.to_string(index=False, na_rep="", float_format="{:.4g}".format).split("\n")
    return "\n".join([f"<stantl.Source: {head}>", *map(str.rstrip, lines), *more, *sentences])


def source_as_html(source: SourceRecord) -> str:
    """Return a source's size, first terms and details as HTML, with the user's text escaped."""
    (head, *sentences), (table, more) = source.described(), _source_terms(source)
    shown = table.to_html(index=False, border=0, na_rep="", float_format="{:.4g}".format)
    after = "".join(f"<p>{html.escape(line)}</p>" for line in (*more, *sentences))
    return f"<div><p><b>stantl.Source:</b> {html.escape(head)}</p>{shown}{after}</div>"


def _source_terms(source: SourceRecord) -> tuple[pd.DataFrame, list[str]]:
    """Return a table of the source's first terms, and [a line counting the rest] or []."""
    hidden = len(source.coef) - _MOST_TERMS if len(source.coef) > _MOST_OF_SOURCE else 0
    coef = source.coef.iloc[: len(source.coef) - hidden]
    labels = (": ".join(map(str, name)) if source.causes else str(name) for name in coef.index)
    names = (" ".join(source.details.shown(label).split()) for label in labels)
    table = pd.DataFrame({"term": [_short(name, 50) for name in names], "estimate": list(coef)})
    if source.se is not None:
        table["std_error"] = source.se.to_numpy()[: len(coef)]
    if source.family and (effects := FAMILIES[source.family].effects).endswith("ratios"):
        ratio = effects.removeprefix("log ")[:-1].replace(" ", "_")
        table[ratio] = np.exp(table["estimate"].where(table["estimate"] < 700))
    return table, [f"... and {hidden:,} more terms in summary()"] * bool(hidden)


def _shown(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[[*_COLUMNS, *["cause"] * ("cause" in summary)]].head(_MOST_TERMS)


def _short(title: str, most: int = 120) -> str:
    return title if len(title) <= most else title[: most - 3] + "..."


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
