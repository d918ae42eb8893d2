"""Pearson's χ², on bins that are merged until it follows its law."""

import numpy as np

from ..window import Window

_LEAST_EXPECTED = 5.0


def _merge_points(expected: np.ndarray) -> np.ndarray:
    """The first bin of each group of neighbours that expects at least five events."""
    cumulative, size = np.append(0, np.cumsum(expected)), len(expected)
    following = np.searchsorted(cumulative, cumulative[:-1] + _LEAST_EXPECTED)
    # Most bins stand alone, so the walk jumps to the next one that does not.
    joins = np.flatnonzero(following != np.arange(1, size + 1))
    is_start, reached = np.ones(size, bool), 0
    for first, stop in zip(joins.tolist(), following[joins].tolist(), strict=True):
        if first >= reached:
            is_start[first + (stop <= size or not first) : stop], reached = False, stop
    return np.flatnonzero(is_start)


def chi2_of(window: Window, expected: np.ndarray, groups: np.ndarray | None = None) -> tuple[float, int]:
    """Pearson's χ² and its number of merged bins, from the effective events that the used bins expect.

    ``groups`` has the first bins of those that are joined in any case.
    """
    starts = _merge_points(expected) if groups is None else groups[_merge_points(np.add.reduceat(expected, groups))]
    seen, wanted = (
        np.add.reduceat(window.counts[window.used], starts) / window.weight,
        np.add.reduceat(expected, starts),
    )
    variance = wanted
    if window.variances is not None:
        # The mean weight near each bin, pulled towards the overall one where events are few.
        squares = np.add.reduceat(window.variances[window.used], starts) / window.weight**2
        variance = wanted * (squares + 10) / (seen + 10)
    return float(np.sum((seen - wanted) ** 2 / variance)), len(starts)
