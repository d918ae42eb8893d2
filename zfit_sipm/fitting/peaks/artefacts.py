"""Finding what the readout, not the SiPM, put into a histogram."""

from dataclasses import replace

import numpy as np

from ...io.binning.bins import towers
from ...io.binning.ladder import ladder_edges
from ...likelihood.goodness import chi2_and_ndf, is_poor
from ...window import Window
from .ends import FULL
from .fitted import Peaks
from .scan import Candidate

_LEAST_GAPS = 4  # between full bins
_ADC_PERIOD = 16  # codes; the longest in which an ADC's own unevenness repeats
_EVEN = 0.08  # relative growth of the widths along a comb
_APART, _SAME = 4.0, 0.01  # standard errors, and the share by which effects can shift a gain
_FLANK = 16  # bins on either side of a spike


def _even_edges(window: Window, filled: np.ndarray, full: np.ndarray) -> np.ndarray | None:
    """Those of an ADC with one step, if that is wider than the bins."""
    gaps = np.diff(filled)[full[1:] & full[:-1]]
    usual = gaps[gaps <= gaps.min() + 1]
    if usual.mean() < 1.1 or len(usual) < 0.9 * len(gaps) or (usual > 1).sum() < _LEAST_GAPS:
        return None
    code = np.append(0, np.cumsum(np.maximum(np.rint(np.diff(filled) / usual.mean()), 1))).astype(int)
    step, origin = np.polyfit(code, window.centres[filled], 1, w=full)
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


def belongs_to_adc(window: Window, candidate: Candidate, peaks: Peaks) -> int:
    """The period in bins of a fitted comb that is the ADC's own, or 0.

    Its teeth are a whole number of codes apart and stand on a high floor. They lack the widening that avalanches
    bring, and are narrower than a code, of another shape than a SiPM's, or as far apart as one of the ADC's bits.
    """
    values, width = peaks.values, peaks.width
    links, period = candidate.links, round(candidate.gain / window.bin_width)
    apart = min(abs(gain / window.bin_width - period) for gain in (values["gain"], candidate.gain))
    if links <= 3 or period > _ADC_PERIOD or apart > max(2 / links, _SAME * period):
        return 0
    first = peaks.window.polarity * float(peaks.place(peaks.number_at(candidate.first)))
    cells = np.diff(window.events_below(first + values["gain"] * (np.arange(2 * links + 2) / 2 - 0.25)))
    last = np.sqrt(width**2 + links * values["gain_sigma"] ** 2)
    widens = last > (1 + _EVEN) * width and values["gain_sigma"] > _APART * peaks.attempt.errors["gain_sigma"]
    is_at_period = apart < max(_APART * peaks.attempt.errors["gain"] / window.bin_width, _SAME * period)
    is_a_bit = period.bit_count() == 1 and is_at_period
    is_suspect = is_a_bit or is_poor(*chi2_and_ndf(peaks.attempt.minimum))
    is_foreign = last < window.bin_width / 2 or (is_suspect and not widens)
    return max(period, 2) if is_foreign and cells[1::2].sum() > cells[::2].sum() / 3 else 0
