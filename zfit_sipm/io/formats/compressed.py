"""Files in gzip, bzip2, xz or zip, of any format."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ...errors import ReadError, listing
from ..faults import damaged_by

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SUFFIXES = (".gz", ".bz2", ".xz")
_BLOCK = 2**22
_KEPT_FREE = 2**28  # bytes of the temporary folder


def members(path: Path) -> list[str]:
    """The files in a zip archive; none if it is no archive."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return []
    with damaged_by(zipfile.BadZipFile, NotImplementedError, UnicodeError), zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]


def _stream(path: Path, stack: ExitStack) -> tuple[Any, str] | None:
    with path.open("rb") as file:
        start = file.read(5)
    if opener := next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None):
        return stack.enter_context(opener(path)), path.stem if path.suffix.lower() in _SUFFIXES else path.name
    names = members(path)
    if (
        not names
        or "[Content_Types].xml" in names
        or "mimetype" in names
        or all(name.endswith(".npy") for name in names)
    ):
        return None  # a spreadsheet and an .npz file are archives too
    if len(names) > 1:
        raise ReadError(f"it is an archive of several files: {listing(names)}. Unpack it.")
    return stack.enter_context(stack.enter_context(zipfile.ZipFile(path)).open(names[0])), Path(names[0]).name


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or what it holds as a temporary file."""
    with ExitStack() as stack:
        with damaged_by(EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile):
            if packed := _stream(path, stack):
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                path = Path(folder) / packed[1]
                with path.open("wb") as file:
                    while block := packed[0].read(_BLOCK):
                        if shutil.disk_usage(folder).free < _KEPT_FREE:
                            raise ReadError("unpacking it would fill the temporary folder. Set TMPDIR to a larger one.")
                        file.write(block)
        yield path
