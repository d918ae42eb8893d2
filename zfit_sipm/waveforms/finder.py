"""Finding every pulse in a record, also on the tail or the overshoot of another.

A filter fits the pulse's shape at each sample, together with a level and the tail of any earlier pulse. It is linear
and of short reach, so the pulses that overlap in it are separated by one sparse system of equations.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy  # its signal package takes half a second to load, so only on use
from scipy import sparse
from scipy.ndimage import correlate1d, maximum_filter1d
from scipy.sparse.linalg import spsolve

from .clipping import is_clipped
from .shape import Pulse, pulse_of

NOISE_THRESHOLD = 5.0  # standard deviations, which noise passes once in three million samples
_LEAST_SIZE = 0.2  # of the usual pulse; smaller ones cannot be told from the ripple after a large one
_MISMATCH = 0.12  # of a neighbour's size, which its jitter may leave behind
_PASSES = 3
_SCALES = (1, 2, 4, 8, 16, 32, 64)  # samples, over which an edge is sought before the shape is known
_LONGEST = 400  # times that scale, for a pulse with its tail
_LEAST_PULSES = 10
_MOST_AVERAGED = 2000


class Found(NamedTuple):
    """Pulses in the order of their records and times, which count samples."""

    record: np.ndarray
    time: np.ndarray
    charge: np.ndarray
    clipped: np.ndarray


def _noise(values: np.ndarray) -> float:
    values = values.ravel()[:: values.size // 200_000 + 1]
    low, high = np.quantile(values, [0.16, 0.84])
    return float((high - low) / 2 or values.std() or 1.0)


def _maxima(values: np.ndarray, threshold: np.ndarray | float, reach: int) -> np.ndarray:
    """The places in a flat array that pass the threshold and are the highest within the reach."""
    places = np.flatnonzero((values > threshold) & (values == maximum_filter1d(values, 2 * reach + 1)))
    return places[np.diff(places, prepend=-reach - 1) > reach]


def _edges(records: np.ndarray, polarity: int | None) -> tuple[np.ndarray, int, int] | None:
    """The places of clear edges, their scale and their sign. A pulse rises faster than it falls."""
    records, best = records - np.median(records[:, ::7], axis=1, keepdims=True), (0.0, 0, 0, records)
    for scale in (scale for scale in _SCALES if 16 * scale <= records.shape[1]):
        steps = correlate1d(records, np.repeat([-1.0, 1.0], scale), axis=1)
        steps /= _noise(steps)
        for sign in [polarity] if polarity else (1, -1):
            # Among scales of about equal merit the shortest places the edge best.
            if (merit := float(np.sort(sign * steps, axis=None)[-_LEAST_PULSES * scale]) / scale**0.25) > best[0]:
                best = merit, scale, sign, sign * steps
    _, scale, sign, steps = best
    places = _maxima(steps.ravel(), NOISE_THRESHOLD, 4 * scale) if scale else np.zeros(0, int)
    return (places, scale, sign) if len(places) >= _LEAST_PULSES else None


def _typical(records: np.ndarray, times: np.ndarray, before: int, after: int) -> np.ndarray | None:
    """The median of the stretches around these places of the flat records, which other pulses do not move."""
    inside = times % records.shape[1]
    times = times[(inside >= before) & (inside < records.shape[1] - after - 1)][:_MOST_AVERAGED]
    if len(times) < _LEAST_PULSES // 2:
        return None
    whole, part = np.divmod(times[:, None] + np.arange(-before, after), 1)
    flat, whole = records.ravel(), whole.astype(int)
    stretches = (1 - part) * flat[whole] + part * flat[whole + 1]
    stretches -= np.median(stretches[:, : before // 2], axis=1, keepdims=True)
    # Pulses of one size: the median of mixed sizes would take its tail from the noise of both.
    sizes = stretches[:, before : before + before // 2].mean(axis=1)
    is_usual = np.abs(sizes - np.median(sizes)) < 0.4 * np.median(sizes)
    return np.asarray(np.median(stretches[is_usual], axis=0)) if is_usual.any() else None


class _Filter:
    """Gives the size of a pulse that starts at each sample, from so many samples before and after."""

    def __init__(self, pulse: Pulse, before: int, after: int, with_jitter: bool) -> None:
        after = min(after, len(pulse.shape) - 1)
        shape, steps = np.pad(pulse.shape, (before, 0)), np.arange(before + after)
        columns = [shape[steps], np.ones(len(steps)), np.exp(-steps / pulse.decay)]
        columns += [np.gradient(shape)[steps]] * with_jitter
        self.weights, self.before, self.after = np.linalg.pinv(np.column_stack(columns))[0], before, after
        self.reach = before + after
        padded = np.pad(pulse.shape, (self.reach + before, 2 * self.reach), mode="constant")
        self._response = np.correlate(padded, self.weights)[: 2 * self.reach + 1]

    def __call__(self, records: np.ndarray) -> np.ndarray:
        padded = np.pad(records, ((0, 0), (self.before, self.after - 1)), mode="edge")
        return np.asarray(
            scipy.signal.oaconvolve(padded, self.weights[None, ::-1].astype(np.float32), "valid", axes=1)
        ).ravel()

    def response(self, lags: np.ndarray) -> np.ndarray:
        """To a pulse that started so many samples earlier."""
        return np.interp(lags, np.arange(-self.reach, self.reach + 1), self._response, left=0, right=0)

    def sizes(self, filtered: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Of pulses at these rising times, each freed from its neighbours."""
        places = np.rint(times).astype(int)
        first, stop = (np.searchsorted(times, times + side * self.reach) for side in (-1, 1))
        rows = np.repeat(np.arange(len(times)), stop - first)
        columns = np.arange(len(rows)) - np.repeat(np.cumsum(stop - first) - stop, stop - first)
        overlaps = self.response(places[rows] - times[columns]) + 1e-6 * (rows == columns)
        matrix = sparse.csc_array((overlaps, (rows, columns)), shape=(len(times), len(times)))
        return np.atleast_1d(spsolve(matrix, filtered[places].astype(float))) if len(times) else times


@dataclass(frozen=True)
class Finder:
    """Attributes:
    threshold: The least charge that counts as a pulse.
    noise: The same that noise alone would set.
    """

    pulse: Pulse
    threshold: float
    noise: float

    @property
    def _rise(self) -> int:
        return max(int(np.argmax(self.pulse.shape[: self.pulse.length])), 2)

    @property
    def _area(self) -> float:
        return float(self.pulse.shape[: self.pulse.length].sum())

    @property
    def dead_time(self) -> int:
        """The samples after a pulse's start from which the next one is surely found."""
        return self._quick().after + self._rise

    @property
    def margins(self) -> tuple[int, int]:
        """The samples at either end of a record in which pulses are not measured."""
        careful = self._careful()
        return careful.before + 1, careful.after + 1

    def _quick(self) -> _Filter:
        reach = int(np.ceil(self.pulse.decay / 3))
        return _Filter(self.pulse, reach + self._rise, reach + self._rise, with_jitter=False)

    def _careful(self) -> _Filter:
        reach = int(np.ceil(2 * self.pulse.decay))
        return _Filter(self.pulse, reach + self._rise, reach + self._rise, with_jitter=True)

    @classmethod
    def for_records(cls, records: np.ndarray, polarity: int | None) -> Self | None:
        """With the shape and the threshold that these suggest. None if they hold no pulses."""
        levels = records.astype(np.float32)
        if not (edges := _edges(levels, polarity)):
            return None
        times, scale, sign = edges
        size, before = records.shape[1], 4 * scale + 8
        finder: Self | None = None
        for _ in range(2):  # the second shape is from times between the samples
            after = min(size // 3, 2 * finder.pulse.length + 4 * before if finder else _LONGEST * scale)
            if (profile := _typical(sign * levels, times, before, after)) is None:
                return finder
            pulse = pulse_of(profile, int(np.argmax(profile)), sign, np.inf)
            trial = cls(pulse, 0.0, 0.0)
            if sum(trial.margins) >= size:
                return None
            noise = NOISE_THRESHOLD * _noise(trial._quick()(levels - np.median(levels[:, ::7]))) * trial._area
            found = cls(pulse, noise, noise)(records)
            if len(found.time) < _LEAST_PULSES:
                return finder
            finder = cls(pulse, max(noise, _LEAST_SIZE * float(np.median(found.charge))), noise)
            is_usual = found.charge > np.median(found.charge) / 2
            times = (found.record * size + found.time)[is_usual] + trial._rise / 2
        return finder

    def _times(self, signal: np.ndarray) -> np.ndarray:
        quick, threshold = self._quick(), self.threshold / self._area
        filtered = quick(signal)
        left, times, least = filtered, np.zeros(0), np.full(len(filtered), threshold, np.float32)
        lags = np.arange(-quick.reach, quick.reach + 1)
        for _ in range(_PASSES):
            places = _maxima(left, least, quick.reach)
            if not len(places := places[(places > 0) & (places < len(left) - 1)]):
                break
            low, top, high = (left[places + step] for step in (-1, 0, 1))
            shifts = np.clip((high - low) / np.maximum(2 * (2 * top - low - high), 1e-30), -0.49, 0.49)
            times = np.sort(np.append(times, places + shifts))
            sizes = quick.sizes(filtered, times)
            near = np.clip(np.rint(times).astype(int)[:, None] + lags, 0, len(left) - 1)
            left = filtered.copy()
            np.subtract.at(left, near, (sizes[:, None] * quick.response(near - times[:, None])).astype(np.float32))
            floors = np.where(np.abs(lags) <= self._rise, np.inf, _MISMATCH * sizes[:, None])
            np.maximum.at(least, near, floors.astype(np.float32))
        return times

    def __call__(self, records: np.ndarray) -> Found:
        size = records.shape[1]
        signal = self.pulse.polarity * (records - np.median(records[:, ::7], axis=1, keepdims=True)).astype(np.float32)
        careful, times = self._careful(), self._times(signal)
        filtered = careful(signal)
        times = times[careful.sizes(filtered, times) * self._area > self.threshold / 2]
        charge = careful.sizes(filtered, times) * self._area
        record, time = np.divmod(times, size)
        kept = (time >= self.margins[0]) & (time < size - self.margins[1]) & (charge > self.threshold)
        tops = np.rint(times[kept]).astype(int)[:, None] + np.arange(min(2 * self._rise, careful.after))
        clipped = is_clipped(np.ascontiguousarray(records).ravel()[tops], self.pulse.polarity, None)
        return Found(record[kept].astype(int), time[kept], charge[kept], clipped)
