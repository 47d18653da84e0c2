"""Layouts from papers, with invented numbers: each is read rightly, or refused where it may be."""

import json
import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from docx.shared import Pt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import stantl
from stantl import checks
from stantl.errors import collect_warnings
from tests import warned
from tests.helpers import DATA
from tests.warned import tolerating

LAYOUTS = DATA / "layouts"
EXPECTED = json.loads((LAYOUTS / "expected.json").read_text(encoding="utf-8"))
WAY_OUT = "type the model as a sheet"
REFUSED = {
    "panels_merged.xml": "several models.*'Unadjusted estimates'",
    "stars_only.csv": "not a coefficient table",
    "stata_narrow.txt": WAY_OUT,
}


def read(table, **options):
    return tolerating(
        stantl.as_source,
        "read without the space",
        "does not agree with itself",
        warned.TAKEN_AS_EXACT,
        "which was not applied",
    )(table, **options)


def html(*rows, head="Factor|OR (95% CI)", caption="", notes=""):
    def line(text, tag):
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in text.split("|")) + "</tr>\n"

    body = "".join(line(row, "td") for row in rows)
    return (
        f"<table-wrap><caption><p>{caption}</p></caption><table><thead>{line(head, 'th')}</thead>"
        f"<tbody>{body}</tbody></table><table-wrap-foot>{notes}</table-wrap-foot></table-wrap>"
    )


def word_file(path, rows):
    document = docx.Document()
    document.add_paragraph("Table 2. Logistic regression")
    table = document.add_table(len(rows), len(rows[0]))
    for row, texts in zip(table.rows, rows, strict=True):
        for cell, text in zip(row.cells, texts, strict=True):
            plain, _, raised = text.partition("^")
            cell.paragraphs[0].add_run(plain.strip())
            cell.paragraphs[0].add_run(raised).font.superscript = True
            cell.paragraphs[0].paragraph_format.left_indent = Pt(9 * plain.startswith(" "))
    document.save(path)
    return document


@pytest.mark.parametrize("name", sorted(EXPECTED))
def test_a_layout_gives_its_numbers(name, tmp_path):
    expected, path = EXPECTED[name], LAYOUTS / name
    if name == "word.docx":
        rows = [["Factor", "OR", "95% CI"], ["Night shifts", "1.62", "1.07, 2.44"]]
        rows += [["Cycling", "0.71", "0.53, 0.95"], ["Asthma", "2.35", "1.31, 4.23"]]
        word_file(path := tmp_path / name, rows)
    if name in REFUSED:
        assert expected["or_refuse"]
        with pytest.raises(ValueError, match=REFUSED[name]):
            read(path, **expected["args"])
        return
    source = read(path, **expected["args"])
    np.testing.assert_allclose(source.coef, expected["estimates"], atol=1e-4)
    if expected["se"]:
        np.testing.assert_allclose(source.se, expected["se"], atol=0.006)
    if "terms" in expected:
        letters = [
            [re.sub(r"\W", "", t) for t in v] for v in (source.coef.index, expected["terms"])
        ]
        assert letters[0] == letters[1]


A, B, C = "1.62 (1.07–2.44)", "0.71 (0.53–0.95)", "2.35 (1.31–4.23)"


@pytest.mark.parametrize(
    ("name", "named"),
    [("typo_flips_scale.xml", "'Prior surgery'.*0.09–1.39"), ("spaced_decimal.xml", "'0. 115'")],
)
def test_a_mistyped_cell_is_named(name, named):
    with pytest.warns(stantl.StantlWarning, match=named):
        stantl.as_source(LAYOUTS / name, **EXPECTED[name]["args"])


@pytest.mark.parametrize(
    ("label", "notes", "expected"),
    [
        ("Age<sup>2</sup>", "", "Age^2"),
        ("Age<sup>2</sup>", "<p><sup>2</sup>At entry.</p>", "Age"),
        ("Age<sup><xref>2</xref></sup>", "", "Age"),
        ("Age<sup>a,b</sup>", "", "Age"),
        ("BMI (kg/m<sup>2</sup>)", "<p><sup>2</sup>At entry.</p>", "BMI (kg/m^2)"),
        ("Platelets (10<sup>9</sup>/L)", "", "Platelets (10^9/L)"),
        ("Size<sup>-0.5</sup>", "", "Size^-0.5"),
        ("ER<sup>+</sup>", "", "ER+"),
        ("SBP<sup>b</sup>", "<p><sup>b</sup>Per 10 mmHg.</p>", "SBP (per 10 mmHg)"),
    ],
)
def test_a_power_stays_and_a_footnote_mark_goes(label, notes, expected):
    source = stantl.as_source(html(f"{label}|{A}<sup>3</sup>", f"Asthma|{C}", notes=notes))
    assert source.coef.to_dict() == pytest.approx({expected: 0.4824, "Asthma": 0.8544}, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "|term|b|se|\n|-|-|-|\n|Age<sup>2</sup>|0.5<sup>2</sup>|0.1|\n|x<sup>a</sup>|0.3|0.1|",
        "term & b & se \\\\\nAge$^{2}$ & 0.5\\textsuperscript{2} & 0.1 \\\\\nx$^a$ & 0.3 & 0.1 "
        "\\\\",
    ],
)
def test_superscripts_in_markdown_and_latex(text):
    assert stantl.as_source(text).coef.to_dict() == {"Age^2": 0.5, "x": 0.3}


def test_superscripts_in_a_workbook(tmp_path):
    def raised(text, mark):
        return CellRichText(text, TextBlock(InlineFont(vertAlign="superscript"), mark))

    book = openpyxl.Workbook()
    for row in [["term", "estimate", "se"], ["age", 0, 0.1], ["", 0.3, 0.1]]:
        book.active.append(row)
    book.active["B2"], book.active["A3"] = raised("0.5", "1"), raised("age", "2")
    book.save(tmp_path / "t.xlsx")
    assert stantl.as_source(tmp_path / "t.xlsx").coef.to_dict() == {"age": 0.5, "age^2": 0.3}


def test_a_word_table_with_merged_cells_indents_and_superscripts(tmp_path):
    rows = [["Factor", "Crude", "", "Adjusted", ""], ["", *["OR (95% CI)", "P"] * 2]]
    rows += [["Stage^a", *[""] * 4], [" I", "Ref", "", "Ref", ""], [" II", B, "0.02", A, "0.02"]]
    rows += [["Age^2", B, "0.02", C + "^b", "0.004"]]
    document = word_file(tmp_path / "t.docx", rows)
    table = document.tables[0]
    for first, last in [((0, 1), (0, 2)), ((0, 3), (0, 4)), ((0, 0), (1, 0))]:
        table.cell(*first).merge(table.cell(*last))
    document.save(tmp_path / "t.docx")
    source = stantl.as_source(tmp_path / "t.docx", model="Adjusted")
    assert np.exp(source.coef).to_dict() == pytest.approx({"StageII": 1.62, "Age^2": 2.35})


def test_a_word_file_whose_text_cannot_all_be_seen_is_refused(tmp_path):
    document = word_file(tmp_path / "t.docx", [["term", "b"], ["x", "0.5"]])
    run = document.tables[0].cell(1, 1).paragraphs[0].runs[0].element
    run.insert(0, docx.oxml.OxmlElement("w:sym"))
    document.save(tmp_path / "t.docx")
    with pytest.raises(ValueError, match="symbols, such as a minus"):
        stantl.as_source(tmp_path / "t.docx")
    (tmp_path / "t.docx").write_text("no archive")
    with pytest.raises(ValueError, match="not a Word document"):
        stantl.as_source(tmp_path / "t.docx")


@pytest.mark.parametrize(
    "text",
    [
        "logit(p) = −3.2 + 0.04 × Age − 0.5 × Ki-67",
        "LP = -3.2 + 0.04*Age - 0.5*Ki-67",
        "y=-3.2+0.04Age-0.5Ki-67",
        "Score = (0.04 × Age) + (−0.5 × Ki-67) − 3.2.",
        "PI = Age × 0.04 + Ki-67 × (−0.5) − 3.2",
        "p = 1/(1 + exp(−(−3.2 + 0.04 × Age − 0.5 × Ki-67)))",
        "p = 1/(1 + exp(3.2 − 0.04 × Age + 0.5 × Ki-67))",
        "Index = 10 × (0.004 × Age − 0.05 × Ki-67 − 0.32)",
        "The model is\nlogit = −3,2 +\n 0,04 × Age\n − 0,5 × Ki-67, where Age is in years",
    ],
)
def test_an_equation(text):
    expected = {"Intercept": -3.2, "Age": 0.04, "Ki-67": -0.5}
    assert read(text).coef.to_dict() == pytest.approx(expected)


def test_an_equations_terms_keep_their_brackets():
    source = read("LP = 0.04 × (Age − 60) + 0.5 (if male) + 0.3 × (Stage = 3) + 0.2 × ln(CRP + 1)")
    assert list(source.coef.index) == ["(Age - 60)", "male", "Stage = 3", "ln(CRP + 1)"]


@pytest.mark.parametrize(
    "text", ["y = 0.5 × age + sex + 2", "y = 1.2 + 0.5 × exp(0.1 × age + 0.2 × x)"]
)
def test_an_equation_that_is_no_sum_of_terms_is_refused(text):
    with pytest.raises(ValueError, match="not a number times a term"):
        stantl.as_source(text)


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        (["Model 1|", f"Age|{A}", "Model 2|", f"Sex|{C}"], ["Model 1", "Model 2"]),
        (["Ward|", f"Fever|{A}", "Clinic|", f"Cough|{B}", f"Fever|{C}"], ["Ward", "Clinic"]),
        (
            ["Overall survival|", "0|1.00", f"1|{A}", "Relapse|", "0|1.00", f"1|{C}"],
            ["Overall survival", "Relapse"],
        ),
        (
            ["Ward|", "Sex|", " F|Ref", f" M|{A}", "Clinic|", "Sex|", " F|Ref", f" M|{C}"],
            ["Ward", "Clinic"],
        ),
    ],
)
def test_stacked_models_are_chosen_by_name(rows, names):
    table = html(*(row.replace(" ", "&#x2003;", 1) if row[0] == " " else row for row in rows))
    with pytest.raises(ValueError, match=f"several models: '{names[0]}'.*'{names[1]}'") as error:
        stantl.as_source(table)
    assert "model='" not in str(error.value)
    assert np.exp(stantl.as_source(table, model=names[0]).coef).tolist() == pytest.approx([1.62])
    assert np.exp(stantl.as_source(table, model=names[1]).coef.iloc[-1]) == pytest.approx(2.35)


def test_levels_that_repeat_under_factors_are_one_model():
    rows = ["Mother's schooling|", "Basic|Ref", f"College|{A}"]
    rows += ["Father's schooling|", "Basic|Ref", f"College|{C}", f"Age|{B}"]
    assert len(stantl.as_source(html(*rows)).coef) == 3


def test_levels_that_are_listed_within_one_row():
    rows = [f"Stage<break/>I<break/>II|1.00<break/>{A}|0.02", "Age|2.35<break/>(1.31–4.23)|0.004"]
    source = stantl.as_source(html(*rows, head="Factor|OR<break/>(95% CI)|P"))
    assert np.exp(source.coef).to_dict() == pytest.approx({"StageII": 1.62, "Age": 2.35})


def test_indentation_by_empty_cells_and_a_column_of_references():
    table = html("Stage||", "|I|Ref", f"|II|{A}", f"Age||{C}", head="||OR (95% CI)")
    assert list(stantl.as_source(table).coef.index) == ["StageII", "Age"]
    table = html("Stage|I|", f"II||{A}", f"Male|Female|{C}", head="Factor|Reference|OR (95% CI)")
    assert "Baselines: 'Stage: I'" in repr(stantl.as_source(table))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (html(f"Age|{A}", f"Age|{C}"), "repeats 'Age'"),
        (html(f"Age {B}|{A}", f"Sex {B}|{C}"), "numbers in its label"),
        (html(f"Age|{A}|0.02", f"Sex|{C}"), "more cells than the header.*'0.02'"),
        (html("Age|1.62|1.07–2.44", "Sex||2.35", head="|OR|95% CI"), "no estimate for 'Sex'"),
        (html("Age|1.62|1.07–2.44", "Sex|2.3|0.1", head="|OR|95% CI"), "'0.1' under '95% CI'"),
        (html(f"Model 1|{A}", f"Model 2|{C}", head="|OR (95% CI)"), "from another model"),
        (html(f"Age|{A}", f"|{C}"), "no term name"),
    ],
)
def test_a_number_that_is_not_accounted_for_is_refused(table, message):
    with pytest.raises(ValueError, match=f"{message}.*{WAY_OUT}"):
        stantl.as_source(table)


@pytest.mark.parametrize(
    "rows", [["C-statistic|0.78 (0.72–0.84)"], ["Random effects|", "Hospital|0.31 (0.10–0.52)"]]
)
def test_a_statistic_with_an_interval_is_no_term(rows):
    assert list(stantl.as_source(html(f"Age|{A}", f"Sex|{C}", *rows)).coef.index) == ["Age", "Sex"]


def test_rows_that_are_separate_fits_get_a_warning():
    with pytest.warns(stantl.StantlWarning, match="an outcome in each row"):
        stantl.as_source(html(f"Pain|{A}", f"Nausea|{C}", head="Outcome|OR (95% CI)"))
    with pytest.warns(stantl.StantlWarning, match="univariable"):
        stantl.as_source(html(f"Age|{A}", f"Sex|{C}", caption="Univariate analysis"))


@pytest.mark.parametrize("row", ["Baseline survival at 5 years\t0.804", "S0(5)\t0.804"])
@pytest.mark.parametrize("se", ["", "\t0.1"])
def test_baseline_survival_is_no_coefficient(row, se):
    source = read(f"Term\tCoefficient{se and '	SE'}\nAge\t0.03{se}\n{row}{se}\n")
    assert source.coef.to_dict() == {"Age": 0.03}
    with pytest.raises(ValueError, match="survival="):
        stantl.as_source(source, baseline={5: 0.8})


def study_rows(n):
    rng = np.random.default_rng(0)
    columns = {"id": [f"p{k}" for k in range(n)], "sex": rng.choice(["F", "M"], n)}
    return pd.DataFrame(columns | {name: rng.integers(40, 90, n) for name in ("age", "HR", "dbp")})


@pytest.mark.parametrize("dropped", [[], ["HR"], ["id"]])
@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "html", "md"])
def test_a_studys_rows_are_refused_from_their_start(form, dropped, tmp_path, monkeypatch):
    rows, path = study_rows(1500).drop(columns=dropped), tmp_path / f"rows.{form}"
    writers = {"csv": rows.to_csv, "xlsx": rows.to_excel, "html": rows.to_html}
    writers.get(form, rows.to_markdown)(path, index=False)
    read_all = stantl.reading.tables.formats.documents

    def only_the_start(table, most_rows=None, exact=False):
        assert most_rows
        return read_all(table, most_rows, exact)

    monkeypatch.setattr(stantl.reading.tables.formats, "documents", only_the_start)
    with pytest.raises(ValueError, match="fit_source"):
        stantl.as_source(rows if form == "frame" else path)


def test_a_long_table_of_coefficients_is_read():
    table = pd.DataFrame({"term": [f"x{k}" for k in range(3000)], "estimate": -0.5, "se": 0.1})
    with collect_warnings() as messages:
        assert len(stantl.as_source(table.to_csv(index=False)).coef) == 3000
    assert not messages


@pytest.mark.parametrize("row", ["| x | 0.5 | 0.1 |\n", "<tr><td>x</td><td>0.5</td></tr>\n"])
def test_marked_up_text_past_the_limit_is_refused(row):
    text = "| term | estimate | se |\n" + row * (checks.MAX_DOCUMENT_BYTES // len(row) + 1)
    with pytest.raises(ValueError, match="limit"):
        stantl.as_source(text)
