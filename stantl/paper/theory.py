"""Numerical checks of the paper's Lemma 1 and Theorem 2."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stantl import checks
from stantl.api.fit import result_of
from stantl.api.fit_means import fit_means
from stantl.api.source import Source
from stantl.paper import designs
from stantl.priors import Horseshoe


def check_theory(
    p: Sequence[int] = (100, 1000, 10_000, 100_000), *, replicates: int = 200, seed: int = 0
) -> pd.DataFrame:
    """The cross term and the risk of the two-stage horseshoe, in the setting of the theorem.

    That is the sparse design with n₂ = 1, n₁ = ⌈p^1.2⌉ and τ = q/p. Signals are either the
    design's N(5, 1), or all at the theorem's threshold √(2σₙ² log(p/q)).

    Returns
    -------
    DataFrame
        ``signal, p, q``; ``cross_term``, which is E[(Ȳ₁ − β₁)ᵀ(δ̂ − δ)], and its ``cross_se``;
        the summed squared error ``risk`` and its ``risk_se``; ``bound``, which is
        σₙ² q log(p/q); and ``ratio``, the risk over the bound.

    Examples
    --------
    >>> check_theory([100], replicates=5)["signal"].tolist()
    ['N(5, 1)', 'threshold']
    """
    replicates, rows = checks.whole(replicates, "replicates", 2), []
    for signal in ("N(5, 1)", "threshold"):
        for size in (checks.whole(value, "p", 10) for value in p):
            q, n1 = designs.changed_count(size), designs.source_size(size, 0.2)
            each = (1 + 1 / n1) * np.log(size / q)
            rng, runs = np.random.default_rng([seed, size]), []
            for _ in range(replicates):
                change = designs.sparse_change(size, rng)
                if signal == "threshold":
                    change = np.sqrt(2 * each) * (change != 0)
                runs.append(_one_run(designs.draw(change, n1, 1, rng), q / size))
            (cross, risk), errors = (
                np.mean(runs, axis=0),
                np.std(runs, axis=0, ddof=1) / replicates**0.5,
            )
            rows.append(
                (signal, size, q, cross, errors[0], risk, errors[1], q * each, risk / q / each)
            )
    columns = ["signal", "p", "q", "cross_term", "cross_se", "risk", "risk_se", "bound", "ratio"]
    return pd.DataFrame(rows, columns=columns)


def _one_run(sample: designs.Sample, tau: float) -> tuple[float, float]:
    """Return one data set's cross term and summed squared error under the two-stage horseshoe.

    The cross term is averaged with that of the data set whose source error is flipped, which is
    equally likely. That cancels most of the noise.
    """
    error, changes = sample.source - sample.source_truth, []
    for means in (sample.source, sample.source - 2 * error):
        source = Source.from_means(means, n=sample.n1, sigma=1)
        fit = fit_means(sample.target, source, n=1, prior=Horseshoe(tau=tau), method="exact")
        changes.append(result_of(fit).posterior.moments["delta"])
    risk = np.sum((sample.source + changes[0] - sample.target_truth) ** 2)
    return error @ (changes[0] - changes[1]) / 2, risk
