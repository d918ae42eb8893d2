"""The ends of a spectrum, where a threshold, the ADC's range or foreign events can shape it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..io.binning import towers
from ..window import Window

#: Counts from which an empty neighbour is no accident.
FULL = 12
_FRINGE = 2e-4  # of the events, at each end: real spectra have that many strays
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
    first, stop = low.inner * low.is_pile, size - high.inner * high.is_pile
    is_left = stop - first < size and np.count_nonzero(window.counts[first:stop] * window.used[first:stop]) > 1
    return window.regrouped(np.arange(first, stop + 1)) if is_left else window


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
