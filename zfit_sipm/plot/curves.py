"""The curves of a fit, for a figure or the report."""

import math

import numpy as np

from ..results.result import FitResult


def coarse_view(result: FitResult, most_bins: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Edges, counts, fit and pulls where the events are. Bins that were left out are NaN."""
    bins, expected = result.bins, result.expected()
    first, stop = bins.bulk(tail=1e-5)
    margin = (stop - first) // 40 + 1
    first, stop = max(first - margin, 0), min(stop + margin, len(expected))
    group = math.ceil((stop - first) / most_bins)
    cuts = np.arange(first, stop + 1, group)
    joined = bins.regrouped(cuts)
    counts = np.where(joined.used, joined.counts, np.nan)
    expected = np.add.reduceat(expected[: cuts[-1]], cuts[:-1])
    # Anscombe's residual stays near a unit Gaussian down to a few events a bin.
    seen, wanted = counts / bins.weight, np.maximum(expected / bins.weight, 1e-3)
    return joined.edges, counts, expected, 1.5 * (seen ** (2 / 3) - wanted ** (2 / 3)) / wanted ** (1 / 6)
