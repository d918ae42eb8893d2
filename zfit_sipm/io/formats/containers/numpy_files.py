"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.arrays import columns_of, contents_of
from ...columns.base import Contents, Item
from ...faults import damaged_by
from ...limits import MAX_OBJECT_BYTES, check_limit
from ...request import Request
from ..compressed import members

_FAULTS = (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError, zlib.error, zipfile.BadZipFile)


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY") or any(name.endswith(".npy") for name in members(path))


def _load(path: str, title: str) -> dict[str, np.ndarray]:
    try:
        if not zipfile.is_zipfile(path):
            return {title: np.load(path, allow_pickle=False, mmap_mode="r")}
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_limit(size, 4 * MAX_OBJECT_BYTES, "bytes of arrays", "Save them as .npy files, which are streamed.")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}
    except ValueError as error:
        if "object" in str(error).lower():
            raise ReadError("it holds Python objects, which are never unpickled. Save plain numbers.") from error
        raise


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with damaged_by(*_FAULTS):
        arrays = {name: array for name, array in _load(path, title).items() if array.ndim}
    yield contents_of(arrays, title) if arrays else {"": Item("array", lambda: columns_of(np.zeros(()), title))}
