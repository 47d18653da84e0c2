"""Priors on the change: each is a Stan file and the data that it takes."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias

from stantl import checks, prior_files
from stantl.engines.program import STAN_DIR, Program, load_program
from stantl.errors import InputError
from stantl.families import FAMILIES, Family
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
        The paper's λ, the rate of the exponential prior on the distance from no change. A larger
        rate shrinks more. It needs a source with standard errors or a covariance.
    upper, alpha : float
        Choose λ so that P(τ > upper) = alpha. ``upper`` is in the units of ``tau``.
    slope : bool
        Also learn one factor on all the source's slopes, as the horseshoe does. It suits a
        network's last layer, above all an overconfident one. False is the paper's prior.

    Examples
    --------
    >>> prior = PCP(upper=0.5, alpha=0.05)
    """

    tau: float | None = None
    rate: float | None = None
    upper: float | None = None
    alpha: float = 0.05
    slope: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.slope, bool):
            raise InputError(f"slope must be True or False, not {self.slope!r}.")
        names = ("tau", "rate", "upper")
        given = [n for n in names if checks.optional_positive(getattr(self, n), n) is not None]
        checks.positive(self.alpha, "alpha", below=1)
        if len(given) > 1:
            raise InputError(f"PCP takes only one of tau, rate and upper, not {given}.")


PriorLike: TypeAlias = str | os.PathLike[str] | Horseshoe | PCP


@dataclass(frozen=True)
class Prior:
    """A prior's Stan program for one likelihood. Shipped files and users' are treated alike.

    ``needs`` says what the program is to be given. A file declares three needs in a comment:

    "ratio_scale"  the tighter scale for changes in log ratios
    "shortcuts"    faster forms of the likelihood, with the same posterior
    "optimise"     stanc's --O1

    Its code shows the others, by using their names:

    "support"      the rows behind each column, which take a pass over the data
    "rotated"      the likelihood's singular basis, in which it integrates δ out
    "tau_guess"    a start for a τ that is in the response's units
    "learn_slope"  the source's estimates, as one more direction of change
    "centring"     what least squares foresees of the change, to tune the sampler
    "principal_axes"  the likelihood's own axes, along which ``information`` is then given
    "delta"        its draws of δ to be kept, where they could be made afterwards
    """

    name: str
    program: Program
    settings: Horseshoe | PCP | None
    slab: float
    needs: frozenset[str]
    is_shipped: bool  # so a saved fit, which holds no code, can find it again by its name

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
        slab = self.slab
        if (head := scales.head) and "ratio_scale" in self.needs:
            # By default about five terms change, by a standard error. In a head all of them may.
            tau_factor = max(head.in_standard_errors * max(head.units / 5, 1), 1)
            slab *= max(2 * head.size, 1) if getattr(self.settings, "slab", "auto") == "auto" else 1
        return {
            "tau_fixed": fixed / self.tau_unit(scales),
            "tau_factor": tau_factor,
            "slab": slab,
            "rate": pcp.rate or -math.log(pcp.alpha) / pcp_distance(upper**2 / variance),
            "source_variance": variance,
            "tau_guess": min(scales.change / scales.sigma, upper),
        }

    def weighted(self, family: Family) -> "Prior":
        """Return the prior with a likelihood that takes sampling weights.

        A Gaussian program needs no other, since its data are summaries that hold the weights.
        """
        if family.conjugate:
            return self
        program = self.program.reassembled(f"weighted/{family.folders[0]}", "weighted")
        if not program.uses("stantl_w"):
            raise InputError(
                f"'{program.path}' writes its own likelihood, so it cannot take weights=. Let it "
                "take the likelihood from '#include stantl_likelihood.stan'."
            )
        return replace(self, program=program)

    def tau_unit(self, scales: Scales) -> float:
        """What Stan's ``tau`` is a multiple of: the PCP's is in the response's units."""
        return scales.sigma if "tau_guess" in self.needs else 1.0


def pcp_distance(t: float) -> float:
    """The paper's d = √(t − log(1 + t)), by its series where that would cancel."""
    return t * math.sqrt(0.5 - t / 3 + t * t / 4) if t < 1e-4 else math.sqrt(t - math.log1p(t))


def resolve_prior(prior: PriorLike, likelihood: str, grouped: bool = False) -> Prior:
    """Load the program of ``prior`` for a family or for ``"means"``, and find what it needs.

    ``grouped`` says that the formula has a random intercept.
    """
    family, kind = FAMILIES.get(likelihood), ""
    groups = ["gaussian_groups" if family and family.conjugate else "groups"] * grouped
    folders = family.folders if family else ("means",)
    if family is not None:
        kind = "_regression" if family.conjugate and not grouped else "_glm"
    name, path, settings = _chosen(prior, kind)
    program = load_program(path, (*groups, *folders))
    if grouped and not program.mentions("stantl_sd"):
        raise InputError(
            f"'{path}' writes its own likelihood, so it cannot get the random intercept of "
            "(1 | g). Let it take the likelihood from '#include stantl_likelihood.stan'."
        )
    prior_files.report_unused_edits(program)
    needs, slab = prior_files.needs_of(program), float(family is not None)
    if "shortcuts" in needs and (STAN_DIR / (faster := f"shortcuts/{folders[0]}")).is_dir():
        program = load_program(path, (*groups, faster, *folders))
    if isinstance(settings, Horseshoe):
        slab = slab if settings.slab == "auto" else float(settings.slab or 0)
        if not slab:
            needs -= {"support", "ratio_scale"}
        if not (slab if settings.slope == "auto" else settings.slope):
            needs -= {"learn_slope"}
    program = replace(program, optimise="optimise" in needs)
    return Prior(name or path.stem, program, settings, slab, needs, is_shipped=bool(name))


def _chosen(prior: PriorLike, kind: str) -> tuple[str, Path, Horseshoe | PCP | None]:
    """The name, file and settings of ``prior=``. A user's file has no name and no settings."""
    settings = (
        {"horseshoe": Horseshoe(), "pcp": PCP()}.get(prior) if isinstance(prior, str) else prior
    )
    if isinstance(settings, Horseshoe | PCP):
        if settings.slope is True and not kind:
            asked = f"{type(settings).__name__}(slope=True)"
            raise InputError(f"{asked} is for regression; means have no slopes.")
        name = "pcp" if isinstance(settings, PCP) else "horseshoe"
        stem = "pcp_slope" if name == "pcp" and settings.slope else name
        return name, STAN_DIR / f"{stem}_delta{kind}.stan", settings
    if isinstance(prior, str) and prior in NAMES:
        return prior, STAN_DIR / f"{prior}_delta.stan", None
    if isinstance(prior, str | os.PathLike) and str(prior).lower().endswith(".stan"):
        return "", Path(prior).expanduser(), None
    raise InputError(
        f"prior={prior!r} is not known. Choose from {', '.join(map(repr, NAMES))}, "
        "Horseshoe(), PCP(), or the path of a .stan file."
    )
