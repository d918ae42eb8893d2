"""Which traces touch the end of the ADC's range, wherever that lies and in whatever unit they are stored."""

import numpy as np

_FULL_SCALES = [2**bits - 1 for bits in (10, 12, 14)]
_NEXT_VALUES = 4
_PILE = 3.0  # times the samples on each of those; the far tail of anything else thins out
_TALLEST = 2000  # traces, among which the pile is sought


def clipping_level(traces: np.ndarray, polarity: int) -> float | None:
    """The outermost value, if samples pile up on it."""
    tops = traces.max(axis=1) if polarity > 0 else traces.min(axis=1)
    tallest = np.argsort(-polarity * np.nan_to_num(tops.astype(float), nan=-polarity * np.inf))[:_TALLEST]
    samples = polarity * traces[tallest].astype(float).ravel()
    values, counts = np.unique(samples[samples > np.nanmedian(samples)], return_counts=True)
    if len(values) <= _NEXT_VALUES or counts[-1] <= _PILE * (counts[-1 - _NEXT_VALUES : -1].max() + 1):
        return None
    return float(polarity * values[-1])


def is_clipped(gated: np.ndarray, polarity: int, level: float | None) -> np.ndarray:
    """For each row. A few clipped traces make no pile, so the ends of the usual ranges count too."""
    top = gated.max(axis=1) if polarity > 0 else gated.min(axis=1)
    found = np.isin(top, _FULL_SCALES if polarity > 0 else [])
    found[found] = (gated[found] == top[found, None]).sum(axis=1) > 1
    if gated.dtype.kind in "iu":
        limits = np.iinfo(gated.dtype)
        # Some digitisers keep their signed range symmetric.
        found |= top == limits.max if polarity > 0 else top <= min(limits.min + 1, 0)
    return np.asarray(found if level is None else found | (top == level))
