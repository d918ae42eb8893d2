"""Which of the pulses that were found stand for a single dark pulse, and how a cell recovers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from .finder import Found

SEEN = 12.0  # in -ln L; the search over a lifetime takes the odds from there to about a thousand to one
_AT_ONE_PLACE = 0.1  # of the records have a pulse at one time, beyond those of chance
_TRIGGERED = 0.75  # of the records, since some are left out; with fewer, those pulses are a flash
_APART = 4.0  # standard deviations
_FORGOTTEN = 4.0  # recovery times
_STRAYS = 0.05  # of the early pulses lie on neither curve
_MOST_EARLY = 10_000
_FEWEST_IN_A_SHOWER, _SHOWERS_BY_CHANCE = 6, 0.05  # avalanches; and such pulses that cross-talk gives in the whole run


def delays_of(found: Found) -> np.ndarray:
    """Since the last pulse of the same record."""
    return np.where(np.diff(found.record, prepend=-1) > 0, np.inf, np.diff(found.time, prepend=0))


def _density(sizes: np.ndarray, mean: np.ndarray | float, width: float) -> np.ndarray:
    return np.asarray((1 - _STRAYS) * np.exp(-0.5 * ((sizes - mean) / width) ** 2) / (2.507 * width) + _STRAYS)


def _recovery(delays: np.ndarray, sizes: np.ndarray, width: float) -> tuple[float, float] | None:
    """The time in which early pulses grow as 1 - e^(-t/τ), with its error. Small pulses at any delay show nothing."""
    if len(delays) < 10:
        return None
    whole, shares = _density(sizes, 1.0, width), np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.95])[:, None]
    # Junk that has nothing to do with the delay: the small pulses as they are, at every delay alike.
    counts, edges = np.histogram(sizes, np.append(np.arange(0, 1 - 3 * width, width), np.inf))
    small = np.append(counts[:-1], 0)[np.searchsorted(edges[1:], sizes)] / (len(sizes) * width)
    null = np.log1p(small / whole).sum() - counts[:-1].sum()

    def scan(taus: np.ndarray) -> np.ndarray:
        ratios = (_density(sizes, -np.expm1(-delays / tau), width) / whole - 1 for tau in taus)
        return np.array([np.log1p(shares * ratio).sum(axis=1).max() for ratio in ratios])

    taus = np.geomspace(delays.min() / 2, delays.max(), 40)
    if (logs := scan(taus)).max() < SEEN + max(null, 0):
        return None
    taus = taus[np.argmax(logs)] * np.geomspace(0.75, 1 / 0.75, 60)
    chances = np.exp((logs := scan(taus)) - logs.max())
    mean = float(np.average(taus, weights=chances))
    return mean, float(np.sqrt(np.average((taus - mean) ** 2, weights=chances) + (taus[1] - taus[0]) ** 2))


def _fixed_place(times: np.ndarray, records: int, reach: float) -> tuple[float, float] | None:
    """The stretch in which many records have a pulse."""
    times = np.sort(times)
    near = np.searchsorted(times, times + reach) - np.arange(len(times))
    usual = len(times) * reach / max(np.ptp(times), 10 * reach)
    if near.max() < usual + _AT_ONE_PLACE * records + _APART * np.sqrt(usual + 1):
        return None
    middle = times[np.argmax(near) + near.max() // 2]
    spread = np.quantile(np.abs(times[np.abs(times - middle) < 3 * reach] - middle), 0.9)
    return float(middle - max(2 * spread, reach / 2)), float(middle + max(2 * spread, reach / 2))


def _least_in_a_shower(sizes: np.ndarray) -> float:
    """The avalanches that cross-talk, by Borel's law and with some room, gives to none of these pulses."""
    theta, k = 0.05 - 1.2 * np.log(max(float(np.mean(sizes < 1.5)), 0.5)), np.arange(1, 400)
    borel = np.exp(xlogy(k - 1, theta * k) - theta * k - gammaln(k + 1))
    return (
        float(max(int(np.count_nonzero(len(sizes) * np.cumsum(borel[::-1]) > _SHOWERS_BY_CHANCE)), _FEWEST_IN_A_SHOWER))
        + 0.5
    )


@dataclass(frozen=True)
class Selection:
    """Times count the file's samples.

    Attributes:
        gain: The charge of one avalanche, and ``width`` its relative scatter.
        recovery: The cells' recovery time with its error, if the pulses show it.
        quiet: After this delay, no earlier pulse can have lowered a charge.
        fixed: The stretch in which a trigger or a flash puts pulses.
        is_triggered: Whether nearly every record has one there.
        has_flash: Whether those are light, and there are enough others for the spectrum.
        shower: The avalanches from which a pulse is a particle's, and ``after_shower`` how long its late light lasts.
    """

    gain: float
    width: float
    recovery: tuple[float, float] | None
    quiet: float
    fixed: tuple[float, float] | None
    is_triggered: bool
    has_flash: bool
    shower: float

    @classmethod
    def of(cls, found: Found, records: int, gain: float, dead_time: float, decay: float) -> Self:
        delays, sizes = delays_of(found), found.charge / gain
        singles = sizes[np.abs(sizes - 1) < 0.5] if (np.abs(sizes - 1) < 0.5).any() else np.ones(1)
        gain, width = gain * np.median(singles), max(np.ptp(np.quantile(singles, [0.25, 0.75])) / 1.349, 0.01)
        sizes = found.charge / gain
        # Only after a whole pulse that is alone is the delay surely that since the cell fired.
        is_early = (delays > dead_time) & (delays < 30 * decay) & (sizes < 1 + 3 * width)
        is_early &= np.append(False, ((delays > _FORGOTTEN * decay) & (sizes > 0.5))[:-1])
        recovery = _recovery(delays[is_early][:_MOST_EARLY], sizes[is_early][:_MOST_EARLY], 1.2 * width)
        if recovery and recovery[0] < dead_time:  # so close to a pulse, the finder itself blurs the sizes
            recovery = None
        quiet = max(_FORGOTTEN * recovery[0] if recovery else 0.0, 2 * decay, 2 * dead_time)
        fixed, is_triggered, has_flash = _fixed_place(found.time[sizes > 0.5], records, 2 * dead_time), False, False
        is_free = is_alone = (delays > quiet) & (sizes > 0.5)
        if fixed:
            is_fixed = (found.time >= fixed[0]) & (found.time <= fixed[1])
            is_triggered = len(np.unique(found.record[is_fixed])) >= _TRIGGERED * records
            ours, theirs = sizes[is_alone & is_fixed] > 1.5, sizes[is_alone & ~is_fixed] > 1.5
            if min(len(ours), len(theirs)) > 50:
                error = np.sqrt(np.append(ours, theirs).var() * (1 / len(ours) + 1 / len(theirs)))
                has_flash = not is_triggered or ours.mean() - theirs.mean() > _APART * error
            is_free = is_alone & ~is_fixed if has_flash else is_alone
        shower = _least_in_a_shower(sizes[is_free]) if is_free.any() else np.inf
        return cls(float(gain), float(width), recovery, float(quiet), fixed, is_triggered, bool(has_flash), shower)

    def is_fixed(self, found: Found) -> np.ndarray:
        low, high = self.fixed or (np.inf, np.inf)
        return np.asarray((found.time >= low) & (found.time <= high))

    def expected_sizes(self, delays: np.ndarray) -> np.ndarray:
        """Of an afterpulse, in avalanches."""
        return np.asarray(-np.expm1(-delays / self.recovery[0])) if self.recovery else np.ones(len(delays))

    def odds(self, found: Found) -> np.ndarray:
        """How much better each size suits an afterpulse of the pulse before than a whole avalanche."""
        sizes, means = found.charge / self.gain, self.expected_sizes(delays_of(found))
        return np.asarray(_density(sizes, means, 1.5 * self.width) / _density(sizes, 1.0, 1.5 * self.width))

    def real(self, found: Found) -> Found:
        """Without what is too small for an avalanche, and too late for an afterpulse of that size."""
        whole = found.where(found.charge > self.gain / 2)
        place = np.searchsorted(whole.record + 1j * whole.time, found.record + 1j * found.time) - 1
        is_known = (place >= 0) & (np.append(whole.record, -1)[place] == found.record)
        delays = np.where(is_known, found.time - np.append(whole.time, 0)[place], np.inf)
        return found.where(found.charge > self.gain * self.expected_sizes(delays) / 2)

    def showers(self, found: Found) -> Found:
        """The first of each record. Its late light may last to the record's end."""
        large = found.where((found.charge > self.shower * self.gain) & ~(self.is_fixed(found) & self.has_flash))
        return large.where(np.diff(large.record, prepend=-1) > 0)

    def in_spectrum(self, found: Found) -> np.ndarray:
        showers = self.showers(found)
        place = np.searchsorted(showers.record, found.record)
        is_after = (np.append(showers.record, -1)[place] == found.record) & (
            found.time >= np.append(showers.time, 0)[place]
        )
        return np.asarray((delays_of(found) > self.quiet) & ~is_after & ~(self.is_fixed(found) & self.has_flash))
