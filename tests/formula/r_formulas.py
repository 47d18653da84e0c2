"""A seeded generator of R-style formulas, and the comparison with R's own design matrices.

``python -m tests.formula.r_formulas`` needs R, and rewrites the answers that the tests read. With
``--seed N`` it tries other formulas, prints how they fared, and writes nothing.
"""

import argparse
import json
import random
import re
import subprocess
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import stantl
from stantl.errors import collect_warnings
from tests.helpers import DATA, aligned, source_predictions

FOLDER = DATA / "r"
ANSWERS = FOLDER / "model_matrices.jsonl"
ROWS = pd.read_csv(FOLDER / "model_matrix_rows.csv")
# The same two vectors as in the R script. Products with them stand for whole columns.
U, V = np.sin(np.arange(1, len(ROWS) + 1) ** 2), np.cos(np.arange(1, len(ROWS) + 1) ** 3)

# Each <symbol> becomes one of its choices, which ; separates. A repeated choice is likelier.
GRAMMAR = {
    symbol: [choice.strip() for choice in choices.split(";")]
    for symbol, choices in re.findall(
        r"(?m)^(\w+) =(.*(?:\n .*)*)", (FOLDER / "formula_grammar.txt").read_text()
    )
}


def written(symbol, rng):
    """A random text for one of the grammar's symbols."""
    return re.sub(r"<([a-z]+)>", lambda found: written(found[1], rng), rng.choice(GRAMMAR[symbol]))


def asked_of_r(seed, count):
    """R's answers for ``count`` formulas that it takes, and that have at most 30 columns."""
    rng = random.Random(seed)
    formulas = dict.fromkeys("y ~ " + written("formula", rng) for _ in range(3 * count))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "formulas.txt")).write_text("\n".join(formulas) + "\n")
        command = ["Rscript", "model_matrices.R", path]
        done = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True, check=True)
    return done.stdout.splitlines()[:count]


def span(x):
    """The rank of some columns, and a number that only the space which they span decides."""
    left, values, _ = np.linalg.svd(x / (np.linalg.norm(x, axis=0) + 1e-300), full_matrices=False)
    basis = left[:, values > 1e-9]
    return basis.shape[1], (U @ basis) @ (V @ basis)


def design_verdict(answer):
    """How the design of a formula compares with R's. A refusal comes with its message.

    Where R's columns are linearly dependent, stantl may have fewer, with the same span.
    """
    try:
        with collect_warnings():
            rows = aligned(answer["formula"], ROWS, None).rows
            design, x, offset = rows.design, rows.x, rows.offset
    except stantl.StantlError as error:
        return "refused", str(error)
    if not np.isclose(U @ offset, answer["offset"]):
        return "wrong", "another offset"
    ours, theirs = np.sort(U @ x), np.sort(answer["columns"])
    if len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-7, atol=1e-7):
        return "same columns", ""
    rank, number = span(x)
    if answer["rank"] == rank < len(theirs) and np.isclose(number, answer["span"], atol=1e-5):
        return "same span", ""
    return "wrong", f"{design.names} for {answer['names']}"


def source_verdict(answer):
    """Whether a source whose terms have the names that R printed predicts as R would."""
    names = answer["names"]
    coef = np.cos(np.arange(len(names))) / (1 + np.abs(answer["columns"]))
    try:
        with collect_warnings():
            source = stantl.Source(pd.Series(coef, names), family="gaussian")
            found = [U @ source.predict(ROWS.drop(columns="y"), scale="link")["estimate"]]
            with suppress(stantl.StantlError):
                found.append(U @ source_predictions("y ~ source()", ROWS, source))
    except stantl.StantlError as error:
        return "refused", str(error)
    right = np.allclose(found, coef @ answer["columns"], atol=1e-6)
    return ("same predictions", "") if right else ("wrong", str(names))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, help="try these formulas, and write nothing")
    parser.add_argument("--count", type=int, default=600)
    options = parser.parse_args()
    lines = asked_of_r(options.seed or 0, options.count)
    if options.seed is None:
        ANSWERS.write_text("\n".join(lines) + "\n", encoding="utf-8")
    for verdict in (design_verdict, source_verdict):
        counts = Counter()
        for answer in map(json.loads, lines):
            kind, detail = verdict(answer)
            counts[kind] += 1
            if detail:
                print(f"{verdict.__name__} {kind}: {answer['formula']}: {detail}")
        print(verdict.__name__, dict(counts))


if __name__ == "__main__":
    main()
