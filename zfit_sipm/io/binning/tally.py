"""Counting a stream of charges in bounded memory, with a result that no chunking can change."""

from typing import Any

import hist
import numpy as np

from ...waveforms.recognition import follow_their_neighbours
from ..histogram import keep_order, make_hist, reading_notes
from .bins import choose_bins

_MOST_CELLS = 2**14
_MOST_CODES = 2**17  # values that are evidently quantised stay exact for longer
_DENSE_SPAN = 2**18
_WAITING = 6  # chunks that are counted together, since merging cells costs the same however few events come
_MOST_IN_ORDER = 2**13  # events; a slice of an eighth then knows its gain to a few parts in a thousand
_NEAR = 8  # codes
_WORDS = {
    "nan": "NaN or infinite",
    "stray": "overflow markers or strays",
    "saturated": "saturated",
    "disturbed": "with a pulse in their baseline",
}


def _distinct(keys: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
    if whole:
        low, high = int(keys.min()), int(keys.max())
        if high - low < min(_DENSE_SPAN, 16 * len(keys)) and abs(low) < 2**53:
            counts = np.bincount(np.subtract(keys, low, dtype=np.intp, casting="unsafe"))
            filled = np.flatnonzero(counts > 0)  # far quicker on truth values
            return (filled + low).astype(float), counts[filled]
    keys, counts = np.unique(keys, return_counts=True)
    return keys.astype(float), counts


def _summed(keys: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the equal ones among sorted keys."""
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    return keys[starts], np.add.reduceat(counts, starts)


def _wrap_of(values: np.ndarray) -> int:
    """2¹⁶ or 2³², if these sorted codes run down through 0 and go on just under it. One such value is a marker."""
    for wrap in (2**16, 2**32):
        low, high = values[values < wrap / 2], wrap - values[values >= wrap / 2][::-1]
        if len(low) > 1 and len(high) > 1 and low[0] >= 0 < high[0] and high[-1] < wrap / 8:
            step = _NEAR * np.median(np.diff(low[:_NEAR]))
            if low[0] + high[0] <= step and high[1] - high[0] <= step:
                return wrap
    return 0


def unwrapped(values: np.ndarray, wrap: int) -> np.ndarray:
    """With the negative charges that an unsigned word has stored just under ``wrap``."""
    return np.where(values >= wrap / 2, values - float(wrap), values)


class Tally:
    """How often each value occurred.

    Values are kept exactly until too many are distinct. They are then counted in the finest cells, of a
    power-of-two width, that keep their number down. That width depends on the values, not on their order.
    With the user's own ``axis``, they are simply filled.
    """

    def __init__(self, axis: Any = None, is_in_order: bool = True, label: str = "") -> None:
        self._is_in_order, self._label = is_in_order, label
        self._is_trace: bool | None = None
        self._keys, self._counts = np.zeros(0), np.zeros(0, np.int64)
        self._cell = 0.0
        self._whole = True
        self._waiting: list[np.ndarray] = []
        self._filled = None if axis is None else hist.Hist(axis)
        self.entries = self.nan = self.saturated = self.disturbed = 0
        self.notes: list[str] = []
        self._in_order, self._stride, self._counted = np.zeros(0, np.int8), 1, 0

    def add(self, values: np.ndarray, saturated: np.ndarray | None = None, disturbed: np.ndarray | None = None) -> None:
        """The two masks mark the traces that are left out."""
        self.entries += len(values)
        if saturated is not None:
            disturbed = np.zeros_like(saturated) if disturbed is None else disturbed & ~saturated
            self.saturated, self.disturbed = (
                self.saturated + int(saturated.sum()),
                self.disturbed + int(disturbed.sum()),
            )
            values = values[~(saturated | disturbed)]
        if values.dtype.kind not in "iu" and not (finite := np.isfinite(values)).all():
            self.nan += int((~finite).sum())
            values = values[finite]
        if self._is_in_order:
            self.keep_in_order(values)
        if self._filled is not None:
            self._filled.fill(values)
        elif len(values):
            self._waiting.append(values.copy())
            if not self._cell or len(self._waiting) == _WAITING:
                self._count_waiting()

    def add_counts(self, values: np.ndarray, counts: np.ndarray) -> None:
        """Each value so many times, on an axis that was given."""
        assert self._filled is not None
        self.entries += int(counts.sum())
        self._filled.fill(values, weight=counts)

    def _count_waiting(self) -> None:
        values, self._waiting = np.concatenate(self._waiting), []
        is_integer = values.dtype.kind in "iu"
        self._whole = self._whole and (is_integer or bool((values == np.rint(values)).all()))
        if self._cell:
            self._merge(*_distinct(self._cell_of(values, self._cell), whole=True))
        else:
            self._merge(*_distinct(values, is_integer))

    def keep_in_order(self, values: np.ndarray) -> None:
        """Keep every n-th event, where n doubles whenever they become too many."""
        if self._is_trace is None and self._counted + len(values) > _MOST_IN_ORDER:
            self._is_trace = follow_their_neighbours(
                np.append(self._in_order, values[: _MOST_IN_ORDER - self._counted])
            )
        while self._counted + len(values) > _MOST_IN_ORDER * self._stride:
            self._in_order, self._stride = self._in_order[::2], 2 * self._stride
        self._in_order = np.append(self._in_order, values[-self._counted % self._stride :: self._stride])
        self._counted += len(values)

    @staticmethod
    def _cell_of(values: np.ndarray, cell: float) -> np.ndarray:
        with np.errstate(over="ignore"):
            cells = np.multiply(values, 1 / cell, dtype=float)
        return np.floor(np.clip(cells, -1e300, 1e300, out=cells), out=cells)

    def _merge(self, keys: np.ndarray, counts: np.ndarray) -> None:
        keys, counts = np.concatenate([self._keys, keys]), np.concatenate([self._counts, counts])
        order = np.argsort(keys, kind="stable")
        keys, counts = _summed(keys[order], counts[order])
        if not self._cell and len(keys) > _MOST_CELLS:
            gaps = np.diff(keys)
            if len(keys) > _MOST_CODES or keys[-1] - keys[0] > 8 * _MOST_CODES * gaps.min():
                # Cells below the gap of this rank would leave too many filled.
                self._cell = 2.0 ** np.floor(np.log2(np.partition(gaps, -_MOST_CELLS)[-_MOST_CELLS]))
                keys, counts = _summed(self._cell_of(keys, self._cell), counts)
        while self._cell and len(keys) > _MOST_CELLS:
            self._cell *= 2
            keys, counts = _summed(np.floor(keys / 2), counts)
        self._keys, self._counts = keys, counts

    def to_hist(self) -> hist.Hist:
        if self._waiting:
            self._count_waiting()
        wrap = 0
        if self._filled is not None:
            shift = 0.5 * self._filled.axes[0].traits.discrete
            edges, stray, saturated = self._filled.axes[0].edges - shift, 0, 0
            traits = self._filled.axes[0].traits
            counts = np.pad(self._filled.values(flow=True), (int(not traits.underflow), int(not traits.overflow)))
        else:
            # A cell's edges lie between codes, if the values are codes.
            values = (self._keys + 0.5) * self._cell - (0.5 if self._whole else 0) if self._cell else self._keys
            if wrap := _wrap_of(values) if self._whole else 0:
                values, order = np.unique(unwrapped(values, wrap), return_index=True)
                self._counts, self._in_order = self._counts[order], unwrapped(self._in_order.astype(float), wrap)
                self.notes = [*self.notes, f"Values just under {wrap:,} were taken for negative ones."]
            edges, counts, stray, saturated = choose_bins(values, self._counts, self._cell)
        tallies = {"nan": self.nan, "stray": stray, "saturated": self.saturated + saturated}
        tallies |= {"disturbed": self.disturbed} if self.disturbed else {}
        left_out = ", ".join(f"{count:,} {_WORDS[name]}" for name, count in tallies.items() if count)
        notes = [*self.notes, f"Of {self.entries:,} entries, left out: {left_out}."] if left_out else [*self.notes]
        made = make_hist(edges, counts, None, self._label, entries=self.entries, notes=notes, **tallies)
        if wrap:
            reading_notes(made)["wrap"] = wrap
        if follow_their_neighbours(self._in_order) if self._is_trace is None else self._is_trace:
            reading_notes(made)["is_trace"] = True
        keep_order(made, self._in_order)
        return made
