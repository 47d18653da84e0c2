"""The package's errors and warnings."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class StantlError(Exception):
    """The base class of every error that stantl raises.

    An error about an argument, a column or a file is also a ``ValueError``.
    """

    def __init__(self, *parts: object) -> None:
        # A message may quote the input, and its cause and remedy are at its two ends.
        if len(parts) == 1 and len(text := str(parts[0])) > 2500:
            parts = (f"{text[:1500]} ... {text[-900:]}",)
        super().__init__(*parts)


class InputError(StantlError, ValueError):
    """An argument, a column or a file cannot be used."""


class StantlWarning(UserWarning):
    """The category of every warning that stantl gives.

    To stop at any of them, call ``warnings.simplefilter("error", stantl.StantlWarning)``.
    """


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_noted: ContextVar[tuple[list[str], ...]] = ContextVar("noted", default=())


def outside_frame() -> tuple[FrameType, int]:
    """Return the nearest calling frame outside this package, and its ``stacklevel``."""
    frame, depth = sys._getframe(1), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "stantl":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Give a warning that points at the user's line."""
    for messages in _noted.get():
        messages.append(message)
    if (collected := _collected.get()) is not None:
        collected.append(message)
    else:
        warnings.warn(message, StantlWarning, stacklevel=outside_frame()[1])


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Yield a list that receives this thread's stantl warnings, which are then not shown.

    ``warnings.catch_warnings`` would not be thread-safe.
    """
    messages: list[str] = []
    token, outer = _collected.set(messages), _noted.set(())
    try:
        yield messages
    finally:
        _collected.reset(token)
        _noted.reset(outer)


@contextmanager
def note_warnings() -> Iterator[list[str]]:
    """Yield a list that receives a copy of this thread's stantl warnings, which are still shown."""
    messages: list[str] = []
    token = _noted.set((*_noted.get(), messages))
    try:
        yield messages
    finally:
        _noted.reset(token)


@contextmanager
def distinct_warnings() -> Iterator[None]:
    """Hold warnings until the block ends, and of those differing only in numbers give the first."""
    with collect_warnings() as messages:
        yield
    kinds: dict[str, str] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"[\d.,]+", "", message), message)
    for message in kinds.values():
        warn(message)


@contextmanager
def marked(mark: str) -> Iterator[None]:
    """Put ``mark`` before the block's warnings and any InputError, to say what they are about."""
    messages: list[str] = []
    try:
        with collect_warnings() as messages:
            yield
    except InputError as error:
        raise InputError(f"{mark}{error}") from None
    finally:
        for message in messages:
            warn(mark + message)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote items for a message, shortening a long list."""
    names = [clipped(str(item), 200) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def nearest(name: str, candidates: Iterable[str]) -> list[str]:
    """The candidates that look most like ``name``, whatever their case."""
    folded = {candidate.casefold()[:200]: candidate for candidate in candidates}
    return [folded[c] for c in difflib.get_close_matches(name.casefold()[:200], folded, 3, 0.3)]


def clipped(text: str, most: int = 80) -> str:
    """Quote a user's text for a message, shortening a long one."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def missing_extra(cause: str, library: str, extra: str) -> InputError:
    """The error for an input that needs an optional library."""
    return InputError(
        f"{cause}, which needs {library}. Install that, or stantl with its extra: stantl[{extra}]."
    )
