"""Stan programs: finding them, and flattening their includes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from stantl.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds stan/ inside the package; a checkout holds it beside the package.
STAN_DIR = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"

_INCLUDE = re.compile(r"""\s*#include\s+(?:"([^"]+)"|'([^']+)'|<([^>]+)>|(\S+))\s*$""")
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)


@dataclass(frozen=True)
class Program:
    """A Stan program without includes or comments, and the file and line of each of its lines."""

    path: Path
    code: str
    origins: tuple[tuple[Path, int], ...]

    def mentions(self, name: str) -> bool:
        """Whether the code has the identifier ``name``."""
        return re.search(rf"\b{name}\b", self.code) is not None

    def explain(self, message: str) -> str:
        """Stan's message, with places in the flattened code given as the user's file and line."""

        def place(match: re.Match[str]) -> str:
            path, line = self.origins[min(max(int(match[1]), 1), len(self.origins)) - 1]
            return f"in '{path}', line {line}"

        message = re.sub(r"in '[^'\n]*', line (\d+)", place, message)
        # The excerpt's own line numbers count flattened lines, which would mislead.
        return re.sub(r"(?m)^ *\d+:(?=  |$)", lambda m: " " * len(m[0]), message).strip()


def load_program(path: Path, folders: tuple[str, ...]) -> Program:
    """Read a program. Includes are sought beside it, then in ``folders`` of stan/, then there."""
    search = [path.parent, *(STAN_DIR / folder for folder in folders), STAN_DIR]
    lines = list(_flatten(path, search, ()))
    code = "\n".join(text for text, _ in lines) + "\n"
    return Program(path, code, tuple(origin for _, origin in lines))


def _flatten(
    path: Path, search: list[Path], parents: tuple[Path, ...]
) -> Iterator[tuple[str, tuple[Path, int]]]:
    if path.resolve() in parents:
        raise InputError(f"The Stan file '{path}' includes itself.")
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the Stan file '{path}': {error.strerror}.") from None
    # Only comments may hold more than ASCII, so any 8-bit encoding reads the same.
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    text = re.sub(r"\r\n?", "\n", text)
    text = _COMMENT.sub(lambda m: m[1] or " " + "\n" * m[0].count("\n"), text)
    for number, line in enumerate(text.split("\n"), 1):
        if match := _INCLUDE.match(line):
            name = next(group for group in match.groups() if group)
            found = [f / name for f in [*search, path.parent] if (f / name).is_file()]
            if not found:
                raise InputError(f"'{path}', line {number}: cannot find the include '{name}'.")
            yield from _flatten(found[0], search, (*parents, path.resolve()))
        elif line.strip():
            yield line.rstrip(), (path, number)
