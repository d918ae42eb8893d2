"""Files in gzip, bzip2, xz or zip, of any format."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ...errors import ReadError, listing
from ..faults import damaged_by
from ..limits import FREE_BYTES, MAX_GROWTH, MAX_LINE_BYTES, check_limit
from .encoding import is_binary

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SUFFIXES = (".gz", ".bz2", ".xz")
_BLOCK, _HEAD = 2**20, 4096
_FAULTS = EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile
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


def _check_growth(size: int, packed: int) -> None:
    if size > max(FREE_BYTES, MAX_GROWTH * packed):
        raise ReadError(
            f"it unpacks to more than {MAX_GROWTH} times its size, unlike data. If you trust it, unpack it."
        )


def _blocks(stream: Any, packed: int, line_ends: Callable[[bytes], bytes | None]) -> Iterator[bytes]:
    """Judged as they come. ``line_ends`` gives, from the first bytes, those that end a line, if it has lines."""
    size, length, ends = 0, 0, None
    while block := stream.read(_BLOCK):
        ends = ends if size else line_ends(block[:_HEAD])
        _check_growth(size := size + len(block), packed)
        if ends:
            last = max(map(block.rfind, ends))
            length = length + len(block) if last < 0 else len(block) - last
            check_limit(length, MAX_LINE_BYTES, "bytes in a line or a cell", "Store one event or one bin a line.")
        yield block


def check_archive(path: Path) -> None:
    """For a workbook or an .npz file, which a library unpacks. In XML, no text between two tags may pass the limit."""
    with damaged_by(*_FAULTS), zipfile.ZipFile(path) as archive:
        _check_growth(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
        for member in archive.infolist():
            if member.filename.endswith(".xml") and member.file_size > MAX_LINE_BYTES:
                with archive.open(member) as stream:
                    deque(_blocks(stream, path.stat().st_size, lambda head: b"<"), 0)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or what it holds as a temporary file."""
    with ExitStack() as stack:
        with damaged_by(*_FAULTS):
            if packed := _stream(path, stack):
                blocks = _blocks(packed[0], path.stat().st_size, lambda head: None if is_binary(head) else b"\r\n")
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                path = Path(folder) / packed[1]
                with path.open("wb") as file:
                    for block in blocks:
                        if shutil.disk_usage(folder).free < _KEPT_FREE:
                            raise ReadError("unpacking it would fill the temporary folder. Set TMPDIR to a larger one.")
                        file.write(block)
        yield path
