"""Finding what the readout, not the SiPM, put into a histogram."""

from dataclasses import replace

import numpy as np

from ..io.binning import towers
from ..window import Window
from .peaks import Profile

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


def cut_top(window: Window) -> tuple[Window, bool]:
    """End the window where the ADC's range ends. Also says whether events piled up there."""
    counts = window.counts / window.weight
    last = np.flatnonzero(counts)[-1]
    if np.count_nonzero(counts) < 12:
        return window, False
    if towers(counts[last], counts[max(last - 4, 0) : last].max()):
        return window.regrouped(np.arange(last + 1)), True
    if counts[last - 2 : last + 1].min() >= _FULL and last + 1 < len(counts):
        return window.regrouped(np.arange(last + 1)), False
    return window, False


def _is_no_pedestal(masked: Window, index: int, is_lone: bool) -> bool:
    """Whether the peaks after a bin that was left out rule it out as their pedestal."""
    profile = Profile(masked)
    peaks, bin_width = profile.peaks, masked.bin_width
    ahead = peaks.position[peaks.position > masked.edges[index + 1] + bin_width]
    if len(ahead) < 2:
        return False
    teeth = (ahead[0] - masked.centres[index]) / peaks.spacing
    is_off_comb = abs(teeth - round(teeth)) >= 0.08 + bin_width / peaks.spacing
    # After a pedestal of one bin all width is gain spread, so the first peak has 0.71 of the next one's.
    first, second = (profile.left_width(place, 0.3 * peaks.spacing)[0] for place in ahead[:2])
    is_noisy = first > max(1.2 * bin_width, 0.78 * second)
    is_first = not (peaks.position < masked.edges[index] - bin_width).any()
    return bool(is_off_comb or is_noisy or (is_lone and is_first and round(teeth) > 1))


def mask_spike(window: Window) -> Window:
    """Leave out a single bin at zero, or at the very start, that is narrower than any peak."""
    counts = np.pad(window.counts / window.weight, 2)
    at_zero = np.searchsorted(window.edges, window.polarity * 1e-9 * window.bin_width) - 1
    for index in {int(at_zero), int(np.flatnonzero(window.counts)[0])}:
        if not 0 <= index < len(window.counts):
            continue
        far_left, left, spike, right, far_right = counts[index : index + 5]
        if not towers(spike, max(left, right)) or window.counts[index] > 0.9 * window.total:
            continue
        masked = replace(window, used=window.used & (np.arange(len(window.used)) != index))
        stands_on_a_peak = min(far_left, far_right) > max(0.5 * min(left, right), 3)
        is_lone = spike > 50 and not towers(max(left, right), 0)
        if stands_on_a_peak or _is_no_pedestal(masked, index, is_lone):
            window = masked
    return window


def _with_faint_first_peak(profile: Profile) -> np.ndarray:
    """The peaks' positions. A small one beside a tall first peak shows only through a narrower filter."""
    position = profile.peaks.position
    if len(position) > 1:
        for share in (1 / 10, 1 / 25, 1 / 60):
            scale = max(share * profile.peaks.spacing, profile.step)
            finer = profile.peaks_at(scale).position
            if len(finer) and finer[0] < position[0] - max(4 * scale, 0.15 * profile.peaks.spacing):
                return np.append(finer[0], position)
    return position


def cut_satellite(window: Window, profile: Profile) -> Window:
    """Start the window after a first peak that is off the comb, or far too small for the ones after it."""
    position = _with_faint_first_peak(profile)
    if len(position) < 2:
        return window
    gaps = np.diff(position)
    reach = max(0.3 * gaps[:3].min(), profile.step / 2)
    size = np.array([profile.counts[np.abs(profile.x - place) <= reach].sum() + 1 for place in position])
    if size[0] > 0.5 * size[1]:
        return window
    if len(position) == 2:
        stray = size[0] < 0.1 * size[1] and profile.mean - position[1] < 0.25 * gaps[0]
    else:
        # Poisson and Borel peaks obey h₁/h₀ ≤ 2·h₂/h₁.
        too_small = size[1] / size[0] > 6 * size[2] / size[1] and size[1] > 100
        teeth = gaps[0] / np.median(gaps[1:5])
        stray = too_small or (len(position) > 3 and (teeth < 0.7 or abs(teeth - round(teeth)) > 0.3))
    between = np.flatnonzero((profile.x > position[0]) & (profile.x < position[1]))[::-1]
    if not (stray and len(between)):
        return window
    smooth = np.convolve(profile.counts, np.ones(max(len(between) // 8, 1)), mode="same")[between]
    valley = between[np.argmin(smooth)]
    # Past the valley's floor, where the pedestal outweighs the satellite's tail.
    clear = between[(between >= valley) & (smooth < 4 * smooth.min() + 1)][0]
    return window.between(profile.x[clear], np.inf)


def starts_abruptly(window: Window) -> bool:
    """Whether a threshold or the end of the axis, rather than the noise, shapes the lower end."""
    counts = window.counts[window.used] / window.weight
    first, *following = counts[np.flatnonzero(counts)[0] :][:4]
    if not following or first**2 < _FULL * max(following[0], first):  # the bin before may be empty by chance
        return False
    return bool(0.2 * first < min(following) and max(following[:2]) < 8 * first)


def cut_threshold(window: Window) -> Window:
    """Start after the bin in which a threshold lies."""
    first = np.flatnonzero(window.counts * window.used)[0]
    return window.regrouped(np.arange(first + 1, len(window.edges))) if first and starts_abruptly(window) else window
