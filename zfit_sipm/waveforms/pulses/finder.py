"""Explaining records as a sum of one pulse shape at some times and sizes, and testing what is left.

A sharp filter, for which the other pulses count as noise, finds the times. A quiet one, weighted by the noise alone,
gives the sizes. Pulses that overlap in either are fitted together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clipping import is_clipped
from ..shape import Pulse
from .filters import Filter, Places, convolved, pairs

NOISE_THRESHOLD = 5.0  # standard deviations, which noise passes once in three million samples
BLOCK = 16  # samples, in which what is left is compared with the noise
_TOO_MUCH = 3.8  # times a block's usual power, which Gaussian noise passes once in a million blocks
_FAINT = 3.3  # standard deviations, from which a peak that is left may be a pulse below the threshold
_PASSES = 4
_SIDE_LOBES = 1.3  # times their expected height


class Found(NamedTuple):
    """Pulses in the order of their records and times, which count the file's samples."""

    record: np.ndarray
    time: np.ndarray
    charge: np.ndarray
    clipped: np.ndarray

    def where(self, kept: np.ndarray) -> "Found":
        return Found(*(part[kept] for part in self))


class Stretches(NamedTuple):
    record: np.ndarray
    start: np.ndarray
    stop: np.ndarray


class Search(NamedTuple):
    """The pulses, the stretches that they do not explain, and by how many faint peaks outnumber faint dips."""

    found: Found
    unexplained: Stretches
    faint: tuple[int, int]


class Explanation(NamedTuple):
    """On padded rows that lie end to end. ``peaks`` is what the sharp filter has left, and ``left`` the samples."""

    times: np.ndarray
    sizes: np.ndarray
    peaks: np.ndarray
    left: np.ndarray
    inside: slice


def levelled(records: np.ndarray, polarity: int, joined: int = 1) -> np.ndarray:
    """Positive and near zero, with so many samples joined into one."""
    rows = records[:, : records.shape[1] // joined * joined]
    rows = rows.reshape(len(rows), -1, joined).mean(axis=2) if joined > 1 else rows
    level = np.median(rows[:, :: rows.shape[1] // 500 + 1], axis=1, keepdims=True)
    return np.asarray(polarity * (rows - level), np.float32)


def is_within(times: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Whether each time lies in any of these stretches, which may overlap."""
    return np.asarray(
        np.searchsorted(np.sort(starts), times, "right") > np.searchsorted(np.sort(stops), times, "right")
    )


@dataclass(frozen=True, eq=False)
class Finder:
    """Sizes count the shape's height, and times its samples, each of which joins some of the file's.

    Attributes:
        noise: The scatter of the sharp filter's sizes.
        threshold: The least size that counts as a pulse.
        ripple: What a pulse of size 1 may leave in the sharp filter at each lag from 0, as by its jitter.
        misfit: The same for the power in a block, over the noise's.
        clip: The value at which the ADC's range ends, if the records have shown it.
    """

    pulse: Pulse
    joined: int
    sharp: Filter
    quiet: Filter
    noise: float
    threshold: float
    ripple: np.ndarray
    misfit: float = np.inf
    clip: float | None = None

    @cached_property
    def area(self) -> float:
        """The charge of a pulse of size 1: up to its overshoot, or with all its tail."""
        shape, end = self.pulse.shape, self.pulse.length
        beyond = np.cumsum(shape[end : end + round(4 * self.pulse.decay)])
        return self.joined * float(shape[:end].sum() + np.clip(beyond[-1:], 0, 0.02 * self.pulse.decay).sum())

    @cached_property
    def resolution(self) -> float:
        """Closer pulses count as one."""
        return max(1.5 * self.sharp.width, 2.0)

    @cached_property
    def _peak(self) -> int:
        return int(np.argmax(self.pulse.shape))

    @property
    def margins(self) -> tuple[int, int]:
        """The file's samples at either end of a record in which pulses are not counted."""
        before = max(len(self.sharp.whitening) - self._peak, 0) + 1
        return self.joined * before, self.joined * (max(self.sharp.span, min(self.quiet.span, self.pulse.length)) + 2)

    def _new_times(self, peaks: np.ndarray, inside: slice, times: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The peaks that neither noise, nor a larger peak's side lobes, nor a known pulse's ripple could give."""
        values = peaks.ravel()
        places = np.flatnonzero(values > self.threshold)
        column = places % peaks.shape[1]
        places = places[(column >= inside.start - self._peak) & (column < inside.stop)]
        places = places[(values[places] > values[places - 1]) & (values[places] >= values[places + 1])]
        low, top, high = (values[places + step].astype(float) for step in (-1, 0, 1))
        new, ripples = places + (high - low) / (2 * (2 * top - low - high)), np.zeros(len(places))
        reach = max(len(self.ripple), self.sharp.reach)

        def add_ripple(own: np.ndarray, lags: np.ndarray, others: np.ndarray) -> None:
            ripple = others * np.interp(np.abs(lags), np.arange(len(self.ripple)), self.ripple)
            np.maximum.at(ripples, own, np.where(np.abs(lags) < self.resolution, np.inf, ripple))

        own, other = pairs(new, times, reach)
        add_ripple(own, new[own] - times[other], np.abs(sizes[other]))
        own, other = pairs(new, new, reach)
        own, other = own[top[other] > top[own]], other[top[other] > top[own]]
        add_ripple(own, new[own] - new[other], top[other])
        lobes = np.bincount(own, top[other] * np.maximum(self.sharp.at(new[own] - new[other]), 0), len(new))
        return np.asarray(new[top > np.hypot(self.threshold, ripples) + _SIDE_LOBES * lobes])

    def _moved(self, peaks: np.ndarray, times: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """One Newton step for each time. Of two pulses that come too close, the earlier stays."""
        places, lag = Places.of(times), max(round(self.sharp.width / 2), 1)
        slope = (places.read(peaks, lag) - places.read(peaks, -lag)) * lag / (1 - self.sharp.at(np.array(2.0 * lag)))
        moved = np.sort(times + np.clip(slope / sizes, -lag / 2, lag / 2))
        return np.asarray(moved[np.diff(moved, prepend=-np.inf) > self.resolution / 2])

    def _times(self, rows: np.ndarray, inside: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With their rough sizes, and with what is left in the sharp filter."""
        filtered, (times, sizes) = self.sharp(rows), np.zeros((2, 0))
        thinned = slice(inside.start, inside.stop, (inside.stop - inside.start) // 500 + 1)
        filtered -= np.median(filtered[:, thinned], axis=1, keepdims=True)
        peaks = filtered
        for turn in range(_PASSES):
            new = self._new_times(peaks, inside, times, sizes)
            if turn > 1 and not len(new):
                break
            times = np.sort(np.append(self._moved(peaks, times, sizes), new))
            if not (is_kept := (sizes := self.sharp.sizes(filtered, times)) > self.threshold / 2).all():
                sizes = self.sharp.sizes(filtered, times := times[is_kept])
            times, sizes = times[sizes > 0], sizes[sizes > 0]
            peaks = filtered - convolved(Places.of(times).kicks(sizes, rows), self.sharp.response, self.sharp.reach)
            level = np.median(peaks[:, thinned], axis=1, keepdims=True)
            filtered -= level
            peaks -= level
        return times, sizes, peaks

    def explain(self, rows: np.ndarray) -> Explanation:
        """``rows`` are :func:`levelled`."""
        size, before = rows.shape[1], len(self.sharp.whitening) + self._peak + 4
        inside, after = slice(before, before + size), len(self.pulse.shape) + 4 + BLOCK
        after -= (before + size + after) % BLOCK
        rows = np.pad(rows, ((0, 0), (before, after)), mode="edge")
        times, sizes, peaks = self._times(rows, inside)
        left = rows - convolved(Places.of(times).kicks(sizes, rows), self.pulse.shape)
        # Each record has its own level, and may start in the tail of a pulse.
        others = np.linalg.qr(np.column_stack([np.ones(size), np.exp(-np.arange(size) / self.pulse.decay)]))[0]
        left[:, inside] -= left[:, inside] @ (others := others.astype(np.float32)) @ others.T
        left[:, : inside.start] = left[:, inside.stop :] = 0
        return Explanation(times, sizes, peaks, left, inside)

    def powers(self, found: Explanation) -> np.ndarray:
        """Of what is left in each block, over the noise's. The margins have none."""
        white, after = convolved(found.left, self.quiet.whitening), self.margins[1]
        white[:, : found.inside.start + len(self.quiet.whitening)] = 0
        white[:, found.inside.stop - min(after // self.joined, self.sharp.span) :] = 0
        return np.asarray(np.einsum("bs,bs->b", *[white.reshape(-1, BLOCK)] * 2) / BLOCK)

    def blocks_of(self, times: np.ndarray) -> np.ndarray:
        """For each pulse, those in which it rises and peaks."""
        return np.asarray((times // BLOCK).astype(int)[:, None] + np.arange((2 * self._peak + 4) // BLOCK + 2))

    def unexplained(self, found: Explanation) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the stops of the stretches in which what is left does not look like the noise."""
        if np.isinf(self.misfit):
            return np.zeros(0), np.zeros(0)
        powers = self.powers(found)
        allowed, blocks = np.full(len(powers) + len(self.pulse.shape), _TOO_MUCH), self.blocks_of(found.times)
        np.add.at(allowed, blocks, self.misfit * found.sizes[:, None] ** 2)
        tails = blocks[:, -1:] + 1 + np.arange(self.pulse.length // BLOCK)
        np.add.at(allowed, tails, self.misfit / 4 * found.sizes[:, None] ** 2)
        starts = BLOCK * np.flatnonzero(powers > allowed[: len(powers)])
        return starts - self._peak - BLOCK, starts + 2 * BLOCK + self.pulse.decay

    def _faint(self, found: Explanation) -> tuple[int, int]:
        before, after = self.margins
        peaks = found.peaks[:, found.inside.start + before // self.joined : found.inside.stop - after // self.joined]
        counts = [np.count_nonzero(np.diff(side * peaks > _FAINT * self.noise, axis=1)) // 2 for side in (1, -1)]
        return int(counts[0]), int(counts[1])

    def __call__(self, records: np.ndarray) -> Search:
        found = self.explain(levelled(records, self.pulse.polarity, self.joined))
        sizes = found.sizes + self.quiet.sizes(self.quiet(found.left), found.times)
        starts, stops = self.unexplained(found)

        def in_records(times: np.ndarray, record: np.ndarray) -> np.ndarray:
            return np.asarray((times - record * found.left.shape[1] - found.inside.start) * self.joined)

        record = (found.times // found.left.shape[1]).astype(int)
        time, (before, after) = in_records(found.times, record), self.margins
        kept = (time >= before) & (time < records.shape[1] - after) & (sizes > self.threshold)
        tops = time[kept, None].astype(int) + np.arange(self.joined * (2 * self._peak + 1))
        tops = records[record[kept, None], np.minimum(tops, records.shape[1] - 1)]
        pulses = Found(
            record[kept], time[kept], self.area * sizes[kept], is_clipped(tops, self.pulse.polarity, self.clip)
        )
        # A clipped pulse cannot fit, and is counted as such. What seems to follow it is its own flat top.
        times, own = found.times[kept], ((starts + self._peak + BLOCK) // found.left.shape[1]).astype(int)
        after_clipped = times[pulses.clipped] + 1e-3, times[pulses.clipped] + self.pulse.length
        kept = (pulses.clipped | ~is_within(times, starts, stops)) & ~is_within(times, *after_clipped)
        starts, stops = np.append(starts, after_clipped[0]), np.append(stops, after_clipped[1])
        own, order = np.append(own, pulses.record[pulses.clipped]), np.argsort(starts)
        own, starts, stops = own[order], starts[order], stops[order]
        return Search(
            pulses.where(kept), Stretches(own, in_records(starts, own), in_records(stops, own)), self._faint(found)
        )
