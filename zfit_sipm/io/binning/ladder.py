"""The bins of an ADC whose steps widen from one range to the next, from the values that it has given."""

import numpy as np

_ALIKE = 0.1  # relative difference of two gaps that are the same step
_LEAST_OF_A_RANGE, _LEAST_IN_ALL = 2, 8  # gaps between well filled codes
_WIDER = 1.4  # the widest step over the narrowest, beyond any rounding
_WIDEST_NEXT = 4.5  # one range's step over that of the one before; still wider gaps lie between sharp peaks
_ROUNDING = 1e-6  # of the span; closer values are one code, by two ways of computing it


def _ranges(steps: np.ndarray) -> np.ndarray:
    """The sizes that recur among these steps, rising."""
    steps = np.sort(steps)
    alike = np.split(steps, np.flatnonzero(steps[1:] > (1 + _ALIKE) * steps[:-1]) + 1)
    return np.array([np.median(same) for same in alike if len(same) >= _LEAST_OF_A_RANGE])


def ladder_edges(values: np.ndarray, is_full: np.ndarray, slack: float = 0.0) -> np.ndarray | None:
    """A bin for each code, also for those in the valleys that no event has hit. None if the steps are all alike.

    Steps only widen towards the ends, so a gap that has a narrower one on both sides holds empty codes.
    ``slack`` is the width of the bins from which the values were taken, if any.
    """
    distinct = np.flatnonzero(np.diff(values, prepend=-np.inf) > _ROUNDING * np.ptp(values))
    values, is_full = values[distinct], np.maximum.reduceat(is_full, distinct)
    gaps = np.diff(values)
    if is_full.sum() <= _LEAST_IN_ALL:
        return None
    narrowest = np.maximum(np.minimum.accumulate(gaps), np.minimum.accumulate(gaps[::-1])[::-1])
    is_step = gaps < (1 + _ALIKE) * narrowest + slack
    sure = narrowest[is_step & is_full[1:] & is_full[:-1]]
    sizes = _ranges(sure)
    if len(sure) < _LEAST_IN_ALL or len(sizes) < 2 or sizes[-1] < _WIDER * sizes[0] + slack / 2:
        return None
    if (sizes[1:] > _WIDEST_NEXT * sizes[:-1]).any():
        return None
    # Where the step changes, the gap is half of each, and so of no range.
    known = np.flatnonzero(is_step & (np.abs(gaps[:, None] / _ranges(gaps[is_step]) - 1) < _ALIKE).any(axis=1))
    nearest = np.rint(np.interp(np.arange(len(values)) - 0.5, known, np.arange(len(known)))).astype(int)
    halves = gaps[known[nearest]] / 2
    for index in np.flatnonzero(np.abs(gaps / (halves[:-1] + halves[1:]) - 1.5) < _ALIKE):
        # Half a code is left over, so the outer one is the first of a wider range.
        inner, outer = (index, index + 1) if index >= halves.argmin() else (index + 1, index)
        halves[outer] = gaps[index] - halves[inner]
    edges = [values[:1] - halves[0]]
    for low, high, before, after in zip(values[:-1], values[1:], halves[:-1], halves[1:], strict=True):
        empty = round((high - low) / (before + after)) - 1
        shared = low + (high - low) * before / (before + after)
        edges.append(np.linspace(low + before, high - after, empty + 1) if empty > 0 else np.array([shared]))
    return np.concatenate([*edges, values[-1:] + halves[-1]])
