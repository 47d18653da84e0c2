"""Models written out by real software, and tables in random layouts, are read back."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import stantl
from tests.helpers import DATA, rows

MODELS = {
    "ols": ("gaussian", smf.ols),
    "logit": ("bernoulli", smf.logit),
    "poisson": ("poisson", lambda f, d: smf.glm(f, d, family=sm.families.Poisson())),
    "negative binomial": ("poisson", smf.negativebinomial),
}


def random_result(name, seed):
    rng, (family, model) = np.random.default_rng(seed), MODELS[name]
    data = rows(300, rng.normal(0, 0.4, 4), rng, family=family)
    data = data.assign(g=rng.choice(["a", "b c", "d"], 300)).drop(columns="x3")
    return model("y ~ x0 * x1 + x2 + g", data).fit(**{} if name == "ols" else {"disp": 0})


def assert_within(source, coef, se, rounding):
    assert [name.replace(" ", "") for name in source.coef.index] == [
        name.replace(" ", "") for name in coef.index
    ]
    np.testing.assert_allclose(source.coef, coef, rtol=0, atol=rounding)
    np.testing.assert_allclose(source.se, se, rtol=0, atol=rounding)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_statsmodels_summaries(name, seed):
    result = random_result(name, seed)
    first, second = result.summary(alpha=[0.05, 0.1, 0.01][seed]), result.summary2()
    texts = first.as_text(), first.as_csv(), first.as_html(), first.as_latex(), second.as_text()
    for table in (*texts, second.as_html(), first):
        assert_within(stantl.as_source(table), result.params[:7], result.bse[:7], 5.1e-4)


@pytest.mark.parametrize("ratios", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_pandas_writers(ratios, seed, tmp_path):
    result = random_result("logit", seed)
    table = result.conf_int().set_axis(["2.5%", "97.5%"], axis=1)
    table.insert(0, "OR" if ratios else "coef", result.params)
    table = (np.exp(table) if ratios else table).assign(p=result.pvalues)
    table.to_excel(tmp_path / "t.xlsx", startrow=seed, startcol=seed)
    written = [
        table.to_csv(),
        table.to_csv(sep=";", decimal=","),
        table.to_csv(sep="\t", float_format="%.5e"),
        table.to_string(),
        table.to_string(line_width=35),
        table.rename_axis("term").reset_index().to_string(),
        table.to_html(),
        table.to_latex(escape=True),
        table.to_markdown(),
        table.T.to_csv(),
    ]
    for form in (table, tmp_path / "t.xlsx", *written):
        assert_within(stantl.as_source(form), result.params, result.bse, 2e-5)


@pytest.mark.parametrize("style", ["ascii", "html", "latex"])
def test_lifelines_summaries(style):
    lifelines = pytest.importorskip("lifelines")
    data = rows(300, [0.5, -0.3, 0.1], 0, family="cox")
    model = lifelines.CoxPHFitter().fit(data, "time", "event")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        model.print_summary(decimals=3, style=style)
    text = printed.getvalue() if style != "html" else model.summary.to_html()
    for form in (text, model.summary, model.summary.to_csv()):
        assert_within(stantl.as_source(form), model.params_, model.standard_errors_, 5.1e-4)


@pytest.mark.parametrize("path", sorted((DATA / "r" / "prints").iterdir()), ids=lambda p: p.name)
def test_what_r_prints(path):
    exact = pd.read_csv(DATA / "r" / f"{path.name.partition('_')[0]}_tidy.csv", index_col="term")
    assert_within(stantl.as_source(path), exact["estimate"], exact["std.error"], 0.011)


LAYOUTS = {
    "se": (["{name}", "SE"], ["{b}", "{se}"]),
    "broom": (["estimate", "std.error", "statistic"], ["{b}", "{se}", "{z}"]),
    "stata": (["{name}", "Std. Err.", "z"], ["{b}", "{scaled_se}", "{z}"]),
    "one cell": (["{name} ({level}% CI)"], ["{b} ({low}{dash}{high})"]),
    "two cells": (["{name}", "{level}% CI", "P"], ["{b}", "[{low}{dash}{high}]", "{p}"]),
    "limits": (["{name}", "Lower {level}%", "Upper {level}%"], ["{b}", "{low}", "{high}"]),
    "unnamed scale": (["Estimate", "{level}% CI"], ["{b}", "{low}{dash}{high}"]),
    "unnamed level": (["{name}", "lower", "upper", "z"], ["{b}", "{low}", "{high}", "{z}"]),
    "statistic": (["{name} (z)"], ["{b} ({z})"]),
}
JOINERS = {
    "tabs": "\t".join,
    "quoted": lambda cells: ",".join(f'"{cell}"' for cell in cells),
    "markdown": lambda cells: f"| {' | '.join(cells)} |",
    "console": lambda cells: cells[0].ljust(10) + "".join(c.rjust(36) for c in cells[1:]),
    "latex": lambda cells: " & ".join(cells).replace("%", r"\%").replace("--", "---") + r" \\",
    "html": lambda cells: f"<tr><td>{'<td>'.join(cells).replace('<0', '&lt;0')}",
}


def printed_table(rng, layout, joiner, ratios, digits, level, dash, mark):
    """A table, with the true coefficients, their errors, and the rounding in each."""
    count, reach = rng.integers(1, 7), special.ndtri(0.5 + level / 200)
    se = np.exp(rng.uniform(-2.5, -0.7, count))
    coef = se * rng.choice([-1, 1], count) * rng.uniform(0.5, 4, count)
    coef = np.abs(coef) if rng.random() < 0.3 else coef
    shown = np.exp if ratios else np.asarray
    columns = {"b": shown(coef), "low": shown(coef - reach * se), "high": shown(coef + reach * se)}
    columns |= {"se": se, "scaled_se": se * np.exp(coef * ratios), "z": coef / se}
    columns["p"] = 2 * special.ndtr(-np.abs(coef / se))
    words = {"name": rng.choice(["OR", "HR", "Odds ratio"] if ratios else ["β", "Coef."])}
    words |= {"level": level, "dash": dash}
    header, cells = LAYOUTS[layout]
    lines = [["Term", *(title.format(**words) for title in header)]]
    for k in range(count):
        numbers = {n: f"{v[k]:.{digits}f}".replace(".", mark) for n, v in columns.items()}
        lines.append([f"x{k}", *(cell.format(**numbers, **words) for cell in cells)])
    text = "<table>" * (joiner == "html") + "\n".join(map(JOINERS[joiner], lines))
    least = columns["low"].clip(max=1) if ratios else 1
    return text, coef, se, 10.0**-digits / least


@settings(max_examples=300)
@given(
    st.integers(0, 10**6),
    st.sampled_from(sorted(LAYOUTS)),
    st.sampled_from(sorted(JOINERS)),
    st.booleans(),
    st.integers(2, 5),
    st.sampled_from([90, 95, 99]),
    st.sampled_from(["-", "–", " to ", ", ", "; ", " - "]),
    st.sampled_from([".", "·", ","]),
)
def test_a_table_is_read_rightly_or_refused(
    seed, layout, joiner, ratios, digits, level, dash, mark
):
    rng = np.random.default_rng(seed)
    text, coef, se, rounding = printed_table(rng, layout, joiner, ratios, digits, level, dash, mark)
    try:
        source = stantl.as_source(text)
    except stantl.StantlError as error:
        assert any(remedy in str(error) for remedy in ("exponentiated=", "se=", "decimal=")), text
        return
    assert list(source.coef.index) == [f"x{k}" for k in range(len(coef))], text
    assert (np.abs(source.coef - coef) <= rounding).all(), text
    assert (np.abs(source.se - se) <= 2 * rounding + 0.01 * se).all(), text
