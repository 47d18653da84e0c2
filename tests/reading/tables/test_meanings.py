"""What a header, a note, a call or a run's formatting says of a table's numbers is heeded."""

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

import stantl
from tests import warned
from tests.helpers import aligned, rows
from tests.warned import tolerating

ROWS = pd.DataFrame({"age": [44.0, 57, 78], "smoker": [0, 1, 1], "bili": [0.5, 3, 18]})


def link(source, data=ROWS):
    return tolerating(
        tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(source).predict, warned.TAKEN_AS_EXACT
    )(data, scale="link")["estimate"]


@pytest.mark.parametrize("title", ["log(OR)", "Log HR", "ln(HR)", "log(IRR)", "Log of odds ratio"])
def test_the_log_of_a_ratio_is_not_logged_again(title):
    table = f"Term\t{title}\t95% CI\nAge\t0.04\t0.02, 0.06\nSmoker\t0.60\t0.20, 1.00\n"
    assert stantl.as_source(table).coef.tolist() == [0.04, 0.6]


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("lp = -4+0.03*age-2e-04*pmax(age-58,0)^3", -4 + 0.03 * ROWS.age - [0, 0, 1.6]),
        ("lp = −5 + 0.03 × age\n(years) + 0.5 × smoker", -5 + 0.03 * ROWS.age + ROWS.smoker / 2),
        ("lp = −5 + 0.5 × smoker + 0.001 × age\nsquared", -5 + ROWS.smoker / 2 + ROWS.age**2 / 1e3),
    ],
)
def test_an_equation_keeps_all_its_text(text, right):
    np.testing.assert_allclose(link(text), right)


def test_rms_shows_a_transform_only_in_its_call():
    log = """cph(formula = Surv(t, d) ~ age + log(bili +
        1), data = ours)

          Coef   S.E.   Wald Z Pr(>|Z|)
    age   0.0400 0.0100  4.00  <0.0001
    bili  0.9000 0.1000  9.00  <0.0001
    """
    np.testing.assert_allclose(link(log), 0.04 * ROWS.age + 0.9 * np.log(ROWS.bili + 1))


@pytest.mark.parametrize("row", ["Intercept\t-2\t0.1", "Smoker × Age\t-0.02\t0.01"])
def test_a_note_on_centring_is_not_passed_over(row):
    table = f"Term\tB\tSE\nAge\t0.04\t0.01\nSmoker\t0.5\t0.1\n{row}\n\nAge was centred at 60."
    with pytest.warns(stantl.StantlWarning, match="were centred, which was not applied"):
        source = stantl.as_source(table)
    assert source.sheet(ROWS)["reads_as"].str.contains("were centred").any()


@pytest.mark.parametrize(
    "text",
    [
        "Term\tB\tSE\nConstant\t-2\t0.2\nAge*\t0.03\t0.01\n\n*As the deviation from the mean (62).",
        "lp = 0.04*age + 0.5*smoker\nwhere age is in decades",
        "lp = 0.04*age + 0.5*smoker, where smoker = 1 for no and 2 for yes",
    ],
)
def test_text_that_defines_a_term_is_not_passed_over(text):
    with pytest.warns(stantl.StantlWarning, match="which was not applied"):
        stantl.as_source(text, se=0.1)


@pytest.mark.parametrize("given", [False, True])
def test_a_column_of_means_withholds_risks(given):
    table = "Term\tCoefficient\tSE\tMean\nAge\t0.02\t0.004\t58\nSmoker\t0.5\t0.1\t0.3\n"
    table += "Baseline survival at 5 years\t0.9\t\t\n" * (not given)
    source = stantl.as_source(table, survival={5: 0.9} if given else None)
    with pytest.raises(ValueError, match="centre was not found"):
        source.predict(ROWS, times=5)


@pytest.mark.parametrize(
    ("title", "formula", "family", "message"),
    [
        ("Cox and subdistribution HR", "Surv(time, event) ~ x0", "cox", "competing risks"),
        ("Risk ratio", "y ~ x0", "bernoulli", "risk ratios"),
        ("aRR", "y ~ x0", "bernoulli", "risk ratios"),
    ],
)
def test_other_ratios_are_not_scored_in_silence(title, formula, family, message):
    source = stantl.as_source(f"Term\t{title} (95% CI)\nx0\t1.50 (1.20–1.88)\n")
    with pytest.warns(stantl.StantlWarning, match=message):
        aligned(formula, rows(100, [0.4], 0, family=family), source, family)


def test_a_ratios_interval_is_never_taken_for_a_coefficients():
    table = "Term\tB\tOR\tOR (95% CI)\na\t0.40\t1.04\t1.01 to 1.07\nb\t-0.02\t0.98\t-0.9 to 1.07\n"
    table += (
        "c\t3.00\t20.09\t5.00 to 80.70\nd\t1.00\t2.72\t1.36 to 5.44\ne\t1.5\t4.48\t1.6 to 12.55"
    )
    with pytest.raises(ValueError, match="does not agree with itself"):
        stantl.as_source(table, exponentiated=False)


def html(caption, body):
    cells = ("".join(f"<td>{cell}</td>" for cell in row.split("|")) for row in body.split("\n"))
    return f"<table><caption>{caption}</caption><tr>{'</tr><tr>'.join(cells)}</tr></table>\n"


LAYOUTS = {
    "a column for each model": (
        "variable,men,women\ncoef_age,0.3,0.2\ncoef_pulse,0.1,-0.4\nconst,-4.1,-3.8\n",
        "women",
        [0.2, -0.4, -3.8],
    ),
    "mice": (
        "         term m estimate   ubar      b      t dfcom\n"
        "1 (Intercept) 5    -0.18 0.0717 0.0055 0.0783   294\n"
        "2           x 5     0.80 0.0324 0.0031 0.0361   294\n",
        None,
        [-0.18, 0.8],
    ),
    "outcomes that the caption names": (
        html(
            "Predictors of falls and delirium",
            "|B|SE\nFalls||\n\u2003Sedative|0.8|0.2\n\u2003Frail|0.5|0.2\nDelirium||\n"
            "\u2003Lives alone|1.1|0.3\n\u2003Anaemia|0.4|0.2",
        ),
        "Delirium",
        [1.1, 0.4],
    ),
    "ratios that only the caption names": (
        html(
            "Cells hold hazard ratios",
            "||Falls|Stroke\nGait|||\n|Steady|1·00*|1·00*\n"
            "|Poor|1·20 (1·10–1·31)|1·10 (1·00–1·21)\n"
            "|Bad|1·80 (1·20–2·70)|2·40 (1·50–3·84)\n|p value|0·0001|0·050",
        ),
        "Stroke",
        np.log([1.1, 2.4]),
    ),
    "ragged": (
        "Factors Univariate analysis Cox model\nHR (95% CI) p value HR (95% CI) p value\n"
        "Urea 1.50 (1.20–1.88) <.001 1.30 (1.04–1.62) .02\nGout 1.20 (0.80–1.80) .38\n",
        "2",
        np.log([1.3]),
    ),
    "dashes for reference levels": (
        "Characteristic\tOR\t95% CI\nNights\t\t\nN\t—\t—\nY\t1.50\t1.00, 2.25\nTenure\t0.95\t"
        "0.90, 1.00\nGloves\t\t\nN\t—\t—\nY\t2.00\t1.25, 3.20\n",
        None,
        np.log([1.5, 0.95, 2]),
    ),
}


@pytest.mark.parametrize(("table", "model", "right"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_layout(table, model, right):
    np.testing.assert_allclose(
        tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(table, model=model).coef, right
    )


def test_mices_total_variance_gives_the_standard_errors():
    np.testing.assert_allclose(stantl.as_source(LAYOUTS["mice"][0]).se ** 2, [0.0783, 0.0361])


def test_a_variable_after_levels_that_another_factor_has_too():
    levels = "Never\tReference\nOnce a week\t1.2 (0.8–1.8)\nMost of the days\t1.8 (1.2–2.7)\n"
    table = f"Factor\tOR (95% CI)\nFish\t\n{levels}Meat\t\n{levels}Owns a dog\t2.0 (1.25–3.2)\n"
    assert stantl.as_source(table).coef.index[-1] == "Owns a dog"


def test_a_workbooks_number_has_the_decimals_that_it_shows(tmp_path):
    page = (book := openpyxl.Workbook()).active
    for row in [["Term", "B", "SE"], ["income", 0.002, 0], ["urea", 0.8, 0.2]]:
        page.append(row)
        for cell in page[page.max_row][1:]:
            cell.number_format = "0.000"
    book.save(tmp_path / "table.xlsx")
    assert tolerating(stantl.as_source, "lost to rounding")(tmp_path / "table.xlsx").se[
        "income"
    ] == pytest.approx(5e-4)


def run(text, properties=""):
    return f'<w:r><w:rPr>{properties}</w:rPr><w:t xml:space="preserve">{text}</w:t></w:r>'


SYMBOL = '<w:rFonts w:ascii="Symbol"/>'
EDITS = f'<w:del w:id="1">{run("8")}</w:del><w:ins w:id="2">{run("4")}</w:ins>'


@pytest.mark.parametrize(
    ("number", "term", "right"),
    [
        (run("−", '<w:vertAlign w:val="superscript"/>') + run("0.4"), run("age"), -0.4 * ROWS.age),
        (run("0.4") + run("2", '<w:rStyle w:val="Mark"/>'), run("age"), 0.4 * ROWS.age),
        (run("0.4") + run("2", '<w:position w:val="8"/>'), run("age"), 0.4 * ROWS.age),
        (run("-", "<w:vanish/>") + run("0.4"), run("age"), 0.4 * ROWS.age),
        (run("0.4"), run("Age ") + run("\uf0b3", SYMBOL) + run(" 57"), 0.4 * (ROWS.age >= 57)),
    ],
)
def test_a_word_table_is_what_word_shows(number, term, right, tmp_path):
    document = docx.Document()
    document.styles.add_style("Mark", WD_STYLE_TYPE.CHARACTER).font.superscript = True
    table = document.add_table(2, 2)
    for at, runs in enumerate([run("Term"), run("Coefficient"), term, number]):
        old = table.cell(*divmod(at, 2)).paragraphs[0].paragraph_format.element
        old.getparent().replace(old, parse_xml(f"<w:p {nsdecls('w')}>{runs}</w:p>"))
    document.save(tmp_path / "paper.docx")
    np.testing.assert_allclose(link(tmp_path / "paper.docx"), right)


def test_a_word_paragraph_is_what_word_shows(tmp_path):
    def saved(runs):
        document = docx.Document()
        document.element.body.insert(0, parse_xml(f"<w:p {nsdecls('w', 'm')}>{runs}</w:p>"))
        document.save(tmp_path / "paper.docx")
        return tmp_path / "paper.docx"

    minus = '<w:r><w:sym w:font="Symbol" w:char="F02D"/></w:r>'
    path = saved(run("lp = ") + minus + run("3.2 + 0.") + EDITS + run(" × age"))
    np.testing.assert_allclose(link(path), -3.2 + 0.4 * ROWS.age)
    with pytest.raises(ValueError, match="not a number times a term"):
        link(saved(run("lp = ") + "<m:oMath/>" + run("3.2 + 0.4 × age")))
