"""Marking the channels that differ from the rest of the detector."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from ..results.result import FitResult

_COMPARED = ("gain", "pedestal_sigma", "crosstalk", "afterpulse", "mean_dark")
_LEAST_CHANNELS = 8
_FAR = 5.0  # robust standard deviations
_LEAST_SPREAD = 0.03  # of the median; smaller differences are no news


def _mark(results: list[FitResult], name: str) -> None:
    results = [result for result in results if name in result.values and name not in result.doubts]
    if len(results) < _LEAST_CHANNELS:
        return
    values, errors = np.array([(result.values[name], result.errors[name]) for result in results]).T
    if not (median := float(np.median(values))) > 0:
        return
    # On a root scale a channel at half the median is about as far out as one at 1.7 times it.
    distance = np.abs(2 * np.sqrt(median * values) - 2 * median)
    spread = np.hypot(max(1.4826 * np.median(distance), _LEAST_SPREAD * median), errors)
    for index in np.flatnonzero((distance > _FAR * spread) & (np.abs(values - median) > _FAR * errors)):
        result = results[index]
        result.add_flags({"outlier"})
        result.notes = [*result.notes, f"{name} is {values[index]:.3g}; the detector's median is {median:.3g}."]


def mark_outliers(results: list[FitResult], groups: list[Hashable]) -> None:
    """The channels of a group are compared within their file, or across the files that have only a few."""
    valid = [(result, group) for result, group in zip(results, groups, strict=True) if result.valid]
    sizes = Counter((group, result.file) for result, group in valid)
    peers = defaultdict(list)
    for result, group in valid:
        peers[group, result.file if sizes[group, result.file] >= _LEAST_CHANNELS else None].append(result)
    for alike in peers.values():
        for name in _COMPARED:
            _mark(alike, name)
