"""Streaming a tree's entries into one tally for each channel."""

from collections.abc import Callable, Iterator
from typing import Any

import awkward as ak
import numpy as np

from ..errors import ReadError
from .columns import Columns, rectangular
from .expressions import Expression
from .layout import Signal
from .limits import MAX_CHANNELS, check_limit
from .request import Request
from .tally import Tally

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
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    check_limit(len(distinct), MAX_CHANNELS, "channels or boards", "Check the branch that numbers them.")
    yield from zip(map(int, distinct), np.split(order, starts[1:]), strict=False)


def _channels(signal: Signal, chunk: dict[str, Any], passed: Any) -> Iterator[tuple[str, Any, Any]]:
    """Name, charges and saturation marks of each channel. ``passed`` is a cut on single hits, or None."""
    name, charge, clipped = signal.expression.text, signal.expression(chunk), None
    if signal.integrator:
        charge, clipped = _integrated(signal, charge)
    if passed is not None and charge.ndim == 1:
        raise ReadError(f"The cut gives several values an entry, but '{name}' has one. Pick one with [index].")
    table = rectangular(charge) if signal.indexed and passed is None else None
    if table is not None:
        for index, row in enumerate(_by_channel(table)):
            yield f"{name}[{index}]", row, None if clipped is None else np.asarray(clipped[:, index])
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


class TreeReader:
    """Fills tallies from the same tree in one file after another."""

    def __init__(self, signals: list[Signal], request: Request) -> None:
        self.signals, self.request = signals, request
        self.tallies: dict[str, Tally] = {}
        self.seen: dict[str, bool] = {}

    def read(self, columns: Columns, advance: Callable[[int], None]) -> None:
        request = self.request
        cut = Expression(request.cut, columns.names) if request.cut is not None else None
        names = [name for signal in self.signals for name in (*signal.expression.branches, signal.channel_branch)]
        needed = [name for name in (*names, *(cut.branches if cut else ()), request.group_by) if name]
        for size, chunk in columns.chunks(needed, request.chunk_entries):
            passed = cut(chunk) != 0 if cut else None
            for prefix, entries in self._groups(chunk, passed):
                part = chunk if entries is None else {name: array[entries] for name, array in chunk.items()}
                hits = None if passed is None or passed.ndim == 1 else passed if entries is None else passed[entries]
                for signal in self.signals:
                    for name, charge, clipped in _channels(signal, part, hits):
                        self._add(prefix + name, signal, charge, clipped)
            advance(size)

    def _groups(self, chunk: dict[str, Any], passed: Any) -> Iterator[tuple[str, Any]]:
        """The prefix of each board's channels, and its entries that pass the cut; None means all."""
        kept = np.asarray(passed) if passed is not None and passed.ndim == 1 else None
        if not (board := self.request.group_by):
            yield "", kept
            return
        if chunk[board].ndim != 1:
            raise ReadError(f"'{board}' has several values an entry. For the channels of hits use --channel-branch.")
        for number, entries in _split(chunk[board]):
            yield f"{board}={number}/", entries if kept is None else entries[kept[entries]]

    def _add(self, name: str, signal: Signal, charge: np.ndarray, clipped: np.ndarray | None) -> None:
        if name not in self.seen:
            check_limit(len(self.seen) + 1, MAX_CHANNELS, "channels", "Check the branches that number them.")
            self.seen[name] = self.request.wants(name)
            if self.seen[name]:
                self.tallies[name] = Tally(self.request.axis)
                self.tallies[name].notes = signal.notes
        if self.seen[name]:
            self.tallies[name].add(charge, clipped)
