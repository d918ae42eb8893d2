"""Streaming the entries of any columns into one tally for each channel."""

from collections.abc import Callable, Iterator
from typing import Any

import awkward as ak
import numpy as np

from ..errors import ReadError
from .columns import Columns, rectangular
from .expressions import Expression
from .layout import Signal, boards_of, holds_whole_numbers
from .limits import MAX_CHANNELS, check_limit
from .request import Request
from .tally import Tally

POOLED = "pooled"
_BLOCK = 512  # entries; transposing in blocks stays in the cache


def _flat(*arrays: Any) -> list[np.ndarray]:
    """Arrays of one value an entry or one a hit, each as one value a hit."""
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


def _integrated(signal: Signal, waveforms: Any) -> tuple[Any, Any]:
    """Charges and saturation marks. An entry with too few samples gives NaN."""
    assert signal.integrator is not None
    needed = signal.integrator.samples_needed
    if (regular := rectangular(waveforms)) is not None and regular.shape[-1] >= needed:
        return signal.integrator(regular)
    pulses = ak.flatten(waveforms) if waveforms.ndim == 3 else ak.Array(waveforms)
    whole = ak.to_numpy(ak.num(pulses)) >= needed
    charge, clipped = np.full(len(pulses), np.nan), np.zeros(len(pulses), bool)
    if whole.any():
        charge[whole], marks = signal.integrator(ak.to_numpy(pulses[whole][:, :needed]))
        clipped[whole] = False if marks is None else marks
    if waveforms.ndim == 3:
        return ak.unflatten(charge, ak.num(waveforms)), ak.unflatten(clipped, ak.num(waveforms))
    return charge, clipped


def _split(numbers: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    if numbers.dtype.kind == "f" and not (np.isfinite(numbers) & (numbers == np.rint(numbers))).all():
        raise ReadError("A channel's or a board's number is missing or not whole. Mend it, or leave it out with --cut.")
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    check_limit(len(distinct), MAX_CHANNELS, "channels or boards", "Check the branch that numbers them.")
    yield from zip(map(int, distinct), np.split(order, starts[1:]), strict=False)


def _channels(signal: Signal, chunk: dict[str, Any], passed: Any) -> Iterator[tuple[str, Any, Any]]:
    """Name, charges and saturation marks of each channel. ``passed`` is a cut on single hits, or None."""
    name, charge, clipped = signal.name, signal.expression(chunk), None
    if signal.integrator:
        charge, clipped = _integrated(signal, charge)
    if passed is not None and charge.ndim == 1:
        raise ReadError(f"The cut gives several values an entry, but '{name}' has one. Pick one with [index].")
    if charge.ndim == 1 and np.asarray(charge).dtype.kind == "b" and signal.expression.text not in chunk:
        raise ReadError(f"'{name}' is true or false, and no charge. To flip an integer's bits write MASK & ~branch.")
    table = rectangular(charge) if signal.indexed else None
    if table is not None and (passed is None or table.ndim > 2):
        kept = None if passed is None else _by_channel(_flat(charge, passed)[1].reshape(len(table), -1))
        for index, row in enumerate(_by_channel(table.reshape(len(table), -1)) if len(table) else ()):
            label = "".join(f"[{number}]" for number in np.unravel_index(index, table.shape[1:]))
            yield (
                name + label,
                row if kept is None else row[kept[index]],
                None if clipped is None else np.asarray(clipped[:, index]),
            )
        return
    if charge.ndim == 1 and not signal.channel_branch:
        yield name, np.asarray(charge), clipped
        return
    numbers = chunk[signal.channel_branch] if signal.channel_branch else ak.local_index(charge, axis=1)
    if numbers.ndim > charge.ndim:
        raise ReadError(f"'{signal.channel_branch}' has several values an entry, but '{name}' has one.")
    every = np.ones(len(charge), bool)
    charge, numbers, clipped, passed = _flat(
        charge, numbers, ~every if clipped is None else clipped, every if passed is None else passed
    )
    if not (signal.indexed or signal.channel_branch):
        yield name, charge[passed], clipped[passed]
        return
    for number, hits in _split(numbers):
        hits = hits[passed[hits]]
        yield f"{name}[{number}]", charge[hits], clipped[hits]


def _groups(chunk: dict[str, Any], passed: Any, board: str | None) -> Iterator[tuple[str, Any]]:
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

    def __init__(self, signals: list[Signal], request: Request, board: str | None) -> None:
        self.signals, self.request, self._board = signals, request, board
        self.tallies: dict[str, Tally] = {}
        self.seen: dict[str, bool] = {}
        self.notes: list[str] = []
        self._first_boards: dict[str, Any] = {}

    def read(self, columns: Columns, signals: list[Signal], advance: Callable[[int], None]) -> None:
        request = self.request
        board = self._board and columns.require(self._board)
        cut = Expression(request.cut, columns) if request.cut is not None else None
        numbering = [name for name in (board, *(signal.channel_branch for signal in signals)) if name]
        for name in dict.fromkeys(numbering):
            if not holds_whole_numbers(columns, name):
                raise ReadError(f"'{name}' does not hold whole numbers, so it cannot number channels or boards.")
        summed = [] if board or request.pool else boards_of(columns)
        charges = [name for signal in signals for name in signal.expression.branches]
        needed = [*charges, *numbering, *summed, *(cut.branches if cut else ())]
        for chunk in columns.chunks(needed, request.chunk_entries):
            passed = cut(chunk) != 0 if cut else None
            for prefix, entries in _groups(chunk, passed, board):
                part = chunk if entries is None else {name: array[entries] for name, array in chunk.items()}
                hits = None if passed is None or passed.ndim == 1 else passed if entries is None else passed[entries]
                for name in summed:
                    self._watch(name, part[name])
                for signal in signals:
                    for name, charge, clipped in _channels(signal, part, hits):
                        self._add(prefix + name, signal, charge, clipped)
            advance(len(chunk[needed[0]]))
        self.notes += columns.notes

    def _watch(self, name: str, numbers: np.ndarray) -> None:
        note = f"'{name}' has several values, which were summed. If they are boards, give --group-by {name}."
        if len(numbers) and (numbers != self._first_boards.setdefault(name, numbers[0])).any():
            self.notes += [note] * (note not in self.notes)

    def _add(self, name: str, signal: Signal, charge: np.ndarray, clipped: np.ndarray | None) -> None:
        if name not in self.seen:
            check_limit(len(self.seen) + 1, MAX_CHANNELS, "channels", "Check the branches that number them.")
            self.seen[name] = self.request.wants(name)
        if not self.seen[name]:
            return
        if self.request.pool:
            name = signal.name if len(self.signals) == 1 else POOLED
        if name not in self.tallies:
            self.tallies[name] = Tally(self.request.axis, is_in_order=not self.request.pool)
            self.tallies[name].notes = signal.notes
        self.tallies[name].add(charge, clipped)
