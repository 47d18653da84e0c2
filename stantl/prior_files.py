"""What a prior's Stan file needs, and the slips in one that Stan itself would accept."""

import re
from pathlib import Path

from stantl.engines.program import STAN_DIR, Program, read_text
from stantl.errors import InputError, listing, warn

_DECLARABLE = ("ratio_scale", "shortcuts", "optimise")
_INCLUDES = [f"stantl_{part}.stan" for part in ("data", "parameters", "delta", "likelihood")]
# What those declare only for the exact likelihood in its plain form.
_OF_THE_ROWS = re.compile(
    r"\b(stantl_\w+|latent(_mean|_slope|_sd)?|baseline|[kXy])\b|\btarget\s*\("
)
_MISSPELT = re.compile(
    rf"(?im)^[ \t]*//[ \t]*(?!@stantl\b)(@\w+|stantl):? +({'|'.join(_DECLARABLE)})\b"
)
_RESPONSES = ("y", "u", "z", "rotated")  # as each kind of model names its data


def needs_of(program: Program) -> frozenset[str]:
    """Return what a program declares that it needs, and what its code shows. See `Prior`."""
    if slip := next(filter(None, map(_MISSPELT.search, program.texts.values())), None):
        raise InputError(f"In '{program.path}', write '// @stantl:' in place of {slip[1]!r}.")
    if unknown := sorted(program.declared - set(_DECLARABLE)):
        raise InputError(
            f"'{program.path}' declares {listing(unknown)} after '// @stantl:', which is not "
            f"known. It may declare {listing(_DECLARABLE)}."
        )
    needs = program.declared | set(filter(program.mentions, ("rotated", "tau_guess", "delta")))
    needs |= {"learn_slope", "centring", "principal_axes"} & set(program.data_names)
    needs |= set(filter(program.uses, ["support"]))
    return needs if "shortcuts" in needs and _allows_shortcuts(program) else needs - {"shortcuts"}


def own_part(program: Program) -> Program:
    """Return the program without its four includes, which leaves what is the same in any family."""
    return program.reassembled(without=_INCLUDES)


def _allows_shortcuts(program: Program) -> bool:
    """Whether the program means the same if its four includes are replaced by faster ones.

    It does not if it has its own version of one, if its own code touches the rows, or if the
    likelihood could count more or less than once.
    """
    files = (program.included.get(name, STAN_DIR / name) for name in _INCLUDES)
    own_code = own_part(program).code
    before, *after = own_code.split("#stantl_likelihood.stan")
    is_nested = before.count("{") - before.count("}") > 1 or before.rstrip().endswith(")")
    return (
        all(STAN_DIR in file.parents for file in files)
        and not _OF_THE_ROWS.search(re.sub(r"(?m)^#.*", "", own_code))
        and len(after) < 2
        and not is_nested
    )


def check_likelihood(program: Program) -> None:
    """Refuse a program that declares the response as data, and never uses it."""
    declared = [name for name in _RESPONSES if name in program.data_names]
    if declared and not any(map(program.uses, declared)):
        raise InputError(
            f"'{program.path}' never uses the response, so it has no likelihood. End its model "
            "block with '#include stantl_likelihood.stan'."
        )


def report_unused_edits(program: Program) -> None:
    """Warn of an edited copy of an include that lies beside the program, but is not used."""
    if (folder := program.path.parent) == STAN_DIR:
        return
    for name, used in program.included.items():
        copies = (
            (folder / name, folder / used.relative_to(STAN_DIR)) if STAN_DIR in used.parents else ()
        )
        for copy in dict.fromkeys(copies):
            if copy not in program.texts and _is_edited(copy, program.texts[used]):
                warn(
                    f"'{copy}' differs from stantl's own, but '{program.path}' does not use it. "
                    "Only an include that your file names is sought beside it. Put the change in "
                    "your file, or in a stantl_likelihood.stan beside it."
                )


def _is_edited(copy: Path, original: str) -> bool:
    """Whether ``copy`` is a part of a Stan program, and not a whole one, unlike ``original``."""
    try:
        text = read_text(copy)
    except InputError:
        return False
    return text.split() != original.split() and not re.search(r"\bmodel\s*\{", text)
