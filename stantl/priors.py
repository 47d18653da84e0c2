"""Priors on the change: each is a Stan file and the data that it takes."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from stantl import checks
from stantl.engines.program import STAN_DIR, Program, load_program
from stantl.errors import InputError
from stantl.families import FAMILIES

NAMES = ("horseshoe", "pcp", "horseshoe_plus", "r2d2", "dirichlet_laplace")


@dataclass(frozen=True)
class Horseshoe:
    """The horseshoe prior, for a change in few terms.

    Parameters
    ----------
    tau : float, optional
        A fixed global scale, in the paper's units: δⱼ has sd τ λⱼ times the standard error
        of one term. By default τ is half-Cauchy, with scale 1; in a regression with a slab
        and over 5 terms, with scale 5/p.
    slab : float, None or "auto"
        The scale, in units of σ, of a Student t slab that reins in very large changes.
        None gives the paper's plain horseshoe. "auto" is 1 in regression and None for means.

    Examples
    --------
    >>> plain = Horseshoe(slab=None)
    """

    tau: float | None = None
    slab: float | Literal["auto"] | None = "auto"

    def __post_init__(self) -> None:
        checks.optional_positive(self.tau, "tau")
        if self.slab != "auto":
            checks.optional_positive(self.slab, "slab")


@dataclass(frozen=True)
class PCP:
    """The penalised-complexity prior δ ~ N(0, τ²I), for small changes in many terms.

    Give at most one of ``tau``, ``rate`` and ``upper``. With none, ``upper`` is set so that
    the change could be three times as large as all that the source leaves unexplained.

    Parameters
    ----------
    tau : float, optional
        A fixed sd of δ, in δ's units (per scaled column, unless ``standardize=False``).
    rate : float, optional
        The paper's λ.
    upper, alpha : float
        Choose λ so that P(τ > upper) = alpha.

    Examples
    --------
    >>> prior = PCP(upper=0.5, alpha=0.05)
    """

    tau: float | None = None
    rate: float | None = None
    upper: float | None = None
    alpha: float = 0.05

    def __post_init__(self) -> None:
        names = ("tau", "rate", "upper")
        given = [n for n in names if checks.optional_positive(getattr(self, n), n) is not None]
        checks.positive(self.alpha, "alpha", below=1)
        if len(given) > 1:
            raise InputError(f"PCP takes only one of tau, rate and upper, not {given}.")


PriorLike: TypeAlias = str | os.PathLike[str] | Horseshoe | PCP


@dataclass(frozen=True)
class Scales:
    """What a prior's settings are measured against, in the response's units."""

    sigma: float  # known or pilot; Stan sees the response divided by it
    source_variance: float  # a typical source coefficient's variance over σ²
    spread: float  # the sd of δ that would account for all of the source's residual
    change: float  # a pilot estimate of that sd


@dataclass(frozen=True)
class Prior:
    """A prior made ready for one likelihood."""

    name: str
    program: Program
    settings: Horseshoe | PCP | None
    slab: float

    def data(self, scales: Scales) -> dict[str, float]:
        """The prior's Stan data. A user's file gets the defaults of both built-in priors."""
        pcp = self.settings if isinstance(self.settings, PCP) else PCP()
        if pcp.rate is not None and scales.source_variance == 0:
            raise InputError(
                "PCP(rate=) is relative to the source's uncertainty, and this source has none. "
                "Give upper= instead."
            )
        upper = (pcp.upper or 3 * scales.spread) / scales.sigma
        # As the source's variance goes to zero the prior tends to an exponential on τ, and a
        # tiny floor is that limit to within rounding.
        variance = scales.source_variance or 1e-14 * upper**2
        fixed = getattr(self.settings, "tau", None) or 0.0
        return {
            "tau_fixed": fixed / self.tau_unit(scales),
            "slab": self.slab,
            "rate": pcp.rate or -math.log(pcp.alpha) / pcp_distance(upper**2 / variance),
            "source_variance": variance,
            "tau_guess": min(scales.change / scales.sigma, upper),
        }

    def tau_unit(self, scales: Scales) -> float:
        """What Stan's ``tau`` is a multiple of: the PCP's is in the response's units."""
        return scales.sigma if self.program.mentions("tau_guess") else 1.0


def pcp_distance(t: float) -> float:
    """The paper's d = √(t − log(1 + t)), by its series where that would cancel."""
    return t * math.sqrt(0.5 - t / 3 + t * t / 4) if t < 1e-4 else math.sqrt(t - math.log1p(t))


def resolve_prior(prior: PriorLike, likelihood: str) -> Prior:
    """Find the program of ``prior`` for a family, or for ``"means"``."""
    if isinstance(prior, str):
        prior = {"horseshoe": Horseshoe(), "pcp": PCP()}.get(prior, prior)  # type: ignore[assignment]
    means = likelihood == "means"
    settings = prior if isinstance(prior, Horseshoe | PCP) else None
    if settings is not None:
        name = "pcp" if isinstance(prior, PCP) else "horseshoe"
        glm = name == "pcp" and likelihood != "gaussian"
        path = STAN_DIR / f"{name}_delta{'' if means else '_glm' if glm else '_regression'}.stan"
    elif isinstance(prior, str) and prior in NAMES:
        name, path = prior, STAN_DIR / f"{prior}_delta.stan"
    elif isinstance(prior, str | os.PathLike) and str(prior).lower().endswith(".stan"):
        path = Path(prior).expanduser()
        name = path.stem
    else:
        raise InputError(
            f"prior={prior!r} is not known. Choose from {', '.join(map(repr, NAMES))}, "
            "Horseshoe(), PCP(), or the path of a .stan file."
        )
    program = load_program(path, ("means",) if means else FAMILIES[likelihood].folders)
    slab = getattr(settings, "slab", "auto")
    return Prior(name, program, settings, float(not means) if slab == "auto" else float(slab or 0))
