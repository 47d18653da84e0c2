"""Stan programs: finding them, and flattening their includes."""

import hashlib
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from stantl.checks import MAX_NESTING, MAX_STAN_CHARACTERS, within_limit
from stantl.errors import InputError, clipped

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds stan/ inside the package; a checkout holds it beside the package.
STAN_DIR = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"

_INCLUDE = re.compile(r"""#include\s+(?:"([^"]+)"|'([^']+)'|<([^>]+)>|(\S+))""")
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|(\Z))', re.DOTALL)
_DECLARATION = re.compile(r"(?im)^(.*?)(?<![\w.])@stantl\b:?(.*)")
_PLACE = re.compile(r"in '[^'\n]*', line (\d+)")
Place = tuple[Path, int]


@dataclass(frozen=True)
class Program:
    """A Stan program without includes or comments, and the file and line of each of its lines."""

    path: Path
    code: str
    origins: tuple[Place, ...]
    own_lines: tuple[int, ...] = ()  # for each line, the line of ``path`` that brought it in
    optimise: bool = False  # with stanc's --O1, which is on only where it is tested and pays
    declared: frozenset[str] = frozenset()  # the words on its lines that start "// @stantl:"
    folders: tuple[str, ...] = ()  # of stan/, in which its includes were sought
    included: Mapping[str, Path] = field(default_factory=dict)  # the file behind each name
    texts: Mapping[Path, str] = field(default_factory=dict)  # of every file, when it was read

    def reassembled(self, *first: str, without: Collection[str] = ()) -> "Program":
        """The same program with includes from the folders ``first``, or ``without`` some includes.

        An include that is left out becomes the line "#NAME". The program is made from the files as
        they were read, even if they have been edited since.
        """
        folders = (*first, *self.folders)
        found = _Flattener(self.path, folders, dict(self.texts), without).program()
        return replace(found, optimise=self.optimise)

    @property
    def digest(self) -> str:
        """A short hash of the code, which comments and spaces do not change."""
        return hashlib.sha256("".join(self.code.split()).encode()).hexdigest()[:16]

    def mentions(self, name: str) -> bool:
        """Whether the code has the identifier ``name``."""
        return re.search(rf"\b{name}\b", self.code) is not None

    def uses(self, name: str) -> bool:
        """Whether the code has the identifier ``name`` in more places than its declaration."""
        return len(re.findall(rf"\b{name}\b", self.code)) > 1

    def uses_undeclared(self, name: str) -> bool:
        """Whether the code has the identifier ``name``, but never where one is declared."""
        code = re.sub(r'"[^"\n]*"', "", self.code)
        # A declared name follows a type, a size, bounds, a comma or "for (".
        declared = rf"(?:[\]>,]|\b(?:int|real|\w*vector|matrix|for\s*\())\s*\b{name}\b"
        return bool(re.search(rf"\b{name}\b", code)) and not re.search(declared, code)

    @property
    def data_names(self) -> list[str]:
        """The variables that the data block declares."""
        block = re.search(r"(?:\A|\})\s*data\s*\{([^{}]*)\}", self.code)
        return re.findall(r"\b([A-Za-z]\w*) *;", block[1]) if block else []

    def explain(self, message: str) -> str:
        """Stan's message, with places in the flattened code given as the user's file and line."""
        first = _PLACE.search(message) if "Syntax error" in message else None
        cause = self._unfinished_before(self._index(first)) if first else ""
        message = _PLACE.sub(lambda match: self._place(self._index(match)), message)
        # The excerpt's own line numbers count flattened lines, which would mislead.
        return cause + re.sub(r"(?m)^ *\d+:(?=  |$)", lambda m: " " * len(m[0]), message).strip()

    def _index(self, place: re.Match[str]) -> int:
        return min(max(int(place[1]), 1), len(self.origins)) - 1

    def _place(self, index: int) -> str:
        path, line = self.origins[index]
        if path == self.path or not self.own_lines:
            return f"in '{path}', line {line}"
        return f"in '{self.path}', line {self.own_lines[index]} (its include '{path}', line {line})"

    def _unfinished_before(self, index: int) -> str:
        """Stan blames the first word after a missing semicolon, which may be in an include."""
        lines = self.code.split("\n")
        # Newer compilers blame the last word before it instead.
        for at in (index - 1, index):
            if 0 <= at < len(self.origins) - 1:
                (path, line), (following, _) = self.origins[at : at + 2]
                if path != following and not lines[at].endswith((";", "{", "}")):
                    return f"A ';' is missing at the end of '{path}', line {line}.\n"
        return ""


def load_program(path: Path, folders: tuple[str, ...]) -> Program:
    """Read a program. Includes are sought beside it, then in ``folders`` of stan/, then there."""
    return _Flattener(path, folders, {}, ()).program()


class _Flattener:
    def __init__(
        self, path: Path, folders: tuple[str, ...], texts: dict[Path, str], without: Collection[str]
    ) -> None:
        self.path, self.folders, self.texts, self.without = path, folders, texts, without
        self.search = [path.parent, *(STAN_DIR / folder for folder in folders), STAN_DIR]
        self.characters, self.declared, self.included = 0, set[str](), dict[str, Path]()

    def program(self) -> Program:
        lines = list(self.lines(self.path, ()))
        if not lines:
            raise InputError(f"The Stan file '{self.path}' is empty.")
        code, origins, own_lines = zip(*lines, strict=True)
        found = frozenset(self.declared), self.folders, self.included, self.texts
        return Program(self.path, "\n".join(code) + "\n", origins, own_lines, False, *found)

    def lines(self, path: Path, parents: tuple[Path, ...]) -> Iterator[tuple[str, Place, int]]:
        """Each line of code, where it is written, and the line of ``path`` that it stands for."""
        text = self._code_of(path)
        if path.resolve() in parents:
            raise InputError(f"The Stan file '{path}' includes itself.")
        within_limit(len(parents), MAX_NESTING, f"Nested includes at '{path}'")
        # What a shipped include needs is never taken from beside the user's file.
        search = self.search[1:] if parents and STAN_DIR in path.parents else self.search
        for number, line in enumerate(text.split("\n"), 1):
            if match := _INCLUDE.fullmatch(line.strip()):
                name = next(group for group in match.groups() if group)
                if name in self.without:
                    yield f"#{name}", (path, number), number
                    continue
                places = (folder / name for folder in [*search, path.parent])
                found = [file for file in places if file in self.texts or os.path.isfile(file)]
                if parents and STAN_DIR in path.parents:  # it may extend another of its name
                    found = [file for file in found if file != path]
                if not found:
                    raise InputError(
                        f"'{path}', line {number}: cannot find the include {clipped(name)}."
                    )
                self.included.setdefault(name, found[0])
                inner = self.lines(found[0], (*parents, path.resolve()))
                yield from ((code, origin, number) for code, origin, _ in inner)
            elif "#include" in line and "#include" in re.sub(r'"[^"]*"', "", line):
                raise InputError(
                    f"'{path}', line {number}: an #include and its file's name must stand on a "
                    "line of their own."
                )
            elif line.strip():
                yield line.rstrip(), (path, number), number

    def _code_of(self, path: Path) -> str:
        """A file's text without its comments. What those declare is added to ``declared``."""
        if path not in self.texts:
            self.texts[path] = read_text(path)
        text = self.texts[path]
        # Even an empty file counts, so that includes which multiply come to an end.
        self.characters += max(len(text), 1000)
        within_limit(self.characters, MAX_STAN_CHARACTERS, f"Bytes of Stan code, up to '{path}'")
        for before, words in _DECLARATION.findall(text) if "@stantl" in text.lower() else ():
            if before.strip() != "//":
                raise InputError(f"In '{path}', '// @stantl:' must start a line of its own.")
            self.declared.update(re.findall(r"[^\s,]+", words.partition("//")[0]))

        def blank(comment: re.Match[str]) -> str:
            if comment[2] is not None:
                line = text.count("\n", 0, comment.start()) + 1
                raise InputError(f"'{path}', line {line}: this comment is never closed.")
            return comment[1] or " " + "\n" * comment[0].count("\n")

        return _COMMENT.sub(blank, text)


def read_text(path: Path) -> str:
    """Return a Stan file's text, whatever its encoding and its line ends."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_STAN_CHARACTERS + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read the Stan file '{path}': {reason}.") from None
    within_limit(len(raw), MAX_STAN_CHARACTERS, f"Bytes of Stan code, up to '{path}'")
    # Only comments may hold more than ASCII, so any 8-bit encoding reads the same.
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return re.sub(r"\r\n?", "\n", raw.decode(encoding, "replace"))
