"""Finding what the readout, not the SiPM, put into a histogram."""

from dataclasses import replace

import numpy as np

from ..io.binning import towers
from ..window import Window

_FULL = 12  # counts from which an empty neighbour is no accident


def undo_comb(window: Window) -> Window:
    """Where the bins are finer than the ADC's step, so that some stay empty, make one bin for each code."""
    filled = np.flatnonzero(window.counts)
    full = window.counts[filled] >= _FULL * window.weight
    gaps = np.diff(filled)[full[1:] & full[:-1]]
    if len(gaps) < 4 or np.ptp(np.diff(window.edges)) > 1e-3 * window.bin_width:
        return window
    usual = gaps[gaps <= gaps.min() + 1]
    if usual.mean() < 1.1 or len(usual) < 0.9 * len(gaps) or (usual > 1).sum() < 4 or usual.min() < gaps.min():
        return window
    code = np.append(0, np.cumsum(np.maximum(np.rint(np.diff(filled) / usual.mean()), 1))).astype(int)
    step, origin = np.polyfit(code, window.centres[filled], 1, w=np.sqrt(window.counts[filled]))
    if np.abs(origin + step * code - window.centres[filled])[full].max() > 0.75 * window.bin_width:
        return window
    variances = None if window.variances is None else np.bincount(code, window.variances[filled])
    counts = np.bincount(code, window.counts[filled])
    edges = origin + step * (np.arange(len(counts) + 1) - 0.5)
    return replace(window, edges=edges, counts=counts, used=np.ones(len(counts), bool), variances=variances)


def mask_spike(window: Window) -> Window:
    """Leave out a single bin at zero that stands on a wider peak, as where a DAQ stores failed events as 0."""
    index = int(np.searchsorted(window.edges, window.polarity * 1e-9 * window.bin_width)) - 1
    if not 2 <= index < len(window.counts) - 2:
        return window
    far_left, left, spike, right, far_right = window.counts[index - 2 : index + 3] / window.weight
    if towers(spike, max(left, right)) and min(far_left, far_right) > max(min(left, right) / 2, _FULL / 4):
        return replace(window, used=window.used & (np.arange(len(window.used)) != index))
    return window
