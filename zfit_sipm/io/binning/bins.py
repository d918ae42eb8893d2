"""Choosing the bins for a sorted list of distinct values and their counts."""

from typing import NamedTuple

import numpy as np

from .ladder import ladder_edges

_MOST_BINS = 2**14
_MOST_CODES = 2**16
_USUAL_BINS = 768
_LONG_TAIL, _BINS_IN_THE_MIDDLE = 20.0, 80  # times the middle half of the events, as for muons in a tile
_FULL = 12  # counts from which a missing neighbour is no accident
_PROBED, _MOST_OFFSETS = 24, 1024
_FENCE = 4.0  # times the width of the bulk
_ADC_LIMITS = {float(sign * (2**bits - short)) for bits in range(8, 33) for sign in (1, -1) for short in (0, 1)}


class Bins(NamedTuple):
    edges: np.ndarray
    counts: np.ndarray
    stray: int
    saturated: int


def _quantiles(values: np.ndarray, weights: np.ndarray, tail: float) -> tuple[float, float]:
    cumulative = np.cumsum(weights)
    low, high = values[np.searchsorted(cumulative, np.array([tail, 1 - tail]) * cumulative[-1])]
    return float(low), float(high)


def _without_markers(values: np.ndarray, counts: np.ndarray) -> slice:
    """Peel off single values, however frequent, that lie far from all others."""
    first, stop = 0, len(values)
    for _ in range(16):
        if stop - first < 3:
            break
        kept, often = values[first:stop], counts[first:stop]
        gaps = np.diff(kept)
        low, high = _quantiles(kept[1:-1], np.log1p(often[1:-1]), 0.02)
        far = max(2 * (high - low), 64 * gaps.min())
        # A narrow pedestal also stands alone, but holds most events and has peaks within reach.
        alone = [
            gap > far and (count < often.sum() / 2 or gap > 6 * far)
            for gap, count in ((gaps[0], often[0]), (gaps[-1], often[-1]))
        ]
        if not any(alone):
            break
        first, stop = first + int(alone[0]), stop - int(alone[1])
    return slice(first, stop)


def _without_strays(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    for _ in range(2):
        kept = _without_markers(values, counts)
        values, counts = values[kept], counts[kept]
        if len(values) < 3:
            break
        low, high = _quantiles(values, counts, min(max(0.002, 3.5 / counts.sum()), 0.1))
        reach = _FENCE * max(high - low, 16 * np.diff(values).min())
        inside = (values >= low - reach) & (values <= high + reach)
        values, counts = values[inside], counts[inside]
    return values, counts


def towers(count: float, neighbour: float) -> bool:
    """Whether a bin stands above its neighbour by more than a slope or chance would explain."""
    return count > 1.5 * neighbour + 6 * np.sqrt(neighbour + 1.5)


def _without_saturation(values: np.ndarray, counts: np.ndarray) -> slice:
    """Drop a last value on which events pile up. At the pedestal's end that is signal, unless the ADC ends there."""
    if len(values) < 12:
        return slice(None)
    skew = np.sign(np.average((values - np.average(values, weights=counts)) ** 3, weights=counts))

    def piles_up(end: int, inner: slice, side: int) -> bool:
        return towers(counts[end], counts[inner].max()) and (side == skew or values[end] in _ADC_LIMITS)

    return slice(int(piles_up(0, slice(1, 5), -1)), len(values) - int(piles_up(-1, slice(-5, -1), 1)))


def _lattice(values: np.ndarray, counts: np.ndarray) -> tuple[float, float] | None:
    """Origin and step, if the values are multiples of one step up to rounding."""
    gaps = np.diff(values)
    if (values == np.rint(values)).all() and np.abs(values).max() < 2**53:
        return float(values[0]), float(max(np.gcd.reduce(gaps.astype(np.int64)), 1) if len(gaps) > 3 else 1)
    real_gaps = gaps[gaps > 1e-3 * np.quantile(gaps, 0.999)] if len(gaps) else gaps
    if len(real_gaps) < 2 or (len(values) < 12 and counts.max() < 3):
        return None
    usual = np.quantile(real_gaps, 0.1, method="lower")
    code = np.append(0, np.cumsum(np.rint(gaps / real_gaps[np.abs(real_gaps / usual - 1) < 0.4].mean())))
    step, origin = np.polyfit(code, values - values[0], 1)
    on_lattice = np.abs(origin + step * code - (values - values[0])).max() < 0.2 * step
    return (float(values[0] + origin), float(step)) if on_lattice else None


def _width(values: np.ndarray, counts: np.ndarray) -> float:
    """A power of two, fine enough for the shortest stretch that holds 2 % of the events."""
    span = values[-1] - values[0]
    cumulative = np.cumsum(counts)
    ends = np.searchsorted(cumulative, cumulative + max(0.02 * cumulative[-1], 30))
    reached = ends < len(values)
    narrowest = (values[ends[reached]] - values[reached]).min(initial=span)
    middle = float(np.ptp(_quantiles(values, counts, 0.25)))
    if span > _LONG_TAIL * middle > 0:  # the middle half may hold many peaks, which coarse bins would alias
        narrowest = min(narrowest, middle / _BINS_IN_THE_MIDDLE)
    width = max(min(span / _USUAL_BINS, narrowest), span / _MOST_BINS) or abs(values[0]) / 1024
    return float(2.0 ** np.floor(np.log2(width)))


def _period(values: np.ndarray, counts: np.ndarray) -> float | None:
    """The ADC's step, where each code was split into several values, as by subtracting a memory cell's offset.

    It is the least distance at which the fullest values have a partner on both sides, if that is not the next value.
    """
    fullest = np.argsort(-counts, kind="stable")[:_PROBED]
    if len(values) < 2 * _PROBED or counts[fullest[-1]] < _FULL:
        return None
    steps = (values[fullest[0] + 1 :] - values[fullest[0]])[:_MOST_OFFSETS]
    partners = values[fullest][:, None, None] + steps[:, None] * [1, -1]
    right = np.clip(np.searchsorted(values, partners), 1, len(values) - 1)
    nearest = np.minimum(np.abs(values[right] - partners), np.abs(values[right - 1] - partners))
    tolerance = 0.1 * np.median(np.diff(values))
    recurs = np.flatnonzero((nearest < tolerance).all(axis=2).mean(axis=0) > 0.9)
    return float(steps[recurs[0]]) if len(recurs) and recurs[0] else None


def choose_bins(values: np.ndarray, counts: np.ndarray, cell: float = 0.0) -> Bins:
    """Bins that show no pattern of the ADC. ``cell`` is the width in which the values were counted, if any."""
    if not len(values):
        return Bins(np.array([0.0, 1.0]), np.zeros(1), 0, 0)
    total = int(counts.sum())
    values, counts = _without_strays(values, counts)
    stray = total - int(counts.sum())
    kept = _without_saturation(values, counts)
    values, counts = values[kept], counts[kept]

    saturated = total - stray - int(counts.sum())
    if not cell and (edges := ladder_edges(values, counts >= _FULL)) is not None:
        return Bins(edges, np.histogram(values, edges, weights=counts.astype(float))[0], stray, saturated)
    lattice = _lattice(values, counts)
    if not cell and (period := _period(values, counts)):
        # Bins are centred on the offsets' mean, and their edges pass between two values.
        phase = np.angle(counts @ np.exp(2j * np.pi * (values - values[0]) / period)) / (2 * np.pi)
        lattice = values[0] + period * (phase - np.ceil(phase - 0.5 + 1e-6) + 1e-6), period
    if cell and (lattice is None or lattice[1] < 1.5 * cell):
        width = max(_width(values, counts), cell)
        start = values[0] - cell / 2
    elif lattice:
        origin, step = lattice
        width = step * np.ceil(((values[-1] - origin) / step + 0.5) / _MOST_CODES)
        start = origin - step / 2
    else:
        width = _width(values, counts)
        start = np.floor(values[0] / width) * width
    binned = np.bincount(((values - start) / width).astype(np.intp), counts)
    return Bins(start + width * np.arange(len(binned) + 1), binned, stray, saturated)
