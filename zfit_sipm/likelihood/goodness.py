"""How well a minimum describes the data."""

import numpy as np

from ..window import Window
from .minimiser import Minimum

_LEAST_EXPECTED = 5.0


def _merge_points(expected: np.ndarray) -> np.ndarray:
    """The first bin of each group of neighbours that expects at least five events."""
    cumulative = np.append(0, np.cumsum(expected))
    following = np.searchsorted(cumulative, cumulative[:-1] + _LEAST_EXPECTED).tolist()
    starts = [0]
    while starts[-1] < len(following) and following[starts[-1]] <= len(following):
        starts.append(following[starts[-1]])
    return np.array(starts[:-1] or [0])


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


def pearson(minimum: Minimum, index: int, groups: np.ndarray | None = None) -> tuple[float, int]:
    """Of one term."""
    return chi2_of(minimum.likelihood.terms[index].window, minimum.point.expected[index], groups)


def chi2_and_ndf(minimum: Minimum) -> tuple[float, int]:
    parts = [pearson(minimum, index) for index in range(len(minimum.likelihood.terms))]
    return sum(chi2 for chi2, _ in parts), sum(bins for _, bins in parts) - minimum.free_parameters


def misfit(minimum: Minimum) -> float:
    """χ²/ndf, but at least 1: the factor by which evidence from this fit is discounted."""
    chi2, ndf = chi2_and_ndf(minimum)
    return max(chi2 / max(ndf, 1), 1.0)


def is_beyond_chance(chi2: float, ndf: int) -> bool:
    """At four standard deviations, by the cube root of χ², which is nearly Gaussian also for few bins."""
    variance = 2 / (9 * max(ndf, 1))
    return bool(chi2 > max(ndf, 1) * (1 - variance + 4 * np.sqrt(variance)) ** 3)


def is_poor(chi2: float, ndf: int) -> bool:
    return chi2 > 1.5 * ndf and is_beyond_chance(chi2, ndf)
