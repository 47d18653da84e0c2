"""Reproduce Tables 1 to 5 of Abba, Williams and Reich, and check Lemma 1 and Theorem 2."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from stantl.engines.base import usable_cores
from stantl.errors import StantlError
from stantl.paper import check_theory, simulate_tables
from stantl.paper.tables import TABLES


def main() -> None:
    """Print the tables, and write them as CSV if asked."""
    parser = argparse.ArgumentParser(prog="python -m stantl.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 replicates instead of 1,000")
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--tables", type=int, nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a folder for tables.csv and theory.csv")
    args = parser.parse_args()
    replicates = args.replicates or (20 if args.quick else 1000)
    # The workers fill the cores already, so their linear algebra should not start threads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    try:
        if args.out:
            args.out.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
            cells = simulate_tables(
                args.tables, replicates=replicates, seed=args.seed, executor=pool
            )
    except (StantlError, OSError, ValueError) as error:
        parser.error(str(error))
    if args.out:
        cells.to_csv(args.out / "tables.csv", index=False)
    for number, table in cells.groupby("table"):
        wide = table.pivot_table("mse", ["n2", "p"], ["first_stage", "method"], sort=False)
        wide["largest se"] = table.groupby(["n2", "p"])["mc_se"].max()
        print(
            f"Table {number}: mean squared error\n{wide.to_string(float_format='{:.3g}'.format)}\n"
        )
    theory = check_theory(replicates=min(replicates, 200), seed=args.seed)
    if args.out:
        theory.to_csv(args.out / "theory.csv", index=False)
    print(f"Lemma 1 and Theorem 2\n{theory.to_string(index=False, float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    main()
