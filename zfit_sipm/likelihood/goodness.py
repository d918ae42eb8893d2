"""How well a minimum describes the data."""

import numpy as np

from .minimiser import Minimum

_LEAST_EXPECTED = 5.0


def _merge_points(expected: np.ndarray) -> np.ndarray:
    """The first bin of each group of neighbours that expects at least five events."""
    starts, collected = [0], 0.0
    for index, value in enumerate(expected.tolist(), start=1):
        collected += value
        if collected >= _LEAST_EXPECTED:
            starts.append(index)
            collected = 0.0
    return np.array(starts[:-1] or [0])


def pearson(minimum: Minimum, index: int) -> tuple[float, int]:
    """χ² of one term, and its number of merged bins."""
    term, expected = minimum.likelihood.terms[index], minimum.point.expected[index]
    starts = _merge_points(expected)
    seen, wanted = np.add.reduceat(term.counts, starts), np.add.reduceat(expected, starts)
    variance, window = wanted, term.window
    if window.variances is not None:
        # The mean weight near each bin, pulled towards the overall one where events are few.
        squares = np.add.reduceat(window.variances[window.used], starts) / window.weight**2
        variance = wanted * (squares + 10) / (seen + 10)
    return float(np.sum((seen - wanted) ** 2 / variance)), len(starts)


def chi2_and_ndf(minimum: Minimum) -> tuple[float, int]:
    parts = [pearson(minimum, index) for index in range(len(minimum.likelihood.terms))]
    return sum(chi2 for chi2, _ in parts), sum(bins for _, bins in parts) - minimum.free_parameters


def misfit(minimum: Minimum) -> float:
    """χ²/ndf, but at least 1: the factor by which evidence from this fit is discounted."""
    chi2, ndf = chi2_and_ndf(minimum)
    return max(chi2 / max(ndf, 1), 1.0)


def is_beyond_chance(chi2: float, ndf: int) -> bool:
    return chi2 > ndf + 4 * np.sqrt(2 * max(ndf, 1))


def is_poor(chi2: float, ndf: int) -> bool:
    return chi2 > 1.5 * ndf and is_beyond_chance(chi2, ndf)
