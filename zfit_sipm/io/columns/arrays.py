"""Arrays as columns, whether they are in memory, mapped from a file or HDF5 datasets."""

import glob
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...errors import ReadError
from ..limits import MAX_BINS, MAX_CHANNELS, check_limit
from .base import Columns, Contents, Item, Roles, Sliced, plain

LOW_EDGE, HIGH_EDGE = "low edge", "high edge"
SINGLE_VALUE = "is not a list or a table of numbers. Save one charge or count a row"
_TEXT = "USO"
_BINS = re.compile(r"(.*?)_?(bins?|(bin_?)?(edges|cent(re|er)s))", re.I)


def _native(array: Any) -> Any:
    if not isinstance(array, np.ndarray):
        return array
    if array.dtype.kind in _TEXT:
        return np.array([word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in array])
    return array.astype(array.dtype.newbyteorder("="), copy=False)


class Arrays(Sliced):
    """From anything that can be sliced and has a ``dtype``."""

    def __init__(self, arrays: Mapping[str, Any], title: str = "", has_titles: bool = True) -> None:
        self._arrays, self.title, self.has_titles = arrays, title, has_titles
        self.names, self.notes = list(arrays), []
        self.entries = min(map(len, arrays.values()), default=0)

    def number_kind(self, name: str) -> str:
        kind = self._arrays[name].dtype.kind
        return str(kind) if kind in "iufb" else ""

    def is_text(self, name: str) -> bool:
        return self._arrays[name].dtype.kind in _TEXT and len(self._arrays[name].shape) == 1

    def read(self, name: str, start: int, stop: int) -> Any:
        return _native(plain(self._arrays[name][start:stop]))


class Matrix(Sliced):
    """The columns of a two-dimensional array, or the fields of a structured one. A chunk is read once for all."""

    def __init__(self, array: Any, title: str, transposed: bool = False) -> None:
        self._array, self.title, self._transposed = array, title, transposed
        self.has_titles = array.dtype.names is not None
        self.entries, width = (len(array), 0) if self.has_titles else array.shape[:: -1 if transposed else 1]
        check_limit(width, MAX_CHANNELS, "columns", "Store one channel a column.")
        self.names = list(array.dtype.names or map(str, range(width)))
        self.notes = ["The array is wider than long, so its rows were taken for columns."] if transposed else []
        self._last: tuple[int, int, Any] = (0, 0, None)

    def number_kind(self, name: str) -> str:
        kind = (self._array.dtype[name].base if self.has_titles else self._array.dtype).kind
        return str(kind) if kind in "iufb" else ""

    def is_text(self, name: str) -> bool:
        return self.has_titles and self._array.dtype[name].kind in _TEXT

    def read(self, name: str, start: int, stop: int) -> Any:
        if self._last[:2] != (start, stop) or self._last[2] is None:
            self._last = start, stop, self._array[:, start:stop].T if self._transposed else self._array[start:stop]
        return _native(np.array(self._last[2][name] if self.has_titles else self._last[2][:, int(name)]))

    def side_by_side(self, names: list[str]) -> Columns:
        if self.has_titles:
            return super().side_by_side(names)
        found = Arrays({self.title: self._array})
        found.roles, found.rows = Roles(traces=glob.escape(self.title)), self.rows
        return found


def columns_of(array: Any, title: str) -> Columns:
    """One array as a table, or as a single column if its entries have more than one dimension."""
    if array.dtype.names and len(array.shape) == 1:
        return Matrix(array, "" if any(array.dtype[name].shape for name in array.dtype.names) else title)
    if array.dtype.kind not in "iuf" or not 0 < len(array.shape) < 4 or not array.size:
        raise ReadError(f"'{title}' {SINGLE_VALUE}.")
    if len(array.shape) == 2:
        return Matrix(array, title, transposed=array.shape[1] > array.shape[0])
    return Arrays({"0": array}, title, has_titles=False) if len(array.shape) == 1 else Arrays({title: array})


def table_of(arrays: Mapping[str, Any], title: str) -> Columns | None:
    """Several arrays as one table, if they are equally long but for the edges of a histogram."""
    size = min(map(len, arrays.values()))
    columns = {name: array for name, array in arrays.items() if len(array) == size}
    others = [array for array in arrays.values() if len(array) != size]
    if len(others) == 1 and others[0].shape == (size + 1,) and others[0].dtype.kind in "iuf":
        edges = np.asarray(others[0], dtype=float)
        if abs(np.sign(np.diff(edges)).sum()) == size:
            low, high = np.sort([edges[:-1], edges[1:]], axis=0)
            return Arrays({LOW_EDGE: low, HIGH_EDGE: high} | columns, title)
    if others or any(array.dtype.names for array in arrays.values()):
        return None
    return Arrays(columns, title if all(len(array.shape) == 1 for array in columns.values()) else "")


def _with_bins(arrays: Mapping[str, Any], name: str) -> Columns:
    """An array beside its bins, such as ``led`` beside ``led_bins``, holds the counts of one or more histograms."""
    array = arrays[name]
    for other, bins in arrays.items():
        found = _BINS.fullmatch(other)
        if not (found and found[1] in ("", name) and other != name and len(bins.shape) == 1 and len(array.shape) < 3):
            continue
        if sides := [side for side, size in enumerate(array.shape) if len(bins) - size in (0, 1)]:
            check_limit(array.size, 16 * MAX_BINS, f"bins in '{name}'", "Split it.")
            rows = np.moveaxis(np.asarray(array), sides[-1], -1).reshape(-1, array.shape[sides[-1]])
            if table := table_of({other: np.asarray(bins)} | {str(at): row for at, row in enumerate(rows)}, name):
                table.roles = Roles(kind="counts")
                return table
    return columns_of(array, name)


def contents_of(arrays: Mapping[str, Any], title: str, folder: str = "") -> Contents:
    """Each array alone and, under the key of their folder, all as one table if they make one."""
    prefix = f"{folder}/" if folder else ""
    found = {prefix + name: Item("array", partial(_with_bins, arrays, name)) for name in arrays}
    if len(arrays) > 1 and (table := table_of(arrays, title)):
        found[folder] = Item("table", lambda: table)
    return found
