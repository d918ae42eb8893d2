"""Streaming the entries of any columns into one tally for each channel."""

from collections.abc import Callable, Iterator
from typing import Any

import awkward as ak
import hist
import numpy as np

from ...errors import ReadError
from ..binning.tally import Tally
from ..columns.base import Chunk, Columns, count, rectangular
from ..columns.expressions import Expression
from ..histogram import reading_notes
from ..limits import MAX_CHANNELS, check_limit
from ..meaning.signals import Signal, boards_of, holds_whole_numbers
from ..request import Request
from ..share import TALLY, Share
from ..traces.pulses import Pulses
from ..traces.windows import MOST_SHOWN, MOST_SURVEYED, Windows, as_rows

POOLED = "pooled"
_BLOCK = 512  # entries; transposing in blocks stays in the cache
_SURVEYED_VALUES, _MOST_SURVEYED_VALUES = 2_000_000, 16_000_000  # samples of a channel, and of all

_Part = tuple[str, Signal, Any]


def _flat(*arrays: Any) -> list[np.ndarray]:
    """Arrays of one value an entry or one a hit, each as one value a hit."""
    if all(array.ndim == 1 and len(array) == len(arrays[0]) for array in arrays):  # broadcasting is slow
        return [array if isinstance(array, np.ndarray) else ak.to_numpy(array) for array in arrays]
    try:
        lists = [ak.from_regular(array, axis=None) for array in arrays]
        return [ak.to_numpy(ak.ravel(array)) for array in ak.broadcast_arrays(*lists)]
    except ValueError as error:
        raise ReadError("The charges, the cut and the channel numbers differ in length. Check the branches.") from error


def _by_channel(table: np.ndarray) -> np.ndarray:
    rows = np.empty(table.shape[::-1], table.dtype)
    for start in range(0, len(table), _BLOCK):
        rows[:, start : start + _BLOCK] = table[start : start + _BLOCK].T
    return rows


def _split(numbers: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    if numbers.dtype.kind == "f" and not (np.isfinite(numbers) & (numbers == np.rint(numbers))).all():
        raise ReadError("A channel's or a board's number is missing or not whole. Mend it, or leave it out with --cut.")
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    check_limit(len(distinct), MAX_CHANNELS, "channels or boards", "Check the branch that numbers them.")
    yield from zip(map(int, distinct), np.split(order, starts[1:]), strict=False)


def channels_in(signal: Signal, charge: Any, chunk: Chunk, passed: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the values of each channel. ``passed`` is a cut on single hits, or None."""
    name = signal.name
    if passed is not None and passed.ndim > charge.ndim and (charge.ndim == 1 or signal.is_traces):
        raise ReadError(f"The cut gives several values an entry, but '{name}' has one. Pick one with [index].")
    if charge.ndim == 1 and np.asarray(charge).dtype.kind == "b" and signal.expression.text not in chunk:
        raise ReadError(f"'{name}' is true or false, and no charge. To flip an integer's bits write MASK & ~branch.")
    table = rectangular(charge) if signal.indexed else None
    if table is not None and (passed is None or table.ndim > 2):
        kept = None if passed is None else _by_channel(_flat(charge, passed)[1].reshape(len(table), -1))
        for index, row in enumerate(_by_channel(table.reshape(len(table), -1)) if len(table) else ()):
            label = "".join(f"[{number}]" for number in np.unravel_index(index, table.shape[1:]))
            yield name + label, row if kept is None else row[kept[index]]
        return
    if charge.ndim == 1 and not signal.channel_branch:
        yield name, np.asarray(charge)
        return
    numbers = chunk[signal.channel_branch] if signal.channel_branch else ak.local_index(charge, axis=1)
    if numbers.ndim > charge.ndim:
        raise ReadError(f"'{signal.channel_branch}' has several values an entry, but '{name}' has one.")
    charge, numbers, passed = _flat(charge, numbers, np.ones(len(charge), bool) if passed is None else passed)
    if not (signal.indexed or signal.channel_branch):
        yield name, charge[passed]
        return
    for number, hits in _split(numbers):
        yield f"{name}[{number}]", charge[hits[passed[hits]]]


def _values(signal: Signal, chunk: Chunk, passed: Any) -> Iterator[tuple[str, Any]]:
    """Each channel's charges, or its :class:`Rows` of traces."""
    values = signal.expression(chunk)
    if not signal.is_traces:
        yield from channels_in(signal, values, chunk, passed)
        return
    rows, numbers = as_rows(values)
    for name, index in channels_in(signal, numbers, chunk, passed):
        yield name, rows if len(index) == len(rows.traces) else rows._replace(chosen=index)


def entries_by_board(chunk: Chunk, passed: Any, board: str | None) -> Iterator[tuple[str, Any]]:
    """The prefix of each board's channels, and its entries that pass the cut; None means all."""
    kept = np.asarray(passed) if passed is not None and passed.ndim == 1 else None
    if not board:
        yield "", kept
        return
    if chunk[board].ndim != 1:
        raise ReadError(f"'{board}' has several values an entry. For the channels of hits use --channel-branch.")
    entries = np.arange(len(chunk[board])) if kept is None else np.flatnonzero(kept)
    for number, own in _split(chunk[board][entries]):
        yield f"{board}={number}/", entries[own]


class EventReader:
    """Fills tallies from the same signals in one file after another. ``board`` names the column to group by."""

    def __init__(
        self, signals: list[Signal], request: Request, board: str | None, traces: Windows | Pulses, share: Share
    ) -> None:
        self._share, self._held = share, dict[str, bool]()
        self.signals, self.request, self.traces, self._board = signals, request, traces, board
        self.seen: dict[str, bool] = {}
        self.notes: list[str] = []
        self._tallies: dict[str, Tally] = {}
        self._members: dict[str, dict[str, None]] = {}
        self._first_boards: dict[str, Any] = {}

    def _plan(self, columns: Columns, signals: list[Signal]) -> tuple[list[str], Callable[[Chunk], Iterator[_Part]]]:
        """The columns to read, and the function that takes a chunk of them apart."""
        request = self.request
        board = self._board and columns.require(self._board)
        cut = Expression(request.cut, columns) if request.cut is not None else None
        numbering = [name for name in (board, *(signal.channel_branch for signal in signals)) if name]
        for name in dict.fromkeys(numbering):
            if not holds_whole_numbers(columns, name):
                raise ReadError(f"'{name}' does not hold whole numbers, so it cannot number channels or boards.")
        summed = [] if board or request.pool else boards_of(columns)

        def parts(chunk: Chunk) -> Iterator[_Part]:
            passed = cut(chunk) != 0 if cut else None
            for prefix, entries in entries_by_board(chunk, passed, board):
                part = chunk if entries is None else {name: array[entries] for name, array in chunk.items()}
                hits = None if passed is None or passed.ndim == 1 else passed if entries is None else passed[entries]
                for name in summed:
                    self._watch(name, part[name])
                for signal in signals:
                    for name, values in _values(signal, part, hits):
                        if self._wants(prefix + name):
                            yield prefix + name, signal, values

        charges = [name for signal in signals for name in signal.expression.branches]
        return [*charges, *numbering, *summed, *(cut.branches if cut else ())], parts

    def _prepare(self, parts: list[_Part]) -> None:
        new = {
            name: values.whole()[:MOST_SURVEYED]
            for name, signal, values in parts
            if signal.is_traces and not self.traces.knows(name)
        }
        if new := {name: traces for name, traces in new.items() if traces.size}:
            self.traces.prepare(new)

    def survey(self, columns: Columns, signals: list[Signal]) -> None:
        """Look at the first traces. Their number does not depend on the chunks, so neither do the windows."""
        needed, parts = self._plan(columns, signals)
        if any(signal.is_traces for signal in signals):
            first = columns.head(needed, 10)
            channels = max(len({name for name, *_ in parts(first)}), 8 * any(one.channel_branch for one in signals), 1)
            width = sum(map(count, first.values())) / max(len(first[needed[0]]), 1)
            budget = min(_SURVEYED_VALUES * channels, _MOST_SURVEYED_VALUES) / max(width, 1)
            self._prepare(list(parts(columns.head(needed, int(np.clip(budget, 10, 8 * MOST_SURVEYED))))))

    def read(self, columns: Columns, signals: list[Signal], advance: Callable[[int], None]) -> None:
        if not self.seen:
            self.survey(columns, signals)
        needed, parts = self._plan(columns, signals)
        for chunk in columns.chunks(needed, self.request.chunk_entries):
            self._prepare(found := list(parts(chunk)))
            for name, signal, values in self._own(found):
                tally = self._tally(name, signal)
                if not signal.is_traces:
                    tally.add(values)
                elif isinstance(self.traces, Pulses):
                    self.traces.add(name, values)
                else:
                    tally.add(*self.traces.charges(name, values))
            advance(len(chunk[needed[0]]))
        self.notes += columns.notes

    def _own(self, parts: list[_Part]) -> list[_Part]:
        """Those of this share. The others have helped to choose the window, which is thus the same in every share."""
        if new := {name: self._share.holds(name) for name, *_ in parts if name not in self._held}:
            self._held |= new
            self._share.check([name for name, is_held in self._held.items() if is_held], TALLY)
        return [part for part in parts if self._held[part[0]]]

    def _watch(self, name: str, numbers: np.ndarray) -> None:
        note = f"'{name}' has several values, which were summed. If they are boards, give --group-by {name}."
        if len(numbers) and (numbers != self._first_boards.setdefault(name, numbers[0])).any():
            self.notes += [note] * (note not in self.notes)

    def _wants(self, name: str) -> bool:
        if name not in self.seen:
            check_limit(len(self.seen) + 1, MAX_CHANNELS, "channels", "Check the branches that number them.")
            self.seen[name] = self.request.wants(name)
        return self.seen[name]

    def _tally(self, channel: str, signal: Signal) -> Tally:
        name = channel if not self.request.pool else signal.name if len(self.signals) == 1 else POOLED
        if name not in self._tallies:
            self._tallies[name] = Tally(self.request.axis, is_in_order=not self.request.pool)
            self._tallies[name].notes = signal.notes
        self._members.setdefault(name, {})[channel] = None
        return self._tallies[name]

    def spectra(self) -> Iterator[tuple[str, hist.Hist]]:
        """Each tally is given up as it becomes a histogram."""
        for index, name in enumerate(list(self._tallies)):
            tally, channels = self._tallies.pop(name), list(self._members[name])
            if isinstance(self.traces, Pulses):
                signal_notes, (tally, about) = tally.notes, self.traces.counted(channels, index < MOST_SHOWN)
                tally.notes = signal_notes
            else:
                about = self.traces.about(channels[0])
            tally.notes = [*tally.notes, *about.get("notes", ())]
            spectrum = tally.to_hist()
            reading_notes(spectrum).update({key: value for key, value in about.items() if key != "notes" and value})
            yield name, spectrum
