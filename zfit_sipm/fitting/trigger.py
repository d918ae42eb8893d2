"""Recognising a self-triggered spectrum, whose first peak is one photoelectron and not the pedestal.

A cross-talk tree less its root is a Generalised Poisson count with λ = θ, so the peaks' heights alone
cannot tell such a spectrum from faint light. What can: a first peak that lies one gain from zero,
or that has the afterpulses and the gain spread of an avalanche.
"""

from dataclasses import replace

import numpy as np

from ..comb import artefacts
from ..comb.start import gain_is_evident
from ..likelihood.goodness import chi2_and_ndf, is_poor, misfit
from ..likelihood.minimiser import ROUGH
from ..window import Window
from .attempts import ORDINARY_AFTERPULSE_SHAPE, Fitter
from .locate import Location
from .models import Model

_DECISIVE = 15.0  # in -ln L


def _above_threshold(window: Window, first_peak: float, gain: float) -> Window:
    """From the first bin that the threshold cannot have touched: half-way up the first peak, or later."""
    centres, counts = window.centres, window.counts * window.used
    near = np.flatnonzero(np.abs(centres - first_peak) < 0.5 * gain)
    if not len(near):
        return window
    risen = near[counts[near] >= 0.5 * counts[near].max()][0]
    first = max(risen, np.flatnonzero(counts)[0] + 1)
    return window.between(centres[min(first, near[-1])], np.inf)


def _first_peak(location: Location) -> float:
    profile = location.profile
    return float(profile.peaks.position[0] if len(profile.peaks.position) else profile.x[np.argmax(profile.counts)])


def _is_one_gain_from_zero(location: Location) -> bool:
    """Where a threshold hides the spacing of blurred peaks, the first one's distance from zero stands in."""
    peaks, first = location.profile.peaks, _first_peak(location)
    if len(peaks.position) > 1 and abs(first / peaks.spacing - 1) < 0.3:
        return True
    if len(peaks.position) > 1 and abs(first / location.start["gain"] - 1) < 0.1:  # afterpulses may pose as peaks
        return True
    threshold = location.window.edges[np.flatnonzero(location.window.counts)[0]]
    is_blurred = not gain_is_evident(location.profile)
    return is_blurred and artefacts.starts_abruptly(location.window) and 0.3 * first < threshold < 1.1 * first


def as_self_triggered(fitter: Fitter, location: Location) -> Location:
    """The same comb, renumbered so that its first peak is the trigger's photoelectron."""
    first, gain, profile = _first_peak(location), location.start["gain"], location.profile
    if _is_one_gain_from_zero(location) and abs(first / gain - 1) > 0.3:
        gain = first
    width = np.clip(profile.left_width(first, 0.5 * gain)[0], 0.04 * gain, 0.3 * gain)
    start = {
        "pedestal": location.window.polarity * (first - gain),
        "pedestal_sigma": 0.8 * width,
        "gain": gain,
        "gain_sigma": min(0.6 * width, 0.1 * gain),
        "crosstalk": float(np.clip(1 - gain / max(profile.mean - first + gain, gain), 0.01, 0.6)),
    }
    window = _above_threshold(location.window, first, gain)
    flags = location.flags - {"uncertain_numbering", "excluded_bins"} | {"self_triggered"}
    return replace(location, window=window, start=start | dict(fitter.knowledge.start), flags=flags)


def _is_like_a_tree(values: dict[str, float]) -> bool:
    return 0.3 * values["crosstalk"] < values["mean_pe"] < 2.5 * values["crosstalk"] + 0.05


def recognise(fitter: Fitter, location: Location, model: Model) -> Location:
    """The location of a self-triggered spectrum if this is one, and otherwise the given one."""
    peaks, start = location.profile.peaks, location.start
    if fitter.knowledge.names & {"pedestal", "mean_pe"} or (len(peaks.position) and np.argmax(peaks.height) != 0):
        return location
    one_gain_from_zero = _is_one_gain_from_zero(location)
    if not (one_gain_from_zero or (len(peaks.position) > 1 and _is_like_a_tree(start))):
        return location

    triggered = as_self_triggered(fitter, location)
    gain = triggered.start["gain"]
    above = replace(fitter, window=triggered.window.without_empty_runs())
    above = above.bounding(
        pedestal_sigma=(gain / 80, np.inf), afterpulse_shape=ORDINARY_AFTERPULSE_SHAPE, crosstalk=(0.0, 0.7)
    )
    with_light = above.fit(model, start, ROUGH, most_steps=30)
    without = above.fit(model.plus("self_triggered"), triggered.start, ROUGH, most_steps=40)
    evidence = (with_light.cost - without.cost) / misfit(without.minimum)
    is_tree, cut_by_threshold = _is_like_a_tree(with_light.values), artefacts.starts_abruptly(location.window)
    if one_gain_from_zero:
        # Pulse heights follow the model only roughly; where neither reading fits, the position decides.
        neither_fits = is_tree and is_poor(*chi2_and_ndf(with_light.minimum))
        accepted = neither_fits or evidence > (-_DECISIVE if cut_by_threshold else -4.0)
    else:
        accepted = is_tree and evidence > (-2.0 if cut_by_threshold else _DECISIVE)
    chosen = replace(triggered, start=without.values) if accepted else location
    # A first peak at zero is a pedestal, and one that a threshold cuts is not.
    is_open = not (cut_by_threshold and accepted) and abs(_first_peak(location)) > 0.3 * gain
    if is_open and (is_tree or accepted) and abs(evidence) < 4.0:
        return replace(chosen, flags=chosen.flags | {"uncertain_numbering"})
    return chosen
