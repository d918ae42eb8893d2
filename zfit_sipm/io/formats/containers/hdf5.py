"""HDF5: any numeric dataset by its path, and a group of equally long ones as a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from ...columns.arrays import SINGLE_VALUE, Arrays, contents_of
from ...columns.base import Contents, Item
from ...faults import damaged_by
from ...request import Request

_RAGGED = {"flattened_data", "cumulative_length"}
_DEEPEST = 16


def recognises(path: Path, head: bytes) -> bool:
    return any(head[start : start + 8] == b"\x89HDF\r\n\x1a\n" for start in (0, 512, 1024, 2048))


class _Dataset:
    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.size, self.dtype = dataset, dataset.shape, dataset.size, dataset.dtype

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return np.asarray(self._dataset[index])
        except OSError as error:
            if "plugin" in str(error) or "not registered" in str(error) or "can't open directory" in str(error):
                raise ImportError("its compression filter; import hdf5plugin before reading") from error
            with damaged_by(OSError):
                raise

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


class _Ragged:
    """LEGEND's layout: the values end to end, and where each entry ends. The values can be ragged again."""

    def __init__(self, group: Any) -> None:
        self._ends, self._values = _Dataset(group["cumulative_length"]), _array(group["flattened_data"])
        self.dtype, self.shape = self._values.dtype, (len(self._ends), None)

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, rows: slice) -> Any:
        ends = self._ends[max(rows.start - 1, 0) : rows.stop].astype(np.int64)
        ends = ends if rows.start else np.append(0, ends)
        with damaged_by(ValueError):
            return ak.unflatten(self._values[int(ends[0]) : int(ends[-1])], np.diff(ends))


def _array(node: Any) -> Any:
    return _Dataset(node) if hasattr(node, "dtype") else _Ragged(node)


def _refusal(node: Any) -> Item | None:
    import h5py

    if node is None:
        return Item.unreadable("link", "is a link that leads nowhere, or into another file. Read that file itself")
    if isinstance(node, h5py.Group) and ("codec" in node.attrs or "encoded_data" in node):
        return Item.unreadable("encoded", "holds compressed waveforms. Decode them with legend-pydataobj")
    if isinstance(node, h5py.Dataset) and not (node.shape and node.size):
        return Item.unreadable("number", SINGLE_VALUE)
    return None


def _contents(group: Any, title: str, folder: str, wanted: str) -> Contents:
    """A link to a group is followed only towards the key that is ``wanted``, since it may lead in a circle."""
    import h5py

    links, prefix = {name: group.get(name, getlink=True) for name in group}, f"{folder}/" if folder else ""
    nodes = {name: None if isinstance(link, h5py.ExternalLink) else group.get(name) for name, link in links.items()}
    found = {prefix + name: item for name, node in nodes.items() if (item := _refusal(node))}
    nodes = {name: node for name, node in nodes.items() if prefix + name not in found}
    groups = {name: node for name, node in nodes.items() if isinstance(node, h5py.Group)}
    ragged = {name: _Ragged(node) for name, node in groups.items() if set(node) == _RAGGED}
    datasets = {name: _Dataset(node) for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
    found |= contents_of(datasets | ragged, title, folder)
    found |= {prefix + name: Item("array", partial(Arrays, {name: array})) for name, array in ragged.items()}
    for name in (name for name in groups if name not in ragged):
        is_link = isinstance(links[name], h5py.SoftLink) and not f"{wanted}/".startswith(f"{prefix}{name}/")
        if is_link or folder.count("/") >= _DEEPEST:
            found[prefix + name] = Item.unreadable("link", "is a link to a group. Name it with --key")
        else:
            found |= _contents(groups[name], name, prefix + name, wanted)
    return found


def open_file(path: str) -> Any:
    """Without a lock, so that a running DAQ is no obstacle; but a file that this process has open keeps its own."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with damaged_by(OSError):
        file = open_file(path)
    with file:
        with damaged_by(OSError, KeyError, RuntimeError, ValueError):
            contents = _contents(file, title, "", (request.key or "").strip("/"))
        yield contents
