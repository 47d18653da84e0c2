"""Opening the zipped files of office software safely."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stantl import checks
from stantl.errors import InputError, StantlError, missing_extra


@contextmanager
def opened(path: Path, kind: str, library: str, extra: str) -> Iterator[zipfile.ZipFile]:
    """Open an office file as a zip archive, if its unpacked size is within the limit.

    Any failure while it is open becomes an error that names the file as a ``kind``. A failed import
    asks for ``library``, from stantl's ``extra``.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            checks.within_limit(size, 5 * checks.MAX_DOCUMENT_BYTES, f"Bytes in '{path}', unpacked")
            yield archive
    except ImportError:
        raise missing_extra(f"'{path}' is a {kind}", library, extra) from None
    except StantlError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror or error}.") from None
    except Exception as error:  # a damaged file fails in any of a dozen ways
        raise InputError(f"'{path}' is not a {kind} that can be read: {error}") from None


def xml_parts(archive: zipfile.ZipFile) -> Iterator[bytes]:
    """Yield the content of each XML file in the archive."""
    return (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
