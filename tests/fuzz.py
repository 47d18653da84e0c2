"""Fuzz the parsers: any input must end in a result or a StantlError, soon and in little memory.

    python -m tests.fuzz --minutes 10

test_fuzz.py makes a short, seeded run of the same targets, without the clock.
"""

import argparse
import contextlib
import copy
import io
import json
import re
import resource
import signal
import sys
import tempfile
import time
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import docx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import stantl
from stantl.align.target import align
from stantl.api.as_source import as_sources
from stantl.engines.program import load_program
from stantl.families import get_family
from stantl.formula.terms import parse_formula
from tests.helpers import DATA, ROOT, aligned, mixed_rows

ROWS = mixed_rows(30, seed=0).assign(**{"my x": lambda d: d["x"] ** 2, "k": [1, 2, 3] * 10})
SECONDS, MEGABYTES = 5, 2000


def soup(words, most=25):
    """Words in any order, some repeated many times, among arbitrary text."""
    word = st.sampled_from(words)
    repeated = st.builds(str.__mul__, word, st.sampled_from([2, 13, 400, 20_000]))
    piece = st.integers(0, 19).flatmap(lambda k: [repeated, st.text(max_size=3), word][min(k, 2)])
    return st.lists(piece, max_size=most).map("".join)


@st.composite
def edited(draw, texts, words):
    """A good text with a few stretches replaced."""
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(soup(words, 3)) + text[start + draw(st.integers(0, 12)) :]
    return text


ATOMS = "x z g b k y 0 1 2 -1 0.5 1e999 99999999999 'a' TRUE None T pi Inf c() c(1,2) (2,3) ..."
ATOMS = [*ATOMS.split(), "`my x`"]
CALLS = (
    "I log exp sqrt round clip where cut poly bs ns cr cc scale center factor C relevel offset Q "
    "as.numeric power square c Treatment maximum strata"
).split()
KEYWORDS = (
    "degree df knots ref levels center scale raw breaks right Boundary.knots lower_bound coefs "
    "constraints ddof"
).split()
SYMBOLS = "+ - * / : ^ ** %in% %% & | == < , = ~ . ( ) [ ] { } ! ` ' \" \\ if lambda (1|g)".split()
expressions = st.recursive(
    st.sampled_from(ATOMS[:5]) | st.sampled_from(ATOMS),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(SYMBOLS[:13]), inner)
        | st.builds(
            lambda name, first, rest: f"{name}({', '.join([first, *rest])})",
            st.sampled_from(CALLS),
            inner,
            st.lists(
                inner | st.builds("{}={}".format, st.sampled_from(KEYWORDS), inner), max_size=2
            ),
        )
    ),
    max_leaves=8,
)
FORMULA_WORDS = [*ATOMS, *SYMBOLS, *(f"{name}(" for name in CALLS), " "]
arguments = st.sampled_from(ATOMS) | st.builds(
    "{}={}".format, st.sampled_from(KEYWORDS), st.sampled_from(ATOMS)
)
calls = st.builds(
    lambda name, column, rest: f"{name}({', '.join([column, *rest])})",
    st.sampled_from(CALLS),
    st.sampled_from(ATOMS[:5]),
    st.lists(arguments, max_size=2),
)
formulas = st.one_of(
    st.builds("y ~ {} {} {}".format, calls, st.sampled_from("+*:/"), st.sampled_from(ATOMS[:5])),
    st.builds("{} ~ z".format, calls),
    expressions.map("y ~ {}".format),
    st.builds("{} ~ {}".format, expressions, expressions),
    soup(FORMULA_WORDS).map("y ~ {}".format),
    soup(FORMULA_WORDS),
)


def read_formula(text, _):
    assert len(stantl.fit_source(text, ROWS).coef)


NAME_WORDS = [*FORMULA_WORDS, "[T.", "b]", "#", "1b.", "2.", "o.", "c.", "_", "TRUE", ".L", "[S."]
names = st.lists(soup(NAME_WORDS, 6) | expressions, min_size=1, max_size=3)


def read_names(extra, _):
    source = stantl.Source(dict.fromkeys(["x", "gb", "gc", *extra], 0.0), se=0.1)
    formula = parse_formula("y ~ x + g", list(ROWS))
    assert align(formula, ROWS, get_family("gaussian"), as_sources(source), ()).sources


TABLE_WORDS = [
    *"term estimate se OR HR CI 95% z p Ref NA Total N ( ) [ ] * − – . , ; | \" ' & \\\\".split(),
    *"0 1 1.5 -0.3 0,25 1e999 1e-999 0.000 <0.001 1,234 ٣ ² to $ { } <tr> <td> </table>".split(),
    *"= × + exp( Model Univariate <sup> </sup> <break/> <thead> vs ≥ ______".split(),
    *["\n", "\t", " ", "  ", "\r", "\0", "---", "<td colspan=9999>", r"\multicolumn{99999}{c}{"],
]
TABLES = [
    path.read_text(encoding="utf-8")
    for pattern in ("r/logit*", "r/*.txt", "tables/*", "layouts/*")
    for path in sorted(DATA.glob(pattern))
    if path.suffix not in (".xlsx", ".json")
]
tables = st.one_of(
    st.builds(
        lambda text, encoding: text.encode(encoding, "replace"),
        edited(TABLES, TABLE_WORDS) | soup(TABLE_WORDS, 40).map("term,estimate,se\n{}".format),
        st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"]),
    ),
    st.binary(max_size=200),
)


def read_table(content, folder):
    (path := folder / "table.txt").write_bytes(content)
    with contextlib.suppress(stantl.StantlError):
        assert stantl.as_source(DATA / "r" / "logit_tidy.csv", cov=path).cov is not None
    source = stantl.as_source(path)
    assert len(source.summary()) and repr(source)


LABEL_WORDS = [
    *"x X g a b k z Male vs per 10 years ref: log squared II".split(),
    *"2 0.5 < ≥ – + / ² ' ( ) , : × = √ ^ − ln( min( over 1e999".split(),
    *["or more", "to", "no", " ", " ", "\t\t\n  ", "\tRef\t\n  ", "\t0.5\t0.1\n", "rcs(x, 3)"],
]


def read_labels(labels, _):
    source = stantl.as_source(
        "Term\tCoefficient\tSE\n" + "".join(f"{v}\t0.5\t0.1\n" for v in labels)
    )
    try:
        assert len(source.sheet(ROWS))
    except stantl.StantlError as error:
        raise AssertionError("sheet() must not raise for a label") from error
    assert len(aligned("y ~ source()", ROWS, source).rows)


def word_parts():
    document = docx.Document()
    for row, texts in zip(
        document.add_table(2, 2).rows, [("term", "b"), ("x", "0.5")], strict=True
    ):
        for cell, text in zip(row.cells, texts, strict=True):
            cell.text = text
    document.save(stream := io.BytesIO())
    with zipfile.ZipFile(stream) as archive:
        return {
            name: archive.read(name) for name in archive.namelist() if "style" not in name.lower()
        }


WORD_PARTS = word_parts()
WORD_TAGS = [
    *(
        f'<w:{tag} w:val="{value}"/>'
        for tag in ("gridSpan", "gridBefore")
        for value in (-1, 2, 10**9)
    ),
    *(
        "<w:vMerge/>",
        '<w:vertAlign w:val="superscript"/>',
        "<w:tc><w:p/></w:tc>",
        "<w:tr/>",
        "<w:br/>",
    ),
]
word_edits = st.lists(st.tuples(st.integers(0, 10**6), soup(WORD_TAGS, 2)), max_size=3)


def read_word(edits, folder):
    pieces = re.split("(?=<)", WORD_PARTS["word/document.xml"].decode())
    for at, text in edits:
        pieces.insert(4 + at % (len(pieces) - 4), text)
    with zipfile.ZipFile(path := folder / "table.docx", "w") as archive:
        for name, part in (
            WORD_PARTS | {"word/document.xml": "".join(pieces).encode("utf-8", "replace")}
        ).items():
            archive.writestr(name, re.sub(rb"<Relationship [^>]*tyles[^>]*>", b"", part))
    assert len(stantl.as_source(path).summary())


SAVED = [json.loads(path.read_text("utf-8")) for path in sorted(DATA.glob("saved/*.json"))]
values = st.recursive(
    st.sampled_from([None, True, 0, -1, 1, 2, 10**9, 10**400, 0.5, 1e308, float("nan"), "", "x"])
    | expressions,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("x"), inner),
    max_leaves=4,
)


@st.composite
def saved_files(draw):
    content = copy.deepcopy(draw(st.sampled_from(SAVED)))
    for _ in range(draw(st.integers(1, 2))):
        node = content
        while node:
            key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
            if isinstance(node[key], dict | list) and node[key] and draw(st.integers(0, 4)):
                node = node[key]
                continue
            if draw(st.integers(0, 4)):
                node[key] = draw(values)
            else:
                del node[key]
            break
    text = json.dumps(content)
    return text if draw(st.integers(0, 9)) else draw(edited([text], list('[]{}",:0\\')))


EQUATION_WORDS = [
    *'0 5 0.8 80% 1e999 nan - + × = ( ) [ ] { } " : , . null true x g S0( lp years at mean'.split(),
    *["\n", " ", "\nS0(1) = ", "\nLevels of g: ", "\nOffsets: ", "\nBaseline survival ", " and "],
]
EQUATIONS = [
    stantl.as_source(
        stantl.fit_source("y ~ scale(x) + g + rcs(z, 3) + offset(k)", ROWS)
        .equation()
        .replace("linear", "Cox", 1)
        .replace("mean = lp", ""),
        survival={1: 0.9, 5: 0.7},
        centre={"x": 2, "g": "a", "z": 0},
    ).equation(),
    "term,HR,SE\nx,1.5,0.1\nS0(1),0.9,\nMean linear predictor,1.2,\n",
    "1-year risk = 1 - 0.9^exp(0.4 × x - 0.2 × z - 1.2)\nBaseline survival at 1 and 5 years: 0.9, "
    "0.7",
]


def read_equation(text, _):
    source = stantl.as_source(text + "\n")
    assert repr(source) and stantl.as_source(source.equation()).coef.size
    assert len(source.predict(ROWS, times=1)) == len(ROWS)


SHEET_WORDS = [
    *FORMULA_WORDS,
    *"term level survival curve centre strata offset aliased family cox n Intercept in ;".split(),
    *["[1]", "\n", "\nterm,", "\nlevel,", "\ncentre,", ",0.5\n", "\t"],
]
SHEETS = [
    stantl.fit_source("y ~ scale(x) * g + rcs(z, 3) + offset(k)", ROWS).sheet().to_csv(index=False),
    "kind;term;value\nterm;x / 10;0,5\nterm;g == 'b';1\nsurvival;1;0,9\ncentre;x;2\n",
    "kind,term,value\nterm,x,1\nterm,,0\nstrata,b\ncurve,0 in '1',1\ncurve,2 in '1',0.5\n",
]
sheets = edited(SHEETS, SHEET_WORDS) | (expressions | calls).map(
    'kind,term,value\nterm,"{}",1'.format
)


def read_sheet(text, folder):
    source = stantl.as_source(text + "\n")
    assert repr(source) and len(source.sheet(ROWS, path=folder / "again.csv"))
    source.save(folder / "saved.json")
    assert len(stantl.load(folder / "saved.json").sheet())
    assert len(stantl.as_source(folder / "again.csv").predict(ROWS, scale="link")) == len(ROWS)


def read_saved(text, folder):
    (path := folder / "saved.json").write_bytes(text.encode("utf-8", "replace"))
    found = stantl.load(path)
    assert len(found.summary()) and repr(found)
    found.save(path)
    if isinstance(found, stantl.Fit):
        for use in (found.matches, found.weights, found.draws, lambda: stantl.as_source(found)):
            with contextlib.suppress(stantl.StantlError):
                use()
        assert len(found.predict(ROWS.assign(x0=1.0, x1=0.0, t=2.0))) == len(ROWS)
    else:
        formula = parse_formula("y ~ x + g", list(ROWS))
        assert align(formula, ROWS, get_family("gaussian"), as_sources(found), ()).sources


STAN_WORDS = [
    *"#include a.stan b.stan stantl_data.stan ../ / . /* */ // \" ' < > { } ; data".split(),
    *["\n", "\r", " ", "\0", "\n#include a.stan\n", "\n#include b.stan\n", "\n#include "],
]
stan_text = soup(STAN_WORDS) | edited([(ROOT / "vignettes/laplace.stan").read_text()], STAN_WORDS)


def read_stan(texts, folder):
    for name, text in zip("ab", texts, strict=True):
        (folder / f"{name}.stan").write_bytes(text.encode("utf-8", "replace"))
    program = load_program(folder / "a.stan", ("gaussian",))
    assert program.code.count("\n") == len(program.origins)
    assert all(map(program.mentions, program.data_names[:3]))
    assert program.mentions("p") or not program.uses_undeclared("p")
    assert "a.stan" in program.explain("Syntax error in 'string', line 3")


TARGETS = {
    "formulas": (formulas, read_formula),
    "names": (names, read_names),
    "tables": (tables, read_table),
    "labels": (st.lists(soup(LABEL_WORDS, 6), min_size=1, max_size=3), read_labels),
    "equations": (edited(EQUATIONS, EQUATION_WORDS), read_equation),
    "sheets": (sheets, read_sheet),
    "word": (word_edits, read_word),
    "saved": (saved_files(), read_saved),
    "stan": (st.tuples(stan_text, stan_text), read_stan),
}


def run(target, examples, seeded, around=contextlib.nullcontext):
    """Try inputs on a target, and count how they ended. Any other ending is raised."""
    strategy, read = TARGETS[target]
    endings = Counter()

    @settings(
        max_examples=examples,
        derandomize=seeded,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(strategy)
    def attempt(value):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), around():
            warnings.simplefilter("ignore")
            try:
                read(value, Path(folder))
                endings["read"] += 1
            except stantl.StantlError as error:
                assert len(str(error)) < 3000, "the message is too long to read"
                endings["refused"] += 1

    attempt()
    return endings


@contextlib.contextmanager
def within_bounds():
    def too_slow(*_):
        pytest.fail(f"one input took over {SECONDS} s of processor time")

    signal.signal(signal.SIGPROF, too_slow)
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    assert peak_megabytes() < MEGABYTES


def peak_megabytes():
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // unit


def main():
    parser = argparse.ArgumentParser(description="Fuzz stantl's parsers with new random inputs.")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS))
    args = parser.parse_args()
    totals = {target: Counter() for target in args.only}
    end = time.monotonic() + 60 * args.minutes
    while time.monotonic() < end:
        for target, total in totals.items():
            total += run(target, 500, seeded=False, around=within_bounds)
    for target, total in totals.items():
        print(f"{target}: {total['read']:,} read, {total['refused']:,} refused")
    print(f"No other ending. Peak memory {peak_megabytes()} MB.")


if __name__ == "__main__":
    main()
