"""Random tables, saved in other ways or damaged: the reading is the right one, or is refused."""

import csv
import io
from html import escape

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import stantl
from stantl.errors import collect_warnings

NAMES = ["Night shifts", "Cycling", "Asthma", "Café visits", "Weight (kg)", "Prior surgery"]
LAYOUTS = {
    "joined": ["OR (95% CI)", "P"],
    "apart": ["HR", "95% CI", "P"],
    "ends": ["Odds ratio", "Lower", "Upper"],
    "spss": ["B", "SE", "Wald", "Sig.", "Exp(B)"],
    "plain": ["Coefficient", "SE", "z"],
}
FORMS = ["tab", "comma", "semicolon", "markdown", "html"]
tables = st.tuples(st.integers(0, 10**6), st.sampled_from(list(LAYOUTS)), st.sampled_from(FORMS))


def drawn(seed, layout):
    """A table's rows, and the coefficients and standard errors behind them."""
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 7)
    se = rng.uniform(0.08, 0.3, count)
    b = se * rng.uniform(1, 3, count) * rng.choice([-1, 1], count)
    rows = [["Variable", *LAYOUTS[layout]]]
    for name, value, error in zip(rng.permutation(NAMES), b, se, strict=False):
        ratio, low, high = (f"{np.exp(value + k * 1.96 * error):.3f}" for k in (0, -1, 1))
        z, p = value / error, f"{2 * special.ndtr(-abs(value / error)):.3f}"
        cells = {
            "joined": [f"{ratio} ({low}–{high})", p],
            "apart": [ratio, f"{low}–{high}", p],
            "ends": [ratio, low, high],
            "spss": [f"{value:.3f}", f"{error:.3f}", f"{z**2:.2f}", p, ratio],
            "plain": [f"{value:.3f}", f"{error:.3f}", f"{z:.2f}"],
        }
        rows.append([str(name), *cells[layout]])
    return rows, b, se


def written(rows, form):
    if form == "html":
        lines = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
        return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"
    if form == "markdown":
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)
    separator = {"tab": "\t", "comma": ",", "semicolon": ";"}[form]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    return text.getvalue()


def assert_right_or_refused(text, b, se):
    try:
        with collect_warnings() as warned:
            source = stantl.as_source(text)
    except stantl.StantlError:
        return
    np.testing.assert_allclose(source.coef, b, atol=0.005, err_msg=text)
    if source.se is None:
        assert warned, text
    else:
        np.testing.assert_allclose(source.se, se, rtol=0.12, err_msg=text)


@settings(max_examples=150)
@given(tables, st.data())
def test_a_cell_that_was_shifted(table, data):
    rows, b, se = drawn(*table[:2])
    row = data.draw(st.sampled_from(rows[1:]))
    at = data.draw(st.integers(0, len(row) - 1))
    if data.draw(st.booleans()):
        row.insert(at, "")
    else:
        del row[at]
    if data.draw(st.booleans()):
        row[:] = [*row, ""][: len(rows[0])]
    assert_right_or_refused(written(rows, table[2]), b, se)


@settings(max_examples=100)
@given(tables, st.data())
def test_a_heading_that_was_dropped(table, data):
    rows, b, se = drawn(*table[:2])
    at = data.draw(st.integers(0, len(rows[0]) - 1))
    rows[0][at : at + 1] = data.draw(st.sampled_from([[], [""]]))
    rows[0] += data.draw(st.sampled_from([[], [""]]))
    assert_right_or_refused(written(rows, table[2]), b, se)


@settings(max_examples=100)
@given(tables, st.sampled_from(["", "header", "Women", "Sensitivity analysis", "Model 2"]))
def test_two_models_that_were_stacked(table, between):
    (rows, _, _), (more, _, _) = drawn(*table[:2]), drawn(table[0] + 1, table[1])
    heading = more[:1] if between == "header" else [[between, *[""] * (len(rows[0]) - 1)]]
    with pytest.raises(ValueError, match=r"several models"):
        stantl.as_source(written([*rows, *heading, *more[1:]], table[2]))


@settings(max_examples=150)
@given(tables, st.data())
def test_a_digit_that_was_mistyped(table, data):
    """An honest interval may be lopsided, so a slip of a third of an error cannot be told."""
    rows, b, se = drawn(*table[:2])
    row = data.draw(st.sampled_from(rows[1:]))
    column = data.draw(st.integers(1, len(row) - 1))
    at = 1 + data.draw(st.sampled_from([k for k, c in enumerate(row[column]) if c == "."]))
    old = int(row[column][at])
    new = data.draw(st.sampled_from([digit for digit in range(10) if abs(digit - old) > 2]))
    row[column] = f"{row[column][:at]}{new}{row[column][at + 1 :]}"
    try:
        with collect_warnings() as warned:
            source = stantl.as_source(text := written(rows, table[2]))
    except stantl.StantlError:
        return
    others = source.coef.index != row[0]
    np.testing.assert_allclose(source.coef[others], b[others], atol=0.005, err_msg=text)
    if not any(row[0] in message for message in warned):
        assert (np.abs(source.coef - b) < se / 3).all(), text
        np.testing.assert_allclose(source.se, se, rtol=0.2, err_msg=text)


@settings(max_examples=100)
@given(tables, st.sets(st.sampled_from(["upper", "lower", "empty", "title", "bold"])), st.data())
@pytest.mark.slow
@pytest.mark.newest
def test_a_table_saved_in_another_way_gives_the_same_source(tmp_path_factory, table, ways, data):
    rows, _, _ = drawn(*table[:2])
    blank = [""] * (len(rows[0]) - 1)
    rows += [["Stage", *blank], ["  I", "Ref", *blank[1:]], ["  II", *rows[1][1:]]]
    expected = stantl.as_source(written(rows, "tab"))
    if "bold" in ways and table[2] != "html":
        rows = [[row[0].replace(name := row[0].strip(), f"**{name}**"), *row[1:]] for row in rows]
    for way in ways & {"upper", "lower"}:
        rows = [[getattr(cell, way)() for cell in row] for row in rows]
    if "empty" in ways:
        rows.insert(data.draw(st.integers(0, len(rows))), ["", *blank])
    if "title" in ways:
        rows.insert(0, ["Table 2. Odds of relapse in 310 patients", *blank])
    path = tmp_path_factory.mktemp("saved") / "table.txt"
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path.write_bytes(written(rows, table[2]).encode(encoding))
    found = stantl.as_source(path)
    assert list(found.coef.index.str.lower()) == list(expected.coef.index.str.lower())
    np.testing.assert_array_equal([found.coef, found.se], [expected.coef, expected.se])
