"""The bins of the full fit: all but those that the winning row leaves to a threshold, the ADC or foreign events."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from ...window import Window
from .. import prices
from ..peaks.ends import FULL, lower_end
from ..request import Request
from .rows import Row, surprise

_MOST_BINS = 3000
_LEAST_REACH, _MOST_REACH = 20.0, 280.0  # gains; the second stays clear of the cut on Landau light
_FEW = 1e-4  # of the events; the noise's tails can take as many
_PAST_A_PEAK = 0.6  # gains
#: Of the events; fewer at the end of the ADC's range move nothing.
SATURATED = 1e-3


def is_lacking(seen: float, expected: float, price: float) -> bool:
    """Whether most of the expected events are absent, so clearly that it is worth this price."""
    return bool(expected > 2 * seen and surprise(seen, expected) > price)


def is_cut(row: Row) -> bool:
    """Whether a threshold has removed events that its law expects."""
    if row.end != "cut":
        return row.end != "whole"
    window = row.peaks.window
    return is_lacking(window.outside[0] / window.weight, row.expected_outside[0], prices.THRESHOLD)


def is_cut_short(row: Row) -> bool:
    """Whether most of what its law expects after the bins is absent."""
    window = row.peaks.window
    return is_lacking(window.outside[1] / window.weight, row.expected_outside[1], prices.RULED_OUT)


def has_sharp_pedestal(whole: Window, values: Mapping[str, float]) -> bool:
    """Whether it is so narrow that the events start at full height without any cut."""
    pedestal, edge = whole.polarity * values["pedestal"], whole.edges[lower_end(whole).filled]
    events = whole.events_below(pedestal + values["gain"] / 2)
    return bool(events * ndtr((edge - pedestal) / values["pedestal_sigma"]) < FULL / 2)


def _has_foreign_fringe(row: Row) -> bool:
    """Whether so many events lie far before the bins that they would pull a fit of all."""
    peaks = row.peaks
    far = peaks.span.far_before(peaks.window.edges[0]) - peaks.span.whole.outside[0] / peaks.window.weight
    return bool(row.numbering) and far > 2 * row.expected_outside[0] + 2 * FULL + _FEW * peaks.window.events


def _without_upper_end(window: Window, is_short: bool, by_hand: bool) -> tuple[Window, set[str]]:
    end, size = lower_end(window.oriented(-window.polarity)), len(window.counts)
    is_saturated = end.is_pile or (window.outside[1] > SATURATED * window.total and not by_hand)
    if end.is_pile or (is_short and not (by_hand and not end.filled)):
        window = window.regrouped(np.arange(max(size - end.inner, 2) + 1))
    return window, {"saturated"} if is_saturated else set()


def _coarsened(window: Window, values: Mapping[str, float], kept: Sequence[int] = ()) -> Window:
    return window.coarsened(values["pedestal_sigma"] / 4, _MOST_BINS, kept)


def _without_lower_end(window: Window, row: Row, start: float, request: Request) -> tuple[Window, set[str]]:
    peaks = row.peaks
    if request.underflow and "self_triggered" not in row.model.effects:
        return window.with_first_bin(window.outside[0]), set()
    if request.by_hand and row.end != "trimmed":
        return window, set()
    inner = window.between(start, np.inf)
    if row.end == "whole" and row.numbering and row.numbering.fit.explains_pile:
        return inner.with_first_bin(inner.outside[0]), {"clipped"}
    if peaks.set_aside or peaks.span.pile is not None or _has_foreign_fringe(row):
        return inner, {"excluded_bins"}
    is_natural = row.end == "whole" and not peaks.first and has_sharp_pedestal(peaks.span.whole, row.values)
    return window if row.numbering and not is_cut(row) and (is_natural or not peaks.span.is_abrupt) else inner, set()


def bins_for(whole: Window, row: Row, request: Request) -> tuple[Window, set[str]]:
    """With the flags that say what was left out. Free heights keep to the first step's span."""
    peaks = row.peaks
    is_short = bool(row.numbering) and is_cut_short(row)
    window, flags = _without_upper_end(whole.oriented(row.polarity), is_short, request.by_hand)
    if "landau" in row.model.effects:  # further out the tail costs many modes, and tells little
        (low, high), gain = window.quantiles([0.01, 0.9]), row.values["gain"]
        window = window.between(-np.inf, low + min(2 * (high - low) + _LEAST_REACH * gain, _MOST_REACH * gain))
    if not row.numbering:
        window = window.between(-np.inf, peaks.window.edges[-1])
    start = peaks.window.edges[0]
    if row.end == "trimmed":
        start = min(float(peaks.place(peaks.first + _PAST_A_PEAK)), float(window.quantiles(0.999)))
    kept = [min(int(np.searchsorted(window.edges, start)), len(window.counts))]
    window, more = _without_lower_end(_coarsened(window, row.values, kept), row, start, request)
    return window, flags | more


def plain_bins(whole: Window, values: Mapping[str, float], request: Request, is_short: bool) -> tuple[Window, set[str]]:
    """The same for a spectrum whose start nothing has shaped."""
    window, flags = _without_upper_end(whole, is_short, request.by_hand)
    window = _coarsened(window, values)
    return window.with_first_bin(window.outside[0]) if request.underflow else window, flags
