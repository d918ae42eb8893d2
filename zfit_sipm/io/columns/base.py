"""What every format gives: named columns in chunks, or histograms."""

import glob
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import awkward as ak
import hist
import numpy as np

from ...errors import ReadError, listing

Chunk = dict[str, Any]
#: The column that every file has: the number of each entry, from 0.
ENTRY = "Entry$"
#: The kind of an item that holds a staircase as points.
GRAPH = "graph"
CHUNK_VALUES = 4_000_000
_PREVIEW_VALUES = 1_000_000
_PREVIEW_ENTRIES = 2000


def plain(array: Any) -> Any:
    """A NumPy array where every entry has the same shape by type, and otherwise the awkward one."""
    if isinstance(array, ak.Array) and "var" not in str(array.type):
        array = ak.to_numpy(array)
    return np.ma.filled(array.astype(float), np.nan) if isinstance(array, np.ma.MaskedArray) else array


def rectangular(array: Any) -> np.ndarray | None:
    """As a NumPy array, if every entry happens to have the same shape."""
    try:
        return array if isinstance(array, np.ndarray) else ak.to_numpy(array)
    except ValueError:
        return None


def count(array: Any) -> int:
    return int(array.size if isinstance(array, np.ndarray) else ak.count(array, axis=None))


def joined(parts: list[Any]) -> Any:
    return np.concatenate(parts) if all(isinstance(part, np.ndarray) for part in parts) else ak.concatenate(parts)


@dataclass(frozen=True)
class Roles:
    """What a format knows of its columns' meaning. The user's options come first."""

    charge: str | None = None
    channel: str | None = None
    board: str | None = None
    kind: str | None = None
    traces: str | None = None  # a name, or a pattern
    sample_time: float | None = None  # ns
    unit: str | None = None  # of the samples
    time_stamp: tuple[str, float] | None = None  # the column with each entry's time, and its unit in s


class Columns(ABC):
    """Columns of equal length. An entry is a number, or a fixed or ragged array of them.

    Attributes:
        title: For a table, the name of its spectra. Empty where the columns name them, as in a tree.
        entries: None if they are known only after reading.
        notes: How the file was read. Reading may add more.
        rows: The first entry to read, and the one at which to stop.
        seeks: Whether ``_chunks`` starts at that first entry by itself.
    """

    title = ""
    entries: int | None = None
    roles = Roles()
    has_titles = True
    rows = 0, sys.maxsize
    seeks = False
    names: list[str]
    notes: list[str]

    @abstractmethod
    def number_kind(self, name: str) -> str:
        """NumPy's letter for the column's numbers, or "" if it holds something else."""

    def is_text(self, name: str) -> bool:
        """Whether the column can be read as one string an entry."""
        return False

    @abstractmethod
    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]: ...

    def chunks(self, names: Iterable[str], entries: int | None = None) -> Iterator[Chunk]:
        """The arrays by name, for ``entries`` at a time or for as many as suit the format."""
        names, (first, stop) = list(dict.fromkeys(names)), self.rows
        own, start = [name for name in names if name != ENTRY] or self.numeric[:1], first if self.seeks else 0
        for chunk in self._chunks(own, entries):
            end = start + len(chunk[own[0]])
            if short := [name for name in own if len(chunk[name]) != end - start]:
                raise ReadError(f"'{short[0]}' and '{own[0]}' were not filled equally often. Read them apart.")
            if ENTRY in names:
                chunk = chunk | {ENTRY: np.arange(start, end)}
            if start < first or end > stop:
                chunk = {name: array[max(first - start, 0) : stop - start] for name, array in chunk.items()}
            if end > first:
                yield chunk
            if (start := end) >= stop:
                return

    def select(self, rows: tuple[int, int]) -> None:
        if self.entries is not None and rows[0] >= self.entries:
            raise ReadError(f"--rows starts at {rows[0]:,}, but there are only {self.entries:,}. Rows count from 0.")
        self.rows = rows
        self.notes.append(f"Only the rows from {rows[0]:,} up to {rows[1]:,} were read.")

    @property
    def numeric(self) -> list[str]:
        return [name for name in self.names if self.number_kind(name) in tuple("iuf")]

    def place(self, row: int) -> str:
        return f"row {self.rows[0] + row}"

    def resolve(self, name: str) -> str | None:
        """The column that the user means by this name."""
        return name if self.has(name) else None

    def has(self, name: str) -> bool:
        return name in self._known

    @cached_property
    def _known(self) -> set[str]:
        return set(self.names)

    def require(self, name: str) -> str:
        if (found := ENTRY if name == ENTRY else self.resolve(name)) is None:
            raise ReadError(
                f"There is no {'column' if self.title else 'branch'} '{name}'. Choose from: {listing(self.names)}."
            )
        return found

    def head(self, names: Iterable[str], entries: int) -> Chunk:
        """At most so many first entries."""
        names, parts, size = list(names), [], 0
        for chunk in self.chunks(names, entries):
            parts.append(chunk)
            if (size := size + len(chunk[names[0]])) >= entries:
                break
        return {name: joined([part[name] for part in parts] or [np.zeros(0)])[:entries] for name in names}

    def preview(self, names: Iterable[str]) -> Chunk:
        """The first entries in which the first of these columns holds anything."""
        names = list(dict.fromkeys(names))
        first = self.head(names[:1], 1)[names[0]]
        size = int(np.clip(_PREVIEW_VALUES // max(count(first), 1), 50, _PREVIEW_ENTRIES))
        if count((found := self.head(names, size))[names[0]]):
            return found
        for chunk in self.chunks(names):
            if count(array := chunk[names[0]]):
                start = int(np.argmax(ak.to_numpy(ak.num(array)) > 0))
                return {name: array[start : start + size] for name, array in chunk.items()}
        return found

    def side_by_side(self, names: list[str]) -> "Columns":
        """With these flat columns joined to traces, under the table's title."""

        def with_traces(chunk: Chunk) -> Chunk:
            is_asked = all(name in chunk for name in names)
            return chunk | ({self.title: np.column_stack([chunk[name] for name in names])} if is_asked else {})

        others = {name: [name] for name in self.numeric if name not in names}
        found = Derived(self, others | {self.title: names}, with_traces)
        found.roles = Roles(traces=glob.escape(self.title))
        return found


class Derived(Columns):
    """Columns that are computed from those of a source, a chunk at a time."""

    def __init__(self, source: Columns, needs: Mapping[str, list[str]], compute: Callable[[Chunk], Chunk]) -> None:
        self._source, self._needs, self._compute = source, needs, compute
        self.names, self.entries, self.notes = list(needs), source.entries, source.notes
        self.rows, self.seeks = source.rows, True

    def select(self, rows: tuple[int, int]) -> None:
        self._source.select(rows)
        self.rows = rows

    def number_kind(self, name: str) -> str:
        return self._source.number_kind(self._needs[name][0])

    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]:
        return map(self._compute, self._source.chunks([need for name in names for need in self._needs[name]], entries))


class Sliced(Columns):
    """Columns of which any stretch of entries can be read."""

    entries: int
    seeks = True

    @abstractmethod
    def read(self, name: str, start: int, stop: int) -> Any: ...

    def stops(self, names: list[str], step: int) -> list[int]:
        """Where chunks of about this many entries end."""
        return [*range(0, self.entries, step), self.entries]

    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]:
        first, last = self.rows[0], min(self.rows[1], self.entries)
        inner: Iterable[int]
        if entries:
            inner = range(first + entries, last, entries)
        else:
            probed = min(last - first, 100)
            width = sum(count(self.read(name, first, first + probed)) for name in names) / max(probed, 1)
            inner = [one for one in self.stops(names, max(int(CHUNK_VALUES / max(width, 4)), 1)) if first < one < last]
        for start, stop in pairwise(chain([first], inner, [last])) if first < last else ():
            yield {name: self.read(name, start, stop) for name in names}


class InRecords(Columns):
    """Flat columns whose rows are samples, cut into records of one length. Each becomes a column of traces."""

    def __init__(self, source: Columns, names: Mapping[str, str], length: int) -> None:
        self._source, self._of_source, self._length = source, names, length
        self.names, self.notes = list(names), source.notes

    def number_kind(self, name: str) -> str:
        return self._source.number_kind(self._of_source[name])

    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]:
        sources, left = [self._of_source[name] for name in names], dict[str, np.ndarray]()
        for chunk in self._source.chunks(sources, entries and entries * self._length):
            samples = {name: np.append(left[name], chunk[name]) if left else chunk[name] for name in sources}
            whole = len(samples[sources[0]]) // self._length * self._length
            left = {name: values[whole:] for name, values in samples.items()}
            if whole:
                yield {name: samples[self._of_source[name]][:whole].reshape(-1, self._length) for name in names}
        if left and len(left[sources[0]]):
            self.notes.append(f"The run ends inside a trace, whose {len(left[sources[0]]):,} samples were left out.")


@dataclass(frozen=True)
class Stack:
    """A histogram of two or three axes, with its flow bins. All axes but one number the channels."""

    counts: np.ndarray
    variances: np.ndarray
    edges: tuple[np.ndarray, ...]
    titles: tuple[str, ...]


@dataclass(frozen=True)
class Item:
    """One thing in a file. ``kind`` is its name in the format, such as TH1. A histogram of labels loads as None.

    ``refusal`` says why it cannot be read, and the way out.
    """

    kind: str
    load: Callable[[], Columns | hist.Hist | Stack | None]
    has_columns: bool = True
    refusal: str = ""

    @classmethod
    def unreadable(cls, kind: str, refusal: str) -> "Item":
        return cls(kind, lambda: None, False, refusal)


#: A file's items by key. One with the empty key stands for the whole file.
Contents = dict[str, Item]
