"""The branches of a TTree and the fields of an RNTuple as columns, down to the members of their objects."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import uproot

from ....errors import ReadError, SiPMError, listing
from ...columns.base import Roles, Sliced, plain
from ...faults import cause_of

_DECOMPRESSORS = ("zlib", "lzma", "_lzma", "cramjam", "isal", "deflate", "lz4", "zstandard", "struct")
_COMPASS = {"Channel", "Board", "Energy", "Timestamp"}


@contextmanager
def by_uproot(what: str) -> Iterator[None]:
    """uproot fails in many ways, on damaged bytes and on sound ones whose layout it does not know."""
    try:
        yield
    except (SiPMError, MemoryError, ImportError, OSError):
        raise
    except Exception as error:
        is_unpacking = (
            type(error).__module__.partition(".")[0] in _DECOMPRESSORS or "compress" in cause_of(error).lower()
        )
        if is_unpacking:
            raise ReadError(f"it is damaged in {what} ({cause_of(error)}). Copy it again.") from error
        raise ReadError(
            f"uproot cannot read {what} ({cause_of(error)}). If ROOT can, write the charges to a plain branch; "
            "if not, copy the file again."
        ) from error


def _members(form: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    """The way to each innermost member of an awkward form, with NumPy's letter for its numbers or ""."""
    while hasattr(form, "content") and not form.is_record and not form.parameter("__array__"):
        form = form.content
    if form.is_record and not form.is_tuple and form.fields:
        for field in form.fields:
            if not field.startswith("@"):
                yield from _members(form.content(field), (*path, field))
    else:
        yield path, np.dtype(form.primitive).kind if hasattr(form, "primitive") else ""


class _Leaf(NamedTuple):
    branch: Any
    members: tuple[str, ...]
    kind: str
    path: str


def _leaves(branch: Any, path: str) -> Iterator[tuple[str, _Leaf]]:
    """Each with its short name."""
    try:
        members = list(_members(branch.interpretation.awkward_form(branch.file)))
    except Exception:  # uproot has many ways to say that it cannot read a class
        members = [((), "")]
    for fields, kind in members:
        suffix = "".join(f".{field}" for field in fields)
        name, whole = (branch.name.rstrip("."), path.rstrip(".")) if fields else (branch.name, path)
        yield name + suffix, _Leaf(branch, fields, kind, whole + suffix)


def _interpretation(branch: Any) -> Any:
    """uproot takes the brackets in the name of a single number, such as adc[3], for the size of an array."""
    found, leaves = branch.interpretation, branch.member("fLeaves")
    if type(found) is uproot.AsDtype and branch.name.endswith("]") and leaves[0].member("fLen") == 1:
        return uproot.AsDtype(found.from_dtype.base)
    return found


def _plain_name(name: str) -> str:
    return re.sub(r"\.*/", ".", name)


class Tree(Sliced):
    def __init__(self, directory: Any, key: str) -> None:
        with by_uproot(f"the tree '{key}'"):
            tree = directory[key]
            branches = tree.iteritems(full_paths=True)
            leaves = [leaf for path, branch in branches if not branch.branches for leaf in _leaves(branch, path)]
        times = Counter(name for name, _ in leaves)
        self._leaves = {name if times[name] == 1 else leaf.path: leaf for name, leaf in leaves}
        self.names, self.entries, self.notes = list(self._leaves), tree.num_entries, []
        if set(self.names) >= _COMPASS:
            self.roles = Roles("Energy", "Channel", "Board", traces="Samples*")

    def resolve(self, name: str) -> str | None:
        """Also by any end of its path, with dots or slashes, and without the size that an array's name may end in."""
        if name in self._leaves:
            return name
        ending = re.compile(rf"(.*\.)?{re.escape(_plain_name(name))}(\[\d+\])*")
        found = [known for known, leaf in self._leaves.items() if ending.fullmatch(_plain_name(leaf.path))]
        found = [known for known in found if not known.endswith("]") or self.read(known, 0, 0).ndim > 1]
        if len(found) > 1:
            raise ReadError(f"Several branches are called '{name}'. Choose from: {listing(found)}.")
        return found[0] if found else None

    def number_kind(self, name: str) -> str:
        return self._leaves[name].kind

    def is_text(self, name: str) -> bool:
        return isinstance(self._leaves[name].branch.interpretation, uproot.AsStrings)

    def read(self, name: str, start: int, stop: int) -> Any:
        branch, members = self._leaves[name][:2]
        with by_uproot(f"the branch '{name}'"):
            if self.is_text(name):
                return branch.array(entry_start=start, entry_stop=stop, library="np", array_cache=None).astype(str)
            layout = _interpretation(branch)
            library = "np" if type(layout) is uproot.AsDtype else "ak"
            array = branch.array(layout, entry_start=start, entry_stop=stop, library=library, array_cache=None)
            for member in members:
                array = array[member]
            return plain(array if library == "np" else ak.without_parameters(array))

    def stops(self, names: list[str], step: int) -> list[int]:
        baskets = set.intersection(*(set(map(int, self._leaves[name].branch.entry_offsets)) for name in names))
        return _natural_stops(sorted(baskets), step, self.entries)


class RNTuple(Sliced):
    def __init__(self, directory: Any, key: str) -> None:
        with by_uproot(f"the RNTuple '{key}'"):
            self._tuple = directory[key]
            self.names, self.entries, self.notes = list(self._tuple.keys()), self._tuple.num_entries, []
        self._kinds: dict[str, str] = {}

    def number_kind(self, name: str) -> str:
        if name not in self._kinds:
            try:
                members = list(_members(ak.to_layout(self._field(name, 0, min(1, self.entries))).form))
            except Exception:  # one field that uproot cannot read must not hide the others
                members = []
            self._kinds[name] = members[0][1] if len(members) == 1 and not members[0][0] else ""
        return self._kinds[name]

    def is_text(self, name: str) -> bool:
        try:
            return not self.number_kind(name) and str(self._field(name, 0, 1).type.content) == "string"
        except Exception:  # as above
            return False

    def _field(self, name: str, start: int, stop: int) -> Any:
        return self._tuple.arrays([name.partition(".")[0]], entry_start=start, entry_stop=stop)[tuple(name.split("."))]

    def read(self, name: str, start: int, stop: int) -> Any:
        with by_uproot(f"the field '{name}'"):
            field = self._field(name, start, stop)
            return np.array(field.to_list()) if str(field.type.content) == "string" else plain(field)

    def stops(self, names: list[str], step: int) -> list[int]:
        return _natural_stops(
            [cluster.num_first_entry for cluster in self._tuple.cluster_summaries], step, self.entries
        )


def _natural_stops(natural: list[int], step: int, entries: int) -> list[int]:
    """Chunks end where baskets or clusters do, so that none is unpacked twice."""
    stops = [0]
    for stop in [*natural, entries]:
        if stop - stops[-1] > 16 * step:
            stops += range(stops[-1] + 8 * step, stop, 8 * step)
        if stop - stops[-1] >= step or stop == entries > stops[-1]:
            stops.append(stop)
    return stops
