"""The pulse that the traces of one channel have in common."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from .recognition import LEAST_TRACES, fluctuations

# Shares of the pulse's height: surely on its edge, where it starts, and where it has ended.
_ON_EDGE, _TOE, _ENDED = 0.1, 0.03, 0.01
_FALLING = (0.15, 0.7)  # the stretch of the tail that gives the decay time
_FLAT, _HIGHEST_LEVEL = 0.7, 0.3  # of the level before, and of the height: such a tail is none of the pulse
_ABOVE_PICK_UP = 6.0  # times the mean trace's own ripple
_SHORTEST_PAUSE = 10  # samples; a shorter one may be a swing of the ringing
_ALIKE = 1.6  # in the area at unit height; a faint channel's shape is known to a third
_ONE_SIDED = 0.7  # of the mean trace's swings, where it is the pulse and no ringing
_SKEWED = 10.0  # standard errors
_CLEAR = 8.0  # standard deviations, anywhere in a long trace


@dataclass(frozen=True, eq=False)
class Pulse:
    """Positive and of unit height.

    Attributes:
        shape: From ``start`` to the end of the trace.
        strength: By how many standard deviations it stands out.
    """

    shape: np.ndarray
    start: int
    polarity: int
    strength: float

    @property
    def is_clear(self) -> bool:
        return self.strength > _CLEAR

    @cached_property
    def length(self) -> int:
        """The samples up to its end, or its overshoot. Ringing does not end it, and a later flash is not in it."""
        held, samples = np.cumsum(self.shape - _ENDED), np.arange(len(self.shape))
        ends = np.maximum.accumulate(np.where(held == np.maximum.accumulate(held), samples, 0))
        has_ended = (held[ends] > 0) & (samples - ends > np.maximum(ends, _SHORTEST_PAUSE))
        return int(ends[np.argmax(has_ended) if has_ended.any() else -1]) + 1

    def _reaches(self, level: float) -> float:
        edge = np.maximum.accumulate(self.shape[: int(np.argmax(self.shape[: self.length])) + 1])
        return float(np.interp(level, edge + 1e-9 * np.arange(len(edge)), np.arange(len(edge))))

    @property
    def rise(self) -> float:
        """From 10 to 90 % of its height, in samples."""
        return self._reaches(0.9) - self._reaches(0.1)

    @property
    def edge(self) -> float:
        """The sample of the trace at which it has half its height."""
        return self.start + self._reaches(0.5)

    def resembles(self, other: "Pulse") -> bool:
        """Whether one window suits both."""
        return bool(abs(np.log(self.shape[: self.length].sum() / other.shape[: other.length].sum())) < np.log(_ALIKE))

    def share(self, samples: int) -> float:
        """Of its charge, in so many first samples."""
        return float(self.shape[:samples].sum() / self.shape[: self.length].sum())

    @property
    def decay(self) -> float:
        """The decay time of its tail, in samples."""
        tail = self.shape[int(np.argmax(self.shape[: self.length])) : self.length]
        low, high = (np.count_nonzero(tail > level) for level in _FALLING)
        steps = np.arange(max(int(high) - 1, 0), low)
        steps = steps[tail[steps] > 0]
        slope = np.polyfit(steps, np.log(tail[steps]), 1, w=tail[steps])[0] if len(steps) > 2 else 0.0
        return float(-1 / slope if slope < 0 else max(tail.sum() - 0.5, 0.5))

    def start_like(self, other: "Pulse") -> int:
        """The start that puts the other's window on the same part of this pulse."""
        reach, pattern = max(int(np.argmax(other.shape)), 2), other.shape[: other.length]
        padded = np.pad(self.shape[: len(pattern) + reach], reach)
        if len(padded) < len(pattern):
            return self.start
        return self.start + int(np.argmax(np.correlate(padded, pattern)[: 2 * reach + 1])) - reach


def _edge(shape: np.ndarray, peak: int) -> int:
    return peak - int(np.argmax(np.cumsum(shape[peak::-1] - _ON_EDGE * shape[peak])))


def pulse_of(profile: np.ndarray, peak: int, polarity: int, strength: float) -> Pulse:
    """From a positive profile of the whole trace, and a sample near its top."""
    low = max(peak - 2, 0)
    peak = low + int(np.argmax(profile[low : peak + 3]))
    edge = _edge(profile, peak)
    rise = peak - edge + 1
    before = profile[max(edge - 3 * rise - 4, 0) : max(edge - rise, 0)]
    shape = profile - (np.median(before) if len(before) else 0.0)
    shape[peak + 3 :] = median_filter(shape, 3, mode="mirror")[peak + 3 :]  # spikes
    edge = start = _edge(shape, peak)
    while start > max(edge - rise, 0) and shape[start - 1] > _TOE * shape[peak]:
        start -= 1
    start = max(start - 1, 0)
    if shape[peak] <= 0:
        return Pulse(np.eye(1, len(shape) - start)[0], start, polarity, 0.0)
    # A trigger chooses a moment without other pulses, so afterwards the mean can settle on a higher level.
    late, last = (np.median(part) if len(part) else 0.0 for part in np.array_split(shape[peak:], 4)[2:])
    others = last if 0 < _FLAT * late < last < _HIGHEST_LEVEL * shape[peak] else 0.0
    shape[peak:] -= others * (shape[peak] - shape[peak:]) / (shape[peak] - others)
    return Pulse(shape[start:] / shape[peak], start, polarity, strength)


def _by_skewness(left: np.ndarray, size: np.ndarray, polarity: int | None, strength: float) -> Pulse | None:
    """Noise and pick-up scatter to both sides, and photons to one. So the third moment holds the pulse alone."""
    size = np.clip(size, *np.quantile(size, [2e-3, 1 - 2e-3])) - size.mean()
    skewness = np.mean(size**3) / max(size.std(), 1e-30) ** 3 * np.sqrt(len(size) / 6)
    if abs(skewness) < _SKEWED or (polarity or skewness) * skewness < 0:
        return None
    sign = 1 if skewness > 0 else -1
    profile = sign * (size**2 - np.mean(size**2)).astype(np.float32) @ left
    pulse = pulse_of(profile.astype(float), int(np.argmax(profile)), sign, strength)
    return pulse if pulse.length > 2 else None


def find_pulse(traces: np.ndarray, polarity: int | None = None) -> Pulse:
    """It lies where the mean trace stands out and where neighbouring samples also vary together."""
    mean, left = traces.mean(axis=0, dtype=float), fluctuations(traces)
    excess = mean - np.median(mean)
    steady = median_filter(excess, 3, mode="mirror")
    products = left[:, 1:] * left[:, :-1]
    together = np.mean(np.copysign(np.sqrt(np.abs(products)), products), axis=0)  # the root tames a freak event
    together = np.maximum(np.append(together, together[-1]), 1e-3 * np.abs(together).max()) + 1e-30
    peak = int(np.argmax((np.abs(steady) if polarity is None else polarity * steady) * together))

    spread = left.std(axis=0)
    ripple = max(1.48 * np.median(np.abs(excess)), np.median(spread) / np.sqrt(len(traces)), 1e-30)
    height = abs(steady[peak]) / ripple
    # Pulses at random times also make one sample vary most, but not by much more than some others.
    usual, high = np.quantile(spread, [0.25, 0.5])
    wider = (spread[peak] - usual) / max(1.48 * (high - usual), usual / np.sqrt(len(traces)), 1e-30)
    strength = float(max(height, wider if height > 1 else 0.0))
    size = left[:, max(peak - 1, 0) : peak + 2].sum(axis=1)
    if (own := _by_skewness(left, size, polarity, strength)) and own.is_clear:
        inside = own.polarity * excess[own.start : own.start + own.length]
        if inside.sum() < _ONE_SIDED * np.abs(inside).sum():
            return own  # the mean is that of the pick-up
    if height > _ABOVE_PICK_UP or len(traces) < LEAST_TRACES:
        polarity = polarity or (1 if steady[peak] >= 0 else -1)
        return pulse_of(polarity * excess, peak, polarity, strength)
    profile = (size @ left).astype(float)
    return pulse_of(profile, peak, polarity or (1 if profile @ steady >= 0 else -1), strength)
