"""Finding what the readout, not the SiPM, put into a histogram."""

from dataclasses import replace

import numpy as np

from ..io.binning import towers
from ..io.ladder import ladder_edges
from ..window import Window
from .ends import FULL

_LEAST_GAPS = 4  # between full bins
_FLANK = 16  # bins on either side of a spike


def _even_edges(window: Window, filled: np.ndarray, full: np.ndarray) -> np.ndarray | None:
    """Those of an ADC with one step, if that is wider than the bins."""
    gaps = np.diff(filled)[full[1:] & full[:-1]]
    usual = gaps[gaps <= gaps.min() + 1]
    if usual.mean() < 1.1 or len(usual) < 0.9 * len(gaps) or (usual > 1).sum() < _LEAST_GAPS:
        return None
    code = np.append(0, np.cumsum(np.maximum(np.rint(np.diff(filled) / usual.mean()), 1))).astype(int)
    step, origin = np.polyfit(code, window.centres[filled], 1, w=np.sqrt(window.counts[filled]))
    if np.abs(origin + step * code - window.centres[filled])[full].max() > 0.75 * window.bin_width:
        return None
    return np.asarray(origin + step * (np.arange(code[-1] + 2) - 0.5))


def undo_comb(window: Window) -> Window:
    """Where the bins are finer than the ADC's step, so that some stay empty, make one bin for each code."""
    filled = np.flatnonzero(window.counts)
    full = window.counts[filled] >= FULL * window.weight
    if ((np.diff(filled) > 1) & full[1:] & full[:-1]).sum() < _LEAST_GAPS:
        return window
    if np.ptp(np.diff(window.edges)) > 1e-3 * window.bin_width:
        return window
    places, edges = window.centres[filled], _even_edges(window, filled, full)
    if edges is None and (edges := ladder_edges(places, full, window.bin_width)) is None:
        return window
    code = np.searchsorted(edges[1:-1], places)
    variances = None if window.variances is None else np.bincount(code, window.variances[filled], len(edges) - 1)
    counts = np.bincount(code, window.counts[filled], len(edges) - 1)
    return replace(window, edges=edges, counts=counts, used=np.ones(len(counts), bool), variances=variances)


def mask_spike(window: Window) -> Window:
    """Leave out a single bin at zero that stands on a wider peak, as where a DAQ stores failed events as 0."""
    index = int(np.searchsorted(window.edges, window.polarity * 1e-9 * window.bin_width)) - 1
    if not 2 <= index < len(window.counts) - 2:
        return window
    far_left, left, spike, right, far_right = window.counts[index - 2 : index + 3] / window.weight
    is_on_peak = min(far_left, far_right) > max(min(left, right) / 2, FULL / 4)
    # In fine bins, the peak's flank shows only in the sum of many.
    before, after = window.counts[max(index - _FLANK, 0) : index], window.counts[index + 1 : index + 1 + _FLANK]
    flank = min(before.sum(), after.sum()) / window.weight
    is_on_flank = flank > FULL and max(left, right) < flank / 2
    if towers(spike, max(left, right)) and (is_on_peak or (is_on_flank and spike > flank)):
        return replace(window, used=window.used & (np.arange(len(window.used)) != index))
    return window
