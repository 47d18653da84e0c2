"""Reading a text file in the encodings that people's software saves."""

import codecs
import re
from pathlib import Path

from stantl import checks
from stantl.errors import InputError


def read_text(path: Path, limit: int, first: int | None = None) -> str:
    """Return a file's text, in the encoding that it marks; else UTF-8; else Windows-1252.

    A file of over ``limit`` bytes is an error. With ``first``, only that many bytes are read.
    """
    try:
        checks.within_limit(path.stat().st_size, limit, f"Bytes in '{path}'")
        with path.open("rb") as stream:
            raw = stream.read(first)
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}.") from None
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in raw[:64]:
        encodings = ["utf-16-be" if raw[:64:2].count(0) > raw[1:64:2].count(0) else "utf-16-le"]
    elif re.search(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]", raw):
        # Western text has no such runs. As Windows-1252, another code page would garble names.
        encodings = ["utf-8"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(raw, final=len(raw) != first)
            return text.lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise InputError(
        f"'{path}' is not text in UTF-8, UTF-16 or Windows-1252. Save it as CSV UTF-8."
    )
