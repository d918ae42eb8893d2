"""The ends of a spectrum, where a threshold, the ADC's range or foreign events can shape it."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...io.binning.bins import towers
from ...window import Window
from .scan import stretch
from .seeds import Seed

#: Counts from which an empty neighbour is no accident.
FULL = 12
_FRINGE = 2e-4  # of the events, at each end: real spectra have that many strays
_ON_THE_COMB = 0.3  # gains
_MOST_FAINT = 6  # peaks
_ENOUGH_BINS = 300
_VALLEY = 4.0  # standard deviations below the peaks on both sides


class End(NamedTuple):
    """The lower end of a window. For the upper one, turn the window round.

    Attributes:
        filled: The first bin with events.
        inner: The first bin past the fringe, and past the bin in which a cut may lie.
        is_pile: Whether the first bin towers above the next.
        is_abrupt: Whether the events start at full height.
    """

    filled: int
    inner: int
    is_pile: bool
    is_abrupt: bool


@lru_cache(8)
def lower_end(window: Window) -> End:
    counts = window.counts * window.used / window.weight
    filled, edge = np.flatnonzero(counts), window.bulk(_FRINGE)[0]
    inner = int(next(iter(filled[filled > edge]), edge))
    is_pile = towers(counts[edge], counts[edge + 1 : edge + 5].max(initial=0))
    is_abrupt = counts[edge : edge + 2].max() >= FULL + 10 * counts[:edge].sum()
    return End(int(filled[0]), inner, bool(is_pile), bool(is_abrupt))


def without_piles(window: Window) -> Window:
    size, (low, high) = len(window.counts), (lower_end(window.oriented(side * window.polarity)) for side in (1, -1))
    first, stop = low.inner if low.is_pile else 0, size - high.inner if high.is_pile else size
    is_left = stop - first < size and np.count_nonzero(window.counts[first:stop] * window.used[first:stop]) > 1
    return window.regrouped(np.arange(first, stop + 1)) if is_left else window


def _before_faint_peaks(window: Window, first: int, gain: float) -> int:
    """Among many events, the fringe can hold whole peaks, which tell the numbering best."""
    ends = window.edges[first] - gain * np.arange(_MOST_FAINT + 1)
    is_filled = np.append(-np.diff(window.events_below(ends)) >= FULL, False)
    start = np.searchsorted(window.edges, ends[np.argmin(is_filled)])
    return min(first, int(start + np.argmax(window.counts[start:] > 0)))


@dataclass(frozen=True, eq=False)
class Span:
    """The coarse bins on which all explanations are compared, the same for either polarity.

    They leave out the fringes, a towering bin at either end, and the peaks that are far from the median.

    Attributes:
        whole: All the bins, in the same orientation.
        pile: The place of a towering first bin, which may hold what was clipped.
        is_abrupt: Whether the events start at full height.
    """

    window: Window
    whole: Window
    gain: float
    pile: float | None = None
    is_abrupt: bool = False

    @classmethod
    def of(cls, whole: Window, seed: Seed, by_hand: bool) -> "Span":
        size, cuts = len(whole.counts), []
        for side in (1, -1):
            window = whole.oriented(side * whole.polarity)
            end, first = lower_end(window), window.bulk(_FRINGE)[0]
            phase = (side * window.centres[first] - seed.place) / seed.gain
            is_narrow_peak = side > 0 and seed.width < whole.bin_width and abs(phase - round(phase)) < _ON_THE_COMB
            cuts.append(0 if by_hand and not (side < 0 and end.is_pile) else first if is_narrow_peak else end.inner)
        first, stop = cuts[0], size - cuts[1]
        low, high = stretch(whole, seed.gain)
        if not by_hand or np.ptp(whole.edges) > 2 * (high - low):
            ends = np.searchsorted(whole.edges, [low - seed.gain, high + seed.gain])
            first, stop = max(first, ends[0] - 1), min(stop, ends[1])
        if not (by_hand or lower_end(whole).is_pile or lower_end(whole).is_abrupt):
            first = _before_faint_peaks(whole, first, seed.gain)
        if stop <= first or not (whole.counts * whole.used)[first:stop].any():
            first, stop = 0, size
        inner = whole.regrouped(np.arange(first, stop + 1))
        finest = min(seed.gain / 24, np.ptp(inner.edges) / _ENOUGH_BINS)
        window = inner.joined(float(np.clip(seed.width / 1.2, finest, seed.gain / 6)))
        return cls(window, whole, seed.gain)._with_lower_end()

    def _with_lower_end(self) -> "Span":
        whole, end = self.whole, lower_end(self.whole)
        is_trimmed = self.window.edges[0] == whole.edges[end.inner]
        pile = float(whole.centres[whole.counts[: end.inner + 1].argmax()]) if end.is_pile and is_trimmed else None
        return replace(self, pile=pile, is_abrupt=end.is_abrupt and (is_trimmed or end.filled == 0))

    def turned(self) -> "Span":
        polarity = -self.window.polarity
        return Span(self.window.oriented(polarity), self.whole.oriented(polarity), self.gain)._with_lower_end()

    def far_before(self, edge: float) -> float:
        """The events before this edge that no threshold there would have let through."""
        whole = self.whole
        return float(
            whole.outside[0] / whole.weight + whole.events_below(edge - (self.gain / 2 if self.pile is None else 0))
        )


def valleys(window: Window, width: float, stop: float) -> list[float]:
    """The places before ``stop`` at which a peak of about this width has given way to a higher one."""
    start = window.edges[np.flatnonzero(window.counts)[0]]
    x = np.arange(max(start - width, stop - 2000 * width), stop, width / 2)
    level = 2 * np.sqrt(window.events_below(x + width) - window.events_below(x - width) + 0.375)
    found, highest, lowest = [], 0.0, 0
    for index, value in enumerate(level):
        if highest - level[lowest] > _VALLEY and value - level[lowest] > _VALLEY:
            found.append(float(x[index - 1] + x[lowest]) / 2)  # past the floor, where the next peak outweighs the last
            highest = 0.0
        if value > highest:
            highest, lowest = value, index
        elif value <= level[lowest]:
            lowest = index
    return found
