"""Where the rough fits start: a guess of the gain with the place and the width of one peak."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..comb.measure import Comb
from ..window import Window

Values = dict[str, float]
_SPREAD = (0.025, 0.15)  # of real sensors' avalanches, in gains
_NOISE = (1 / 40, 1 / 2)  # in gains; a fit that starts sharper needs many modes
_DISTINCT = 0.12
_LEAST_REACH, _MOST_REACH = 20.0, 280.0  # gains; the second stays clear of the cut on Landau light
_CELL_START = -0.4  # gains from its peak; afterpulses and dark pulses lie to the right
_HALF_WIDTH = 1.177  # standard deviations, at half the height


class Seed(NamedTuple):
    """In the orientation of a window. ``place`` and ``width`` are those of the first peak that is clearly seen."""

    gain: float
    place: float
    width: float
    spread: float

    def cells(self, window: Window, first: int, stop: int) -> np.ndarray:
        """The events around each of these peaks, which count from the one at ``place``."""
        return np.diff(window.events_below(self.place + self.gain * (np.arange(first, stop + 1) + _CELL_START)))

    def number_of(self, charge: float) -> int:
        """The peak in whose cell a charge lies."""
        return int(np.floor((charge - self.place) / self.gain - _CELL_START))

    def values(self, pedestal: int, polarity: int) -> Values:
        """The sensor's start values if the pedestal is the peak with this number."""
        between = max(-pedestal, 0)
        spread = min(self.spread, self.width * np.sqrt(0.75 / max(between, 1e-9)))
        return {
            "pedestal": polarity * (self.place + pedestal * self.gain),
            "pedestal_sigma": float(
                np.clip(np.sqrt(self.width**2 - between * spread**2), *self.gain * np.array(_NOISE))
            ),
            "gain": self.gain,
            "gain_sigma": spread,
        }


@lru_cache(2)
def moments(window: Window) -> tuple[float, float, float]:
    """Mean, standard deviation and skewness of the bulk."""
    bulk = slice(*window.bulk())
    x, counts = window.centres[bulk], (window.counts * window.used)[bulk]
    shares = counts / counts.sum()
    mean = shares @ x
    squares = shares * (x - mean) ** 2
    width = np.sqrt(squares.sum() + window.bin_width**2 / 12)
    return float(mean), float(width), float(squares @ (x - mean) / width**3)


def reach_of(window: Window, gain: float) -> float:
    """The charge up to which a long tail is followed. Beyond it the tail costs many modes, and tells little."""
    low, high = window.quantiles([0.01, 0.9])
    return float(low + min(2 * (high - low) + _LEAST_REACH * gain, _MOST_REACH * gain))


def from_comb(comb: Comb) -> Seed:
    first = comb.seen[0]
    spread = np.clip(np.sqrt(max(comb.widening, 0)), *comb.gain * np.array(_SPREAD))
    return Seed(comb.gain, float(comb.teeth.places[first]), float(comb.teeth.widths[first]), float(spread))


def from_outline(window: Window, gains: Sequence[float] = ()) -> list[Seed]:
    """Without a comb, the highest peak is taken for the pedestal, and the light for a shoulder on it."""
    mean, deviation, _ = moments(window)
    edges = window.quantiles(np.linspace(0.01, 0.99, 50))
    top = int(np.argmin(np.convolve(np.diff(edges), np.ones(5), "valid"))) + 2
    place = (edges[top] + edges[top + 1]) / 2
    share = min(2 * float(window.events_below(place)) / window.events, 0.98)
    width = max((place - float(window.quantiles(share * 0.12))) / _HALF_WIDTH, window.bin_width / 4)
    signal = max(mean - place, 0.05 * width)
    guesses = np.clip(
        [3.5 * width, 0.8 * (deviation**2 - width**2) / signal, signal / -np.log(share)], 2.5 * width, 40 * width
    )
    return [Seed(float(gain), float(place), float(width), 2 * _SPREAD[0] * float(gain)) for gain in gains or guesses]


def seeds_for(window: Window, combs: Sequence[Comb], given: float | None) -> list[Seed]:
    """The likeliest first. A gain that the user gave is one more guess."""
    seeds = [from_comb(comb.oriented(window.polarity)) for comb in combs]
    if given is not None and all(abs(seed.gain / given - 1) > _DISTINCT for seed in seeds):
        seeds += [seeds[0]._replace(gain=given)] if seeds else from_outline(window, [given])
    if not any(comb.is_there for comb in combs):
        seeds += from_outline(window)
    distinct: list[Seed] = []
    for seed in seeds:
        if all(abs(seed.gain / other.gain - 1) > _DISTINCT for other in distinct):
            distinct.append(seed)
    return distinct
