"""Priors on the change: each is a Stan file and the data that it takes."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias

from stantl import checks
from stantl.engines.program import STAN_DIR, Program, load_program
from stantl.errors import InputError
from stantl.families import FAMILIES
from stantl.models.prior_scales import Scales

NAMES = ("horseshoe", "pcp", "horseshoe_plus", "r2d2", "dirichlet_laplace")
# A typical change in a log odds, rate or hazard ratio, per sd of its column: about 5%.
RATIO_SCALE = 0.05


@dataclass(frozen=True)
class Horseshoe:
    """The horseshoe prior, for a change in few terms.

    Parameters
    ----------
    tau : float, optional
        A fixed global scale, in the paper's units: δⱼ has sd τ λⱼ times the standard error
        of one term. By default τ is half-Cauchy, with scale 1; in a regression with a slab
        and over 5 terms, with scale 5/p. With a slab, a logistic, count or Cox fit from a source
        narrows that until a typical ratio changes by about 5% per sd.
    slab : float, None or "auto"
        The scale, in units of σ, of a Student t slab that reins in very large changes.
        None gives the paper's plain horseshoe. "auto" is 1 in regression and None for means.
    slope : bool or "auto"
        Learn one factor on all the source's slopes, for a source that is too strong or too weak
        throughout. "auto" does so in regression, when there is a slab.

    Examples
    --------
    >>> plain = Horseshoe(slab=None)
    """

    tau: float | None = None
    slab: float | Literal["auto"] | None = "auto"
    slope: bool | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.slope, bool) and self.slope != "auto":
            raise InputError(f"slope must be True, False or 'auto', not {self.slope!r}.")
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
class Prior:
    """A prior made ready for one likelihood. It states its ``needs``, among these:

    "support"      the rows behind each column, which take a pass over the data
    "rotated"      the likelihood's singular basis, in which it integrates δ out
    "tau_guess"    a start for a τ that is in the response's units
    "learn_slope"  the source's estimates, as one more direction of change
    "centring"     what least squares foresees of the change, to tune the sampler
    "delta"        its draws of δ to be kept, where they could be made afterwards
    """

    name: str
    program: Program
    settings: Horseshoe | PCP | None
    slab: float
    needs: frozenset[str]

    @property
    def shipped(self) -> "str | Horseshoe | PCP | None":
        """What `resolve_prior` takes to find it again; None for a user's file."""
        is_users = self.program.path.stem == self.name
        return None if is_users else self.settings or self.name

    @property
    def is_regularised(self) -> bool:
        """Whether it is the shipped horseshoe with a slab, which is tighter for log ratios."""
        return isinstance(self.settings, Horseshoe) and bool(self.slab)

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
        tau_factor = min(1, RATIO_SCALE * math.sqrt(scales.weight)) if scales.weight else 1.0
        return {
            "tau_fixed": fixed / self.tau_unit(scales),
            "tau_factor": tau_factor,
            "slab": self.slab,
            "rate": pcp.rate or -math.log(pcp.alpha) / pcp_distance(upper**2 / variance),
            "source_variance": variance,
            "tau_guess": min(scales.change / scales.sigma, upper),
        }

    def tau_unit(self, scales: Scales) -> float:
        """What Stan's ``tau`` is a multiple of: the PCP's is in the response's units."""
        return scales.sigma if "tau_guess" in self.needs else 1.0


def pcp_distance(t: float) -> float:
    """The paper's d = √(t − log(1 + t)), by its series where that would cancel."""
    return t * math.sqrt(0.5 - t / 3 + t * t / 4) if t < 1e-4 else math.sqrt(t - math.log1p(t))


def resolve_prior(prior: PriorLike, likelihood: str, includes: str = "") -> Prior:
    """Find the program of ``prior`` for a family, or for ``"means"``.

    ``includes`` is a folder of stan/ that comes before the family's, such as "groups".
    """
    family, kind, first = FAMILIES.get(likelihood), "", includes
    folders = family.folders if family else ("means",)
    if family is not None:
        kind = "_regression" if family.conjugate and not includes else "_glm"
        first = f"gaussian_{includes}" if family.conjugate else includes

    def program_at(path: Path, *tuned: str) -> Program:
        return load_program(path, (*[first] * bool(first), *tuned, *folders))

    def shipped(name: str) -> Program:
        # Faster forms of the same includes. A user's file may rely on the data of the plain ones.
        return program_at(STAN_DIR / f"{name}.stan", f"tuned/{likelihood}")

    slab = float(family is not None)
    if isinstance(prior, str):
        prior = {"horseshoe": Horseshoe(), "pcp": PCP()}.get(prior, prior)  # type: ignore[assignment]
    if isinstance(prior, Horseshoe):
        slab = slab if prior.slab == "auto" else float(prior.slab or 0)
        if prior.slope is True and family is None:
            raise InputError("Horseshoe(slope=True) is for regression; means have no slopes.")
        slope = bool(slab and family) if prior.slope == "auto" else prior.slope
        needs = frozenset(["support"] * bool(slab) + ["learn_slope"] * slope + ["centring"])
        program = replace(shipped(f"horseshoe_delta{kind}"), optimise=kind == "_regression")
        return Prior("horseshoe", program, prior, slab, needs)
    if isinstance(prior, PCP):
        needs = frozenset(["tau_guess", "rotated"])
        return Prior("pcp", shipped(f"pcp_delta{kind}"), prior, slab, needs)
    if isinstance(prior, str) and prior in NAMES:
        return Prior(prior, shipped(f"{prior}_delta"), None, slab, frozenset())
    if not (isinstance(prior, str | os.PathLike) and str(prior).lower().endswith(".stan")):
        raise InputError(
            f"prior={prior!r} is not known. Choose from {', '.join(map(repr, NAMES))}, "
            "Horseshoe(), PCP(), or the path of a .stan file."
        )
    # A user's file has no other way to state its needs than to name them.
    program = program_at(Path(prior).expanduser())
    if includes == "groups" and not program.mentions("stantl_sd"):
        raise InputError(
            f"'{program.path}' writes its own likelihood, so it cannot get the random intercept of "
            "(1 | g). Let it take the likelihood from '#include stantl_likelihood.stan'."
        )
    needs = frozenset(filter(program.mentions, ("support", "rotated", "tau_guess", "delta")))
    needs |= {"learn_slope", "centring"} & set(program.data_names)
    return Prior(program.path.stem, program, None, slab, needs)
