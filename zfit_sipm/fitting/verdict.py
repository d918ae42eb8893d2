"""Deciding whether a fitted gain can be trusted."""

import numpy as np

from ..comb.peaks import Profile
from ..comb.start import gain_is_evident
from ..likelihood.goodness import chi2_and_ndf, is_poor, misfit
from ..likelihood.minimiser import ROUGH
from .attempts import Attempt, Fitter

_FEW_EVENTS = 300
_LEAST_GAIN_OVER_NOISE = 2.7
_LEAST_GAIN_IN_BINS = 2.5
_LARGEST_ERROR = 0.03  # of the gain, within the chosen model
_LARGEST_WHOLE_ERROR = 0.05  # with the effects that were not seen
_SMEARED = 0.45  # gain_sigma / gain at which no peak is left but the pedestal
_GROSS = 0.04  # excess χ² for each event: the shape is off by a fifth
_BRIGHT = 2.0
_EVIDENCE = 15.0  # in -ln L, against a spectrum without peaks


def _matches_visible_peaks(profile: Profile, gain: float, tolerance: float = 0.15) -> bool:
    peaks = profile.peaks
    return len(peaks.position) > 1 and abs(peaks.spacing / gain - 1) < tolerance


def _is_adc_pattern(best: Attempt, bin_width: float) -> bool:
    """A comb of a whole number of bins, no wider at its end than at its start, belongs to the ADC."""
    values = best.values
    bins = values["gain"] / bin_width
    whole = bins < 17 and abs(bins - round(bins)) < 2e-3 * bins
    return whole and values["gain_sigma"] < 0.008 * values["gain"] and values.get("mean_pe", 0.0) > 2


def _beats_smeared(fitter: Fitter, best: Attempt) -> bool:
    """Whether the fit is clearly better than one whose avalanches are too uneven to make peaks."""
    gain = best.values["gain"]
    smeared = fitter.holding(gain_sigma=_SMEARED * gain).bounding(gain=(0.46 * gain, 1.2 * gain))
    null = smeared.fit(best.model, best.values, ROUGH, most_steps=40)
    return null.cost - best.cost > _EVIDENCE * misfit(best.minimum)


def _is_resolved(fitter: Fitter, best: Attempt, profile: Profile, gain_error: float) -> bool:
    values, gain = best.values, best.values["gain"]
    bin_width = best.window.bin_width
    if (
        gain < _LEAST_GAIN_OVER_NOISE * values["pedestal_sigma"]
        or gain < _LEAST_GAIN_IN_BINS * bin_width
        or not best.has_peaks
        or best.errors["gain"] * np.sqrt(misfit(best.minimum)) > _LARGEST_ERROR * gain
        or gain_error > _LARGEST_WHOLE_ERROR * gain
        or _is_adc_pattern(best, bin_width)
    ):
        return False
    visible = _matches_visible_peaks(profile, gain)
    if gain_is_evident(profile):
        return visible
    periodic = any(abs(period / gain - 1) < 0.1 for period in profile.periods)
    if not visible and is_poor(*chi2_and_ndf(best.minimum)):
        return False
    if not (visible or periodic) and values.get("mean_pe", 0.0) > _BRIGHT:
        return False  # the outline of a bright spectrum would fix the gain only if the model were exact
    return "gain" in fitter.knowledge.fixed or _beats_smeared(fitter, best)


def _has_missed_the_peaks(best: Attempt, profile: Profile) -> bool:
    """A fit whose shape is grossly wrong is believed only if the visible peaks confirm its gain."""
    chi2, ndf = chi2_and_ndf(best.minimum)
    if not is_poor(chi2, ndf) or chi2 - ndf < _GROSS * best.events:
        return False
    return not _matches_visible_peaks(profile, best.values["gain"], tolerance=0.04)


def _pedestal_is_missing(best: Attempt) -> bool:
    """Whether the data have clearly fewer events than the fit up to half a gain above its pedestal."""
    window, values = best.window, best.values
    below = window.edges[1:][window.used] < window.polarity * values["pedestal"] + values["gain"] / 2
    seen, expected = best.minimum.likelihood.terms[0].counts[below].sum(), best.minimum.point.expected[0][below].sum()
    return bool(expected - seen > max(3 * np.sqrt(expected + 3), 0.2 * expected))


def judge(fitter: Fitter, best: Attempt, profile: Profile, gain_error: float) -> set[str]:
    """The flags that follow from the fit itself."""
    minimum, events, flags = best.minimum, best.events, set()
    if events < _FEW_EVENTS:
        flags.add("few_events")
    elif not _is_resolved(fitter, best, profile, gain_error):
        flags.add("pedestal_only" if profile.is_single_peak else "unresolved_peaks")
        if events < 10 * _FEW_EVENTS:
            flags.add("few_events")
    elif not minimum.converged or _has_missed_the_peaks(best, profile):
        flags.add("not_converged")
    elif "mean_pe" in best.values and "pedestal" not in fitter.knowledge.fixed and _pedestal_is_missing(best):
        flags.add("uncertain_numbering")
    if is_poor(*chi2_and_ndf(minimum)):
        flags.add("poor_fit")
    return flags
