"""What can be seen in a histogram without a model: its peaks, and the periods in it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..window import Window

_MOST_BINS = 4096
_SIGNIFICANT = 4.0
_LEAST_CONTRAST = 0.02


class Peaks(NamedTuple):
    position: np.ndarray
    significance: np.ndarray
    height: np.ndarray

    @property
    def spacing(self) -> float:
        """The usual distance between neighbours, where the better peaks count more."""
        gaps = np.diff(self.position)
        order = np.argsort(gaps)
        weight = np.cumsum(np.minimum(self.significance[1:], self.significance[:-1])[order])
        usual = gaps[order][np.searchsorted(weight, weight[-1] / 2)]
        return float(gaps[np.abs(gaps / usual - 1) < 0.2].mean())

    def regular_gaps(self, gain: float, tolerance: float) -> np.ndarray:
        return np.abs(np.diff(self.position) / gain - 1) < tolerance


def _local_maxima(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1


class Profile:
    """The bulk of a window on even bins, in effective counts."""

    def __init__(self, window: Window) -> None:
        first, stop = window.bulk()
        margin = (stop - first) // 20 + 2
        first, stop = max(first - margin, 0), min(stop + margin, len(window.counts))
        edges, counts = window.edges[first : stop + 1], window.counts[first:stop] / window.weight
        used = window.used[first:stop]
        self.events_before = (window.outside[0] + window.counts[:first] @ window.used[:first]) / window.weight
        self.events_after = window.outside[1] / window.weight if stop == len(window.counts) else 0.0
        if not used.all():
            counts = np.interp(np.arange(len(used)), np.flatnonzero(used), counts[used])
        width = float(np.quantile(np.diff(edges), 0.25))
        self.step = width * np.ceil((edges[-1] - edges[0]) / width / _MOST_BINS)
        even = edges[0] + self.step * np.arange(np.ceil((edges[-1] - edges[0]) / self.step - 1e-6) + 1)
        self.counts = np.diff(np.interp(even, edges, np.append(0, np.cumsum(counts))))
        self.x = even[:-1] + self.step / 2
        self.mean = float(np.average(self.x, weights=self.counts))
        self.variance = float(np.average((self.x - self.mean) ** 2, weights=self.counts)) + self.step**2 / 12

    @property
    def skewness(self) -> float:
        return float(np.average((self.x - self.mean) ** 3, weights=self.counts) / self.variance**1.5)

    @cached_property
    def whole_moments(self) -> tuple[float, float]:
        """Mean and variance, with the events beyond a cut-off top as an exponential tail."""
        inside, last = self.counts.sum(), self.counts[-max(len(self.counts) // 15, 1) :].mean()
        share = self.events_after / (inside + self.events_after)
        length = min(self.step * self.events_after / max(last, 1.0), np.sqrt(self.variance))
        distance = self.x[-1] + length - self.mean
        variance = (1 - share) * (self.variance + share * distance**2) + share * length**2
        return float(self.mean + share * distance), float(variance)

    @cached_property
    def _padded(self) -> tuple[int, int, np.ndarray]:
        pad = len(self.counts) // 2 + 8
        length = fft.next_fast_len(len(self.counts) + 2 * pad, real=True)
        # A spectrum that is cut off on the right fades out, lest the cut look like a peak.
        fading = self.counts[-3:].min() * np.linspace(1, 0, length - len(self.counts) - pad)
        return pad, length, fft.rfft(np.concatenate([np.zeros(pad), self.counts, fading]))

    def peaks_at(self, scale: float) -> Peaks:
        """The bumps of about this width that stand out from Poisson noise, by a Mexican-hat filter."""
        pad, length, modes = self._padded
        lag = np.arange(length)
        t = (np.minimum(lag, length - lag) * (self.step / max(scale, 0.6 * self.step))) ** 2
        bell = np.exp(-np.minimum(t, 200) / 2)
        hat = (t @ bell / bell.sum() - t) * bell
        response, variance, height = fft.irfft(modes * fft.rfft([hat, hat * hat, bell]), length)
        significance = response / np.sqrt(np.maximum(variance, 1.0))
        found = _local_maxima(response)
        found = found[(found >= pad - 1) & (found < pad + len(self.counts))]
        found = found[(significance[found] > _SIGNIFICANT) & (response[found] > _LEAST_CONTRAST * height[found])]
        before, at, after = response[found - 1], response[found], response[found + 1]
        position = self.x[0] + self.step * (found - pad + 0.5 * (before - after) / (before - 2 * at + after))
        return Peaks(position, significance[found], height[found])

    @cached_property
    def peaks(self) -> Peaks:
        """The peaks at the width where those besides the strongest are clearest."""
        widest = max(np.sqrt(self.variance), self.step)
        scales = widest / 1.6 ** np.arange(np.log(widest / (0.6 * self.step)) / np.log(1.6) + 1)
        return max(map(self.peaks_at, scales), key=lambda peaks: np.sum(np.sort(peaks.significance)[:-1] ** 2))

    @property
    def is_single_peak(self) -> bool:
        """One peak that is nearly symmetric or a few bins wide. Unresolved light is skewed."""
        position = self.peaks.position
        # Noise can split the top of one peak into several.
        is_one = len(position) <= 1 or (np.ptp(position) < 2 * np.sqrt(self.variance) and not self.periods)
        return bool(is_one) and (abs(self.skewness) < 0.3 or self.variance < 9 * self.step**2)

    @cached_property
    def periods(self) -> list[float]:
        """Significant periods, the strongest first and without harmonics."""
        level = np.sqrt(self.counts + 0.375) - np.sqrt(0.375)  # of unit variance / 4 at any count
        taper = np.minimum(1, np.arange(len(level), 0, -1) / (0.1 * len(level)))
        length = fft.next_fast_len(8 * len(level), real=True)
        amplitude = np.abs(fft.rfft(level * taper, length))
        noise = 0.5 * np.sqrt(np.minimum(self.counts, 1).sum())
        found = _local_maxima(amplitude)
        found = found[amplitude[found] > 4 * noise]
        found = found[np.argsort(-amplitude[found])][:40]
        rise = np.array([amplitude[k] - amplitude[k // 2 : k].min() for k in found])
        periods: list[float] = []
        for k, size in zip(found[np.argsort(-rise)], np.sort(rise)[::-1], strict=True):
            period = float(length * self.step / k)
            harmonic = any(
                abs(known / period - round(known / period)) < 0.15 for known in periods if known > 0.8 * period
            )
            if size > 3.5 * noise and period > 2.5 * self.step and not harmonic:
                periods.append(period)
        return periods

    def left_width(self, position: float, reach: float) -> tuple[float, float]:
        """The standard deviation of a peak's left side, which afterpulses leave alone, and its events."""
        side = (self.x > position - reach) & (self.x <= position + self.step / 2)
        events = float(self.counts[side].sum())
        square = self.counts[side] @ (self.x[side] - position) ** 2 / max(events, 1.0)
        return float(np.sqrt(max(square, (0.25 * self.step) ** 2))), events
