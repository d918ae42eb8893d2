"""Where the fits start: a guess of the gain with the place and the width of one peak."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...algebra import solve
from ...window import Window
from .scan import Candidate

USUAL_CROSSTALK = 0.15
_SPREAD = (0.025, 0.15)  # of real sensors' avalanches, in gains
_NOISE = (1 / 40, 1 / 2)  # in gains; a fit that starts sharper needs many modes
_CELL_START = -0.4  # gains from its peak; afterpulses and dark pulses lie to the right
_HALF_WIDTH, _A_THIRD = 1.177, 0.861  # standard deviations; the second holds a third of a Gaussian
_TALL = 20.0  # times all events before
_SURELY_SEEN = 30.0  # events
MOST_HIDDEN = 250  # peaks before the first that is seen; the model's light ends there


def least_before(own: float, following: float) -> float:
    """The events of the peak before one with ``own``. Any light gives about h₀²/2h₁ or more."""
    return own**2 / (2 * max(following, own / 2, 1.0))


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

    def likely_pedestal(self, window: Window) -> int:
        """The first peak with more events than its neighbour spills. If that is faint, what the rising flank says."""
        lowest = max(min(self.number_of(window.edges[0]), 0), -MOST_HIDDEN)
        cells = self.cells(window, lowest, max(self.number_of(window.edges[-1]), 0) + 2)
        spill = np.exp(-0.5 * (_CELL_START * self.gain / self.width) ** 2)
        first = int(np.argmax(np.append(cells[:-lowest] > spill * cells[1 : 1 - lowest] + 3 if lowest else [], True)))
        # A faint continuum before a tall peak is no row of peaks.
        first = max(first, int(np.flatnonzero(cells >= _TALL * (np.cumsum(cells) - cells))[-1]) - 1)
        if least_before(cells[first], cells[first + 1]) > _SURELY_SEEN or cells[first] > cells[first + 1]:
            return lowest + first
        mode = int(np.argmax(np.convolve(cells, np.ones(3), "same")))
        variance = np.average((np.arange(mode + 1) - mode) ** 2, weights=cells[: mode + 1] + 1e-9)
        return lowest + min(first, mode - round(variance * (1 - USUAL_CROSSTALK)))

    def values(self, pedestal: int, polarity: int) -> dict[str, float]:
        """The sensor's start values if the pedestal is the peak with this number."""
        between = max(-pedestal, 0)
        spread = min(self.spread, _SPREAD[1] * self.gain, self.width * np.sqrt(0.75 / max(between, 1e-9)))
        noise = np.clip(np.sqrt(self.width**2 - between * spread**2), *self.gain * np.array(_NOISE))
        return {
            "pedestal": polarity * (self.place + pedestal * self.gain),
            "pedestal_sigma": float(noise),
            "gain": self.gain,
            "gain_sigma": spread,
            "crosstalk": USUAL_CROSSTALK,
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


def from_candidate(window: Window, candidate: Candidate) -> Seed:
    """From lines through the densest third of each period. The candidate is of the positive axis."""
    k, gain = np.arange(candidate.links + 1), candidate.gain
    first = candidate.first if window.polarity > 0 else -candidate.first - gain * candidate.links
    bounds = window.events_below(first + gain * (np.append(k, len(k)) - 0.5))
    events = np.diff(bounds)
    quantiles = window.quantiles((bounds[:-1] + np.outer(np.linspace(0, 1, 13), events)) / window.events)
    lengths = quantiles[4:] - quantiles[:-4]
    densest = lengths.argmin(axis=0)
    middle, widths = quantiles[densest + 2, k], np.maximum(lengths[densest, k] / _A_THIRD, gain * _NOISE[0] / 4)
    weights = np.sqrt(np.minimum(events, 100) + 1e-3)  # beyond that many, a slope biases them more than chance
    shares = np.array([k[::-1], k]) / k[-1] * weights
    places, logs = solve(shares @ shares.T, shares @ (np.array([middle, np.log(widths)]) * weights).T).T
    scanned = first + gain * k[[0, -1]]
    places = np.clip(places, scanned - gain / 4, scanned + gain / 4)
    variances = np.exp(2 * np.clip(logs, np.log(widths.min()), np.log(widths.max())))
    spread = max(np.sqrt(max(np.diff(variances)[0] / k[-1], 0)), gain * _SPREAD[0])
    return Seed(float(np.diff(places)[0] / k[-1]), float(places[0]), float(np.sqrt(variances[0])), float(spread))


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
