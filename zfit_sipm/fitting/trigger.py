"""Recognising a self-triggered spectrum, whose first peak is one photoelectron and not the pedestal.

A cross-talk tree less its root is a Generalised Poisson count with λ = θ, so the peaks' heights alone
cannot tell such a spectrum from faint light. What can: a first peak that lies one gain from zero,
or that has the afterpulses and the gain spread of an avalanche.
"""

from dataclasses import replace

import numpy as np

from . import artefacts
from .attempts import Fitter
from .locate import Location
from .minimiser import ROUGH
from .models import Model
from .uncertainty import chi2_and_ndf, is_poor, misfit
from .window import Window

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


def as_self_triggered(fitter: Fitter, location: Location) -> Location:
    """The same comb, renumbered so that its first peak is the trigger's photoelectron."""
    start, polarity = dict(location.start), location.window.polarity
    gain, peaks = start["gain"], location.profile.peaks
    first = float(peaks.position[0]) if len(peaks.position) else polarity * start["pedestal"]
    start["pedestal"] = polarity * (first - gain)
    start["crosstalk"] = float(np.clip(1 - gain / max(location.profile.mean - first + gain, gain), 0.01, 0.6))
    start |= fitter.knowledge.start
    window = _above_threshold(location.window, first, gain)
    flags = location.flags - {"uncertain_numbering"} | {"self_triggered"}
    return replace(location, window=window, start=start, flags=flags)


def _is_like_a_tree(values: dict[str, float]) -> bool:
    return 0.3 * values["crosstalk"] < values["mean_pe"] < 2.5 * values["crosstalk"] + 0.05


def recognise(fitter: Fitter, location: Location, model: Model) -> Location:
    """The location of a self-triggered spectrum if this is one, and otherwise the given one."""
    peaks, known = location.profile.peaks, fitter.knowledge.names
    if len(peaks.position) < 2 or np.argmax(peaks.height) != 0 or known & {"pedestal", "mean_pe"}:
        return location
    one_gain_from_zero = abs(peaks.position[0] / peaks.spacing - 1) < 0.3
    start = location.start
    if not (_is_like_a_tree(start) or (one_gain_from_zero and start["mean_pe"] < 1.5)):
        return location

    triggered = as_self_triggered(fitter, location)
    above = replace(fitter, window=triggered.window.without_empty_runs()).holding(afterpulse_shape=3.0)
    above = above.bounding(pedestal_sigma=(start["gain"] / 80, np.inf))
    with_light = above.fit(model, start, ROUGH, most_steps=30)
    without = above.fit(model.plus("self_triggered"), triggered.start, ROUGH, most_steps=30)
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
    is_open = not (cut_by_threshold and accepted) and abs(peaks.position[0]) > 0.3 * peaks.spacing
    if is_open and (is_tree or accepted) and abs(evidence) < 4.0:
        return replace(chosen, flags=chosen.flags | {"uncertain_numbering"})
    return chosen
