"""Marking the channels that differ from the rest of the detector."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ..constants.briefs import Brief, table_of
from ..stored.store import StoredResults

_COMPARED = ("gain", "pedestal_sigma", "crosstalk", "afterpulse", "mean_dark")
_LEAST_CHANNELS = 8
_FAR = 5.0  # robust standard deviations
_LEAST_SPREAD = 0.03  # of the median; smaller differences are no news


def _far_out(briefs: Sequence[Brief], name: str) -> Iterator[tuple[int, str]]:
    values, errors, _ = table_of(briefs, name)
    if np.isfinite(values).sum() < _LEAST_CHANNELS or not (median := float(np.nanmedian(values))) > 0:
        return
    # On a root scale a channel at half the median is about as far out as one at 1.7 times it.
    distance = np.abs(2 * np.sqrt(median * values) - 2 * median)
    spread = np.hypot(max(1.4826 * np.nanmedian(distance), _LEAST_SPREAD * median), errors)
    for index in np.flatnonzero((distance > _FAR * spread) & (np.abs(values - median) > _FAR * errors)):
        yield int(index), f"{name} is {values[index]:.3g}; the detector's median is {median:.3g}."


def mark_outliers(results: StoredResults, groups: Sequence[Hashable]) -> None:
    """The channels of a group are compared within their file, or across the files that have only a few."""
    valid = [(row, groups[row], brief.file) for row, brief in enumerate(results.briefs) if brief.valid]
    sizes = Counter((group, file) for _, group, file in valid)
    peers, notes = defaultdict(list), defaultdict(list)
    for row, group, file in valid:
        peers[group, file if sizes[group, file] >= _LEAST_CHANNELS else None].append(row)
    for rows in peers.values():
        briefs = [results.briefs[row] for row in rows]
        for name in _COMPARED:
            for index, note in _far_out(briefs, name):
                notes[rows[index]].append(note)
    for row, found in notes.items():
        result = results[row]
        result.add_flags({"outlier"})
        result.notes += found
        results[row] = result
