"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import zipfile
from pathlib import Path

import hist
import numpy as np

from ..errors import ReadError, listing
from .histogram import make_hist
from .limits import MAX_OBJECT_BYTES, check_limit
from .request import Request
from .tables import Events, Table, interpret


def is_numpy(path: str) -> bool:
    return path.lower().endswith((".npy", ".npz"))


def _load(path: str) -> dict[str, np.ndarray]:
    try:
        if not zipfile.is_zipfile(path):
            return {Path(path).stem: np.load(path, allow_pickle=False, mmap_mode="r")}
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_limit(size, 4 * MAX_OBJECT_BYTES, "bytes of arrays", "Save them as .npy files, which are streamed.")
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except ValueError as error:
        if isinstance(error, ReadError):
            raise
        raise ReadError(
            "it is damaged, or holds Python objects, which are never unpickled. Save plain numbers."
        ) from error


def _as_table(name: str, array: np.ndarray) -> Table:
    if array.dtype.names and array.ndim == 1:
        return Table(np.column_stack([array[field] for field in array.dtype.names]), list(array.dtype.names))
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or not array.size:
        raise ReadError(f"'{name}' is not a list or a table of numbers. Save one charge or count a row.")
    if array.ndim == 1:
        return Table(array[:, None])
    if array.shape[1] > array.shape[0]:
        return Table(array.T, notes=["The array is wider than long, so its rows were taken for columns."])
    return Table(array)


def read_arrays(path: str, request: Request) -> dict[str, hist.Hist | Events]:
    arrays = {name: array for name, array in _load(path).items() if array.ndim}
    if request.key is not None:
        if request.key not in arrays:
            raise ReadError(f"there is no array '{request.key}'. Choose from: {listing(arrays)}.")
        arrays = {request.key: arrays[request.key]}
    if len(arrays) == 2 and all(array.ndim == 1 for array in arrays.values()) and request.kind != "events":
        for counts, axis in (list(arrays.values()), list(arrays.values())[::-1]):
            if len(axis) > 1 and (np.diff(axis) > 0).all():
                if len(axis) == len(counts) + 1:
                    return {Path(path).stem: make_hist(axis, counts)}
                if len(axis) == len(counts):
                    return interpret(Table(np.column_stack([axis, counts])), Path(path).stem, request)
    if len(arrays) != 1:
        raise ReadError(f"it holds several arrays, or none. Choose with --key from: {listing(arrays)}.")
    ((name, array),) = arrays.items()
    return interpret(_as_table(name, array), name, request)
