"""One way to read the branches of a TTree and the fields of an RNTuple."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import awkward as ak
import numpy as np
import uproot

from ..errors import ReadError, listing

_CHUNK_VALUES = 4_000_000
_PREVIEW_VALUES = 1_000_000
_PREVIEW_ENTRIES = 2000


def plain(array: Any) -> Any:
    """A NumPy array where every entry has the same shape by type, and otherwise the awkward one."""
    if isinstance(array, ak.Array) and "var" not in str(array.type):
        return ak.to_numpy(array)
    return array


def rectangular(array: Any) -> np.ndarray | None:
    """As a NumPy array, if every entry happens to have the same shape."""
    try:
        return array if isinstance(array, np.ndarray) else ak.to_numpy(array)
    except ValueError:
        return None


class Columns:
    def __init__(self, tree: Any) -> None:
        self._tree = tree
        self.entries: int = tree.num_entries
        self._is_ttree = isinstance(tree, uproot.TTree)
        self._previews: dict[str, Any] = {}

    @cached_property
    def names(self) -> list[str]:
        if self._is_ttree:
            return [branch.name for branch in self._tree.itervalues() if not branch.branches]
        return list(self._tree.keys())

    def _read(self, name: str, start: int, stop: int) -> Any:
        if not self._is_ttree:
            array = self._tree.arrays([name.partition(".")[0]], entry_start=start, entry_stop=stop)
            return plain(array[tuple(name.split("."))])
        branch = self._tree[name]
        library = "np" if isinstance(branch.interpretation, uproot.AsDtype) else "ak"
        return plain(branch.array(entry_start=start, entry_stop=stop, library=library, array_cache=None))

    def preview(self, name: str) -> Any:
        """A branch's first entries."""
        if name not in self.names:
            raise ReadError(f"There is no branch '{name}'. Choose from: {listing(self.names)}.")
        if name not in self._previews:
            size = max(int(ak.count(self._read(name, 0, min(1, self.entries)), axis=None)), 1)
            count = min(self.entries, _PREVIEW_ENTRIES, max(_PREVIEW_VALUES // size, 50))
            self._previews[name] = ak.copy(self._read(name, 0, count))
        return plain(self._previews[name])

    def number_kind(self, name: str) -> str:
        """NumPy's letter for the branch's numbers, or "" if it holds something else."""
        if self._is_ttree:
            try:
                form = self._tree[name].interpretation.awkward_form(self._tree.file)
            except Exception:  # uproot has many ways to say that it cannot read a class
                return ""
        else:
            form = ak.to_layout(self._read(name, 0, min(1, self.entries))).form
        while hasattr(form, "content") and not form.parameter("__array__"):
            form = form.content
        return np.dtype(form.primitive).kind if hasattr(form, "primitive") else ""

    def _stops(self, names: list[str], step: int) -> list[int]:
        """Chunks end where baskets or clusters do, so that none is unpacked twice."""
        if self._is_ttree:
            natural = sorted(set.intersection(*(set(map(int, self._tree[name].entry_offsets)) for name in names)))
        else:
            natural = [cluster.num_first_entry for cluster in self._tree.cluster_summaries]
        stops = [0]
        for stop in [*natural, self.entries]:
            if stop - stops[-1] > 16 * step:
                stops += range(stops[-1] + 8 * step, stop, 8 * step)
            if stop - stops[-1] >= step or stop == self.entries > stops[-1]:
                stops.append(stop)
        return stops

    def chunks(self, names: Iterable[str], entries: int | None = None) -> Iterator[tuple[int, dict[str, Any]]]:
        """The number of entries, and the arrays by name, for each chunk."""
        names = list(dict.fromkeys(names))
        if entries:
            stops = [*range(0, self.entries, entries), self.entries]
        else:
            width = sum(ak.count(sample, axis=None) / max(len(sample), 1) for sample in map(self.preview, names))
            stops = self._stops(names, max(int(_CHUNK_VALUES / max(width, 4)), 1))
        for start, stop in pairwise(stops):
            yield stop - start, {name: self._read(name, start, stop) for name in names}
