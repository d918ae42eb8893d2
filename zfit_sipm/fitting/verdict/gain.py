"""Whether there is a gain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...knowledge import Knowledge
from ...likelihood.budget import Budget
from ...likelihood.goodness import chi2_and_ndf, is_beyond_chance, is_poor, misfit
from ...likelihood.minimiser import ROUGH
from ...parameters import DOMAIN, peak_width
from ...window import Window
from ..fitter import Attempt, Fitter
from ..laws.bins import is_cut_short
from ..laws.rows import Row
from ..misfit import shape_of
from ..peaks.fitted import Peaks
from ..peaks.scan import EVIDENT, HINT, LEAST_GAIN_IN_BINS, Candidate, Links, bends
from ..peaks.seeds import moments

FEW_EVENTS, FEWEST_EVENTS = 300, 50
#: Of the gain: a larger error is of no use.
USELESS = 0.1
_LARGEST_ERROR = 0.03  # of a gain that rests on a law, and not on a third peak
_LEAST_GAIN_OVER_NOISE = 2.7  # below it, two equal peaks leave no valley to speak of
_MOST_SPREAD = 0.15  # of a SiPM's avalanches, in gains; the peak of a scintillator's particles is wider
_PULLED, _APART = 0.05, 3.0  # of the gain, and errors: many dark pulses move the free peaks by up to the first
_PULLED_BY_POOR = 0.01  # the same for a law that misses the bins, unless the user asked for it
_MISSED_OVER_SHOWN = 2.0  # in χ²; a link counts only the weakest of its three bends
_SMEARED = 0.45  # gain_sigma / gain at which no peak is left but the pedestal
_EVIDENCE = 15.0  # in -ln L, against a spectrum without peaks
_FOR_SMEARED = 250.0  # in the units of Budget
_BRIGHT = 2.0  # photoelectrons from which the pedestal no longer anchors the outline
_LEAST_LIGHT = 0.005  # or cross-talk; a fainter second peak may be pile-up, or outliers
_FEWEST_BEYOND = 3  # events; the second peak's own tail can give one or two
_MOST_BULGE = 2.0  # hₖ²/(hₖ₋₁hₖ₊₁), which no mixture of Poisson laws exceeds
_MANY_AFTERPULSES, _TINY_AFTERPULSES = 0.3, 6.0  # for each avalanche, and the shape at which they are a quarter of one
_MISSED_BY_A_TENTH = 0.01  # excess χ² for each event
_BROAD = 0.2  # gains; wider peaks overlap
_NEARLY_ALL = 0.95
_SYMMETRIC = 0.3  # skewness; unresolved light has more


def why_no_gain(window: Window, candidates: Sequence[Candidate]) -> set[str]:
    """The flags of a spectrum that shows no comb."""
    if window.events < FEW_EVENTS:
        return {"few_events"}
    _, width, skewness = moments(window)
    is_narrow = abs(skewness) < _SYMMETRIC or width < 3 * window.bin_width
    is_one = is_narrow and all(candidate.evidence < EVIDENT for candidate in candidates)
    flags = {"pedestal_only" if is_one else "unresolved_peaks"}
    return flags | {"few_events"} if window.events < 10 * FEW_EVENTS else flags


def _beats_smeared(fitter: Fitter, best: Attempt) -> bool:
    """Whether the fit is clearly better than one whose avalanches are too uneven to make peaks."""
    gain, fitter = best.values["gain"], replace(fitter, budget=Budget(_FOR_SMEARED))
    smeared = fitter.holding(gain_sigma=_SMEARED * gain).bounding(gain=(0.46 * gain, 1.2 * gain))
    null = smeared.fit(best.model, best.values, ROUGH, most_steps=40)
    return null.cost - best.cost > _EVIDENCE * misfit(best.minimum)


def _lacks_third_peak(row: Row, window: Window) -> bool:
    """However few events the law expects beyond the second peak, without some the two could be a baseline's levels.

    So they could under a law with empty triggers, which gives two peaks any heights.
    """
    valley, third = row.peaks.place(row.peaks.first + np.array([1.5, 1.75]))
    beyond = window.counts[window.centres > third].sum() + (window.outside[1] if window.edges[-1] > valley else 0)
    return beyond < _FEWEST_BEYOND * window.weight or is_cut_short(row) or "empty" in row.model.effects


def is_at_bound(gain: float, knowledge: Knowledge) -> bool:
    return "gain" in knowledge.bounds and bool(np.isclose(gain, knowledge.limits("gain"), rtol=1e-3, atol=0).any())


def _has_a_line(peaks: Peaks) -> bool:
    """Whether a peak towers over its neighbours as no light's does, where free heights could draw any outline.

    The first ones, which a trigger can shape, are left out.
    """
    window, values, numbers = peaks.span.window, peaks.values, np.arange(peaks.first, len(peaks.seen) + 1)
    edges = peaks.place(numbers - 0.5)
    cells = np.diff(window.events_below(edges[edges <= window.edges[-1] + values["gain"] / 2]))
    towers = bends(cells, bulge=_MOST_BULGE) > EVIDENT**0.5
    widths = peak_width(values, numbers[1 : len(towers) + 1])
    falling = int(np.argmax(np.append(np.diff(cells) < 0, True)))
    return bool((towers & (widths > _BROAD * values["gain"]))[max(falling, 1) :].any())


def is_a_particle(values: Mapping[str, float], peaks: Peaks, has_law: bool) -> bool:
    """Whether it has few peaks, and afterpulses so many and so small that they only skew them, like Landau's tail."""
    least = _MANY_AFTERPULSES if has_law else _MANY_AFTERPULSES / 2
    is_skewed = values.get("afterpulse", 0.0) > least and values["afterpulse_shape"] > _TINY_AFTERPULSES
    return bool(is_skewed and peaks.seen[: peaks.first + 3].sum() > _NEARLY_ALL * peaks.seen.sum())


def without_law(peaks: Peaks, links: Links, best: Attempt, is_zeroed: bool) -> str | None:
    """Any two peaks fit free heights. So further ones must show where the fit puts them, and outweigh its misfit."""
    miss = (shape := shape_of(best)).peaks
    if shape.is_gross or miss.excess > max(_MISSED_OVER_SHOWN * links.beyond_two, _MISSED_BY_A_TENTH * miss.events):
        return "not_a_sipm"
    own = peaks.links(peaks.span.whole)
    return "unresolved_peaks" if (own.evidence if is_zeroed else own.beyond_two) < HINT else None


def describes(peaks: Peaks, links: Links) -> bool:
    """Whether the first step misses the shape by less than a fifth, and by little against what shows the comb."""
    shape = shape_of(peaks.attempt)
    is_near = not shape.is_gross and shape.peaks.excess < _MISSED_OVER_SHOWN * max(links.evidence, 1)
    return is_near and not _has_a_line(peaks)


def why_not_described(peaks: Peaks, candidate: Candidate) -> str:
    if is_at_bound(peaks.values["gain"], peaks.fitter.knowledge):
        return "gain_at_bound"
    return "not_a_sipm" if candidate.evidence > EVIDENT else "unresolved_peaks"


def leaves_peaks(best: Attempt, peaks: Peaks, links: Links, is_named: bool) -> bool:
    """Whether a law that misses the bins has pulled the gain from where an evident comb has it."""
    (chi2, ndf), gain = chi2_and_ndf(best.minimum), peaks.values["gain"]
    if links.beyond_two < EVIDENT or not is_beyond_chance(chi2, ndf):
        return False
    allowed = _PULLED if is_named or not is_poor(chi2, ndf) else _PULLED_BY_POOR
    return abs(best.values["gain"] - gain) > max(allowed * gain, _APART * peaks.attempt.errors["gain"])


def is_anchored(best: Attempt, first_peak: float, gain_error: float) -> bool:
    """Whether one sharp peak, at the distance from the pedestal that the reader expects, gives the gain."""
    gain, width = best.values["gain"], peak_width(best.values, 1)
    is_sharp = 2 * _LEAST_GAIN_OVER_NOISE * width < gain and gain_error < _LARGEST_ERROR * gain
    return bool(is_sharp and abs(gain / first_peak - 1) < _LARGEST_ERROR and best.events >= FEWEST_EVENTS)


def starts_at_zero(best: Attempt) -> bool:
    """Whether the pedestal has stayed where the reader has put it. It then counts as a third peak."""
    return abs(best.values["pedestal"]) < _LARGEST_ERROR * best.values["gain"]


def without_third_peak(fitter: Fitter, best: Attempt, row: Row, links: Links, gain_error: float) -> str | None:
    """Two peaks, or a peak with a shoulder, give a gain only through a law that fits. Returns any flag."""
    values, errors, is_fixed = best.values, best.errors, "gain" in fitter.knowledge.fixed
    gain, has_hint = values["gain"], links.beyond_two > HINT
    has_two = links.evidence > EVIDENT and not has_hint
    if not row.numbering:
        return "missing_peak" if has_two and not is_poor(*chi2_and_ndf(best.minimum)) else "unresolved_peaks"
    if not has_hint and not is_fixed and _lacks_third_peak(row, best.window):
        return "missing_peak" if has_two else "unresolved_peaks"
    is_sharp = (
        gain >= _LEAST_GAIN_OVER_NOISE * values["pedestal_sigma"]
        and gain >= LEAST_GAIN_IN_BINS * best.window.bin_width
        and values["gain_sigma"] - 2 * errors["gain_sigma"] <= _MOST_SPREAD * gain
        and errors["gain"] * np.sqrt(misfit(best.minimum)) <= _LARGEST_ERROR * gain
        and gain_error <= USELESS / 2 * gain
        and values["crosstalk"] < DOMAIN["crosstalk"][1]
    )
    # Without a second peak, only a pedestal that stands out can anchor the outline.
    is_anchored = links.evidence > HINT or (row.end == "whole" and values.get("mean_pe", np.inf) < _BRIGHT)
    is_lit = max(values.get("mean_pe", values.get("landau_mpv", 0.0)), values["crosstalk"]) > _LEAST_LIGHT
    fits = is_lit and not is_poor(*chi2_and_ndf(best.minimum)) and (has_hint or "empty" not in row.model.effects)
    return (
        None if is_sharp and is_anchored and fits and (is_fixed or _beats_smeared(fitter, best)) else "unresolved_peaks"
    )
