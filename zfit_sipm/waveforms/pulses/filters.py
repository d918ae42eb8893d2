"""Matched filters that are weighted by the spectrum of the noise.

The spectrum is held as a whitening filter, whose output has unit variance: the error of predicting each sample from
those before. Hum and smooth noise are predictable, and so cost little.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # its signal package takes half a second to load, so only on use
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...algebra import solve

_FITTED_SAMPLES = 60_000
_NEGLIGIBLE = 1e-3  # of a filter's response
_HELD = 0.98  # of what a filter learns of a pulse, which must lie inside the record
_CLIPPED_GAUSSIAN = 0.912  # its standard deviation, with a twentieth clipped on either side
_TAPS = np.arange(-1, 3)


def convolved(rows: np.ndarray, kernel: np.ndarray, centre: int = 0) -> np.ndarray:
    """All rows end to end. The kernel's sample ``centre`` stands for no delay."""
    whole = scipy.signal.oaconvolve(rows.ravel(), kernel.astype(np.float32))
    return np.asarray(whole[centre : centre + rows.size].reshape(rows.shape))


def scatter(values: np.ndarray) -> float:
    """The standard deviation, from the lower flank, which pulses leave alone."""
    values = values.ravel()[:: values.size // 100_000 | 1]
    return float(np.ptp(np.quantile(values, [0.16, 0.5])) or values.std() or 1.0)


def whitener(rows: np.ndarray, order: int, floor: float = 0.0) -> np.ndarray:
    """By least squares, on stretches from all along the rows. ``floor`` is a white noise that is added to theirs."""
    stretches = sliding_window_view(rows, order + 1, axis=1)
    count = stretches.shape[0] * stretches.shape[1]
    picked = np.arange(0, count, count // _FITTED_SAMPLES | 1)
    table = stretches[np.divmod(picked, stretches.shape[1])].astype(float)
    table -= table.mean()
    products = table.T @ table
    products += (len(table) * floor**2 + 1e-7 * products[0, 0] + 1e-300) * np.eye(order + 1)
    taps = np.append(1, -solve(products[:-1, :-1], products[:-1, -1])[::-1])
    # Quantiles would misjudge a noise of less than one code, and the plain scatter would count the bursts.
    errors = table @ taps[::-1]
    noise = np.clip(errors, *np.quantile(errors, [0.05, 0.95])).std() / _CLIPPED_GAUSSIAN
    return np.asarray(taps / (np.hypot(noise, floor * np.linalg.norm(taps)) or 1.0))


class Places(NamedTuple):
    """Times between the samples, each as weights on the four samples around it."""

    samples: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray) -> "Places":
        whole, f = np.divmod(times, 1)
        cubic = [-f * (f - 1) * (f - 2) / 3, (f * f - 1) * (f - 2), -f * (f + 1) * (f - 2), f * (f * f - 1) / 3]
        return cls(whole.astype(int)[:, None] + _TAPS, np.column_stack(cubic) / 2)

    def read(self, values: np.ndarray, lag: int = 0) -> np.ndarray:
        return np.asarray((values.ravel().take(self.samples + lag, mode="clip") * self.weights).sum(axis=1))

    def kicks(self, sizes: np.ndarray, like: np.ndarray) -> np.ndarray:
        found = np.zeros(like.size, np.float32)
        np.add.at(found, self.samples.ravel(), (sizes[:, None] * self.weights).astype(np.float32).ravel())
        return found.reshape(like.shape)


def pairs(times: np.ndarray, others: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of all times and sorted others that lie within the reach."""
    first, stop = (np.searchsorted(others, times + side * reach) for side in (-1, 1))
    rows = np.repeat(np.arange(len(times)), stop - first)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(stop - first) - stop, stop - first)


def _trimmed(values: np.ndarray) -> np.ndarray:
    return values[: np.flatnonzero(np.abs(values) >= _NEGLIGIBLE * np.abs(values).max())[-1] + 1]


class Filter:
    """Gives, at each sample, the size of a lone pulse that would start there.

    Attributes:
        strength: Of a pulse of size 1, in standard deviations of the whitened samples.
        response: To such a pulse, from ``reach`` samples before it to as many after.
        span: The samples after a pulse's start that the filter needs.
    """

    def __init__(self, shape: np.ndarray, whitening: np.ndarray) -> None:
        self.whitening, white = whitening, _trimmed(np.convolve(shape, whitening))
        self.strength = float(np.sqrt(white @ white))
        self.span = int(np.searchsorted(np.cumsum(white**2), _HELD * self.strength**2)) + 1
        self._kernel, self._centre = np.convolve(whitening, white[::-1]) / self.strength**2, len(white) - 1
        half = _trimmed(np.correlate(white, white, "full")[len(white) - 1 :] / self.strength**2)
        self.reach, self.response = len(half) - 1, np.append(half[:0:-1], half)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return convolved(rows, self._kernel, self._centre)

    def at(self, lags: np.ndarray) -> np.ndarray:
        return np.interp(lags, np.arange(-self.reach, self.reach + 1), self.response, left=0, right=0)

    @property
    def width(self) -> float:
        """The lag at which the response has fallen to half."""
        falling = np.minimum.accumulate(np.append(self.response[self.reach :], 0))
        return float(np.interp(-0.5, -falling, np.arange(len(falling))))

    def _overlaps(self, places: Places, rows: np.ndarray, columns: np.ndarray) -> Iterator[np.ndarray]:
        response = np.pad(self.response, 8)
        lags = places.samples[rows, 0] - places.samples[columns, 0] + self.reach + 8
        ours, theirs = places.weights[rows].T, places.weights[columns].T
        for own, other in np.ndindex(4, 4):
            yield ours[own] * theirs[other] * response[lags + own - other]

    def sizes(self, filtered: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Of pulses at these rising times, fitted together."""
        if not len(times):
            return times
        places, (rows, columns) = Places.of(times), pairs(times, times, self.reach + 1)
        overlaps = sum(self._overlaps(places, rows, columns)) + _NEGLIGIBLE * (rows == columns)
        matrix = sparse.csc_array((overlaps, (rows, columns)), shape=(len(times), len(times)))
        return np.atleast_1d((1 + _NEGLIGIBLE) * spsolve(matrix, places.read(filtered), permc_spec="NATURAL"))
