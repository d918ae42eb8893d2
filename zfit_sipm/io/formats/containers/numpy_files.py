"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...columns.arrays import SINGLE_VALUE, contents_of
from ...columns.base import Contents, Item
from ...faults import damaged_by
from ...limits import MAX_OBJECT_BYTES, check_limit
from ...request import Request
from ..compressed import check_archive, members

_PICKLED = "holds Python objects, which are never unpickled. Save plain numbers"
_FAULTS = (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError, zlib.error, zipfile.BadZipFile)


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY") or any(name.endswith(".npy") for name in members(path))


def _array(stream: Any) -> np.ndarray | None:
    """None for Python objects."""
    try:
        return np.lib.format.read_array(stream) if hasattr(stream, "read") else np.load(stream, mmap_mode="r")
    except ValueError as error:
        if "object" in str(error).lower():
            return None
        raise


def _load(path: str, title: str) -> dict[str, np.ndarray | None]:
    if not members(Path(path)):
        return {title: _array(path)}
    check_archive(Path(path))
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_limit(size, 4 * MAX_OBJECT_BYTES, "bytes of arrays", "Save them as .npy files, which are streamed.")
        return {name[:-4]: _array(archive.open(name)) for name in archive.namelist() if name.endswith(".npy")}


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with damaged_by(*_FAULTS):
        loaded = _load(path, title)
    arrays = {name: array for name, array in loaded.items() if array is not None and array.ndim}
    yield contents_of(arrays, title) | {
        name: Item.unreadable("objects", _PICKLED) if array is None else Item.unreadable("number", SINGLE_VALUE)
        for name, array in loaded.items()
        if name not in arrays
    }
