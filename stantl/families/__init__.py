"""The response families. Each has a module here that defines FAMILY, and a folder in stan/."""

import re
from importlib import import_module

from stantl import checks
from stantl.errors import InputError
from stantl.families.base import Family

_MODULES = (
    "gaussian",
    "student_t",
    "bernoulli",
    "binomial",
    "poisson",
    "negative_binomial",
    "cox",
    "fine_gray",
)
FAMILIES: dict[str, Family] = {
    name: import_module(f"{__name__}.{name}").FAMILY for name in _MODULES
}


def get_family(name: str) -> Family:
    """The family of that name, or an error that lists the names."""
    checks.one_of(name, FAMILIES, "family")
    return FAMILIES[name]


def suits(source: str | None, family: str) -> bool:
    """Whether a source of the family ``source`` can serve a fit of ``family``. None suits all."""
    return source is None or FAMILIES[source].effects == FAMILIES[family].effects


def check_ratios(family: str | None, response: str | None) -> None:
    """Refuse to exponentiate coefficients that are known not to be logs of ratios."""
    if family is None or FAMILIES[family].effects.endswith("ratios"):
        return
    if not (FAMILIES[family].has_sigma and re.match(r"(np\.)?log\([^,]*\)$", response or "")):
        raise InputError(
            "exponentiate=True gives odds, rate or hazard ratios, but these coefficients are "
            f"{FAMILIES[family].effects}. It suits a linear model only if the response is written "
            "log(y)."
        )


def check_cause(family: Family, cause: object) -> None:
    """Refuse to fit a family that needs ``cause=`` without it, or one that has no times with it."""
    if family.has_causes and cause is None:
        raise InputError(f"family={family.name!r} needs cause=, the status's event of interest.")
    if cause is not None and not family.has_baseline:
        raise InputError(
            f"cause= cannot be fitted with family={family.name!r}. For a model of each cause's "
            "hazard pass family='cox', and for one of the cumulative incidence family='fine_gray'."
        )
