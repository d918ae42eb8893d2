"""Deciding whether there is a gain, and whether the physical model or the comb has it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..comb.measure import Comb
from ..comb.scan import EVIDENT, LEAST_GAIN_IN_BINS
from ..likelihood.budget import Budget
from ..likelihood.goodness import chi2_and_ndf, is_poor, misfit
from ..likelihood.minimiser import ROUGH
from ..window import Window
from .analysis import Analysis, Request
from .readings import RULED_OUT
from .seeds import moments
from .shape import shape_of

FEW_EVENTS, _FEW_ANCHORED = 300, 50
LARGEST_ERROR = 0.03  # of the gain, within the chosen model
_LARGEST_WHOLE_ERROR = 0.05  # with the effects that were not seen, or those that lean on a comb
_LEAST_GAIN_OVER_NOISE = 2.7  # below it, two equal peaks leave no valley to speak of
_SMEARED = 0.45  # gain_sigma / gain at which no peak is left but the pedestal
_EVIDENCE = 15.0  # in -ln L, against a spectrum without peaks
_FOR_SMEARED = 250.0  # in the units of Budget
_BRIGHT = 2.0  # photoelectrons from which the pedestal no longer anchors the outline
_HINT = 9.0  # squared significance of a peak where the model already expects one
_SAME_COMB = 0.12
_DISAGREEMENT = 4.0  # standard deviations
# Differences from the comb that are no disagreement, by the fit's quality. A named model may be poor on purpose.
# Many dark pulses between faint peaks can pull the comb by a seventh, which a fit that misses nothing may overrule.
_TOLERATED = {"perfect": 0.2, "good": 0.05, "poor": 0.005, "named": 0.04}
_SYMMETRIC = 0.3  # skewness; unresolved light has more


def why_no_gain(window: Window, combs: Sequence[Comb]) -> set[str]:
    """The flags of a spectrum that shows no comb."""
    if window.events < FEW_EVENTS:
        return {"few_events"}
    _, width, skewness = moments(window)
    is_one = all(comb.evidence < EVIDENT for comb in combs) and (
        abs(skewness) < _SYMMETRIC or width < 3 * window.bin_width
    )
    return {"pedestal_only" if is_one else "unresolved_peaks", *["few_events"] * (window.events < 10 * FEW_EVENTS)}


def is_usable(comb: Comb) -> bool:
    return comb.is_there and comb.gain_error < _LARGEST_WHOLE_ERROR * comb.gain and comb.window.events >= FEW_EVENTS


def _is_sharp(analysis: Analysis, gain_error: float, has_support: bool) -> bool:
    """``has_support`` says that a good fit, or more than two peaks, stand behind the gain."""
    best = analysis.choice.best
    gain = best.values["gain"]
    return bool(
        gain >= _LEAST_GAIN_OVER_NOISE * best.values["pedestal_sigma"]
        and gain >= LEAST_GAIN_IN_BINS * analysis.window.bin_width
        and best.has_peaks
        and best.errors["gain"] * np.sqrt(misfit(best.minimum)) <= LARGEST_ERROR * gain
        and gain_error <= (_LARGEST_WHOLE_ERROR if has_support else LARGEST_ERROR) * gain
    )


def _beats_smeared(analysis: Analysis) -> bool:
    """Whether the fit is clearly better than one whose avalanches are too uneven to make peaks."""
    best = analysis.choice.best
    gain, fitter = best.values["gain"], replace(analysis.fitter, budget=Budget(_FOR_SMEARED))
    smeared = fitter.holding(gain_sigma=_SMEARED * gain).bounding(gain=(0.46 * gain, 1.2 * gain))
    null = smeared.fit(best.model, best.values, ROUGH, most_steps=40)
    return null.cost - best.cost > _EVIDENCE * misfit(best.minimum)


def _agrees(analysis: Analysis, comb: Comb, tolerance: str) -> bool:
    best = analysis.choice.best
    allowed = max(_DISAGREEMENT * np.hypot(comb.gain_error, best.errors["gain"]), _TOLERATED[tolerance] * comb.gain)
    if tolerance != "perfect":
        allowed = min(allowed, _SAME_COMB * comb.gain)
    return bool(abs(best.values["gain"] - comb.gain) < allowed)


def _ends_with_second_peak(analysis: Analysis) -> bool:
    """However few events the model expects beyond it, without any the two peaks could be those of a baseline."""
    values, window = analysis.choice.best.values, analysis.window
    second = window.polarity * values["pedestal"] + values["gain"] * (
        1 + (analysis.reading.hidden if analysis.reading else 0)
    )
    beyond = window.counts[window.centres > second + values["gain"] / 2].sum() + window.outside[1]
    return not beyond and "gain" not in analysis.fitter.knowledge.fixed


def _flags_without_comb(analysis: Analysis, alike: Comb | None, is_good: bool) -> set[str] | None:
    """Two peaks, or a peak with a shoulder, give a gain only through a model that fits. None if they give none."""
    best = analysis.choice.best
    evidence, beyond_two = (alike.evidence, alike.beyond_two) if alike else (0.0, 0.0)
    if shape_of(best).is_gross or not (is_good or beyond_two > _HINT):
        return None
    if best.values.get("mean_pe", 0.0) > _BRIGHT and evidence < _HINT:
        return None  # the outline of a bright spectrum would fix the gain only if the model were exact
    if beyond_two < _HINT and (analysis.missing_after > RULED_OUT or _ends_with_second_peak(analysis)):
        return {"missing_peak"}
    if "gain" in analysis.fitter.knowledge.fixed or _beats_smeared(analysis):
        return set() if best.minimum.converged else {"not_converged"}
    return None


def _first_peak_suffices(analysis: Analysis, combs: Sequence[Comb], gain_error: float, usual: float) -> bool:
    """Its distance from a known pedestal is the gain, unless the other peaks say otherwise."""
    best = analysis.choice.best
    gain, width = best.values["gain"], np.hypot(best.values["pedestal_sigma"], best.values["gain_sigma"])
    is_contradicted = bool(combs) and combs[0].is_there and abs(combs[0].gain / gain - 1) > _SAME_COMB
    is_sharp = 2 * _LEAST_GAIN_OVER_NOISE * width < gain and gain_error < LARGEST_ERROR * gain
    is_fitted = abs(gain / usual - 1) < LARGEST_ERROR and best.events >= _FEW_ANCHORED
    return bool(analysis.reading and is_sharp and is_fitted and not is_contradicted)


def judge(analysis: Analysis, combs: Sequence[Comb], gain_error: float, request: Request) -> set[str]:
    """The flags that spoil the physical model's gain. With none, it is valid."""
    best, knowledge = analysis.choice.best, analysis.fitter.knowledge
    gain, is_good = best.values["gain"], not is_poor(*chi2_and_ndf(best.minimum))
    is_named = request.model != "auto"
    if request.first_peak and _first_peak_suffices(analysis, combs, gain_error, request.first_peak):
        return set()
    if analysis.reading is None or best.events < FEW_EVENTS:
        return why_no_gain(analysis.window, combs)
    if "gain" in knowledge.bounds and np.isclose(gain, knowledge.limits("gain"), rtol=1e-3, atol=0).any():
        return {"gain_at_bound"}
    alike = next((comb for comb in combs if abs(comb.gain / gain - 1) < _SAME_COMB), None)
    if has_third := bool(alike and alike.beyond_two > _HINT):
        assert alike
        gain_error = min(gain_error, alike.gain_error)  # no unseen effect changes how well the peaks are spaced
    is_sharp = _is_sharp(analysis, gain_error, is_good or has_third)
    if not (combs and combs[0].is_there):
        has_two = bool(combs) and combs[0].evidence > EVIDENT and combs[0].beyond_two < _HINT
        if has_two and analysis.missing_after > RULED_OUT and not shape_of(best).is_gross:
            return {"missing_peak"}
        flags = _flags_without_comb(analysis, alike, is_good) if is_sharp else None
        return why_no_gain(analysis.window, combs) if flags is None else flags
    comb = alike if alike and (is_good or alike.is_there) and not shape_of(best).is_gross else combs[0]
    quality = ("good" if shape_of(best).peaks.excess else "perfect") if is_good else "named" if is_named else "poor"
    if not _agrees(analysis, comb, quality):
        return {"not_converged"}
    if not (is_sharp or (is_good and best.has_peaks and is_usable(comb))):
        return {"unresolved_peaks"}
    return set() if best.minimum.converged and (is_named or not shape_of(best).is_gross) else {"not_converged"}
