"""Which numbers of a valid fit must not be used, and by how much the errors of the others must grow."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..comb.measure import Comb
from ..likelihood.goodness import chi2_and_ndf, is_poor
from ..parameters import DOMAIN, LIGHT, PLACES
from .analysis import Analysis
from .attempts import Attempt
from .readings import AT_ZERO, CUT_SHORT, Reading, hints_at_threshold
from .shape import Shape, shape_of

#: What the peaks' heights decide.
BY_HEIGHTS = (*LIGHT, "crosstalk", "mean_dark")
_APART = 3.0  # standard errors
_MATTERS = 0.03  # of a value; of the gain, for a place
_SPOILED = 0.1  # the same, for the worst that a misfit could do
_HEAVY_TAILS = 0.15  # of the events; the noise of real readouts has less in its tails
_LOWER_COPY = 0.25  # gains; a tail that lies further down is a peak of its own
_MANY_AFTERPULSES = 0.3  # more than an ordinary SiPM has
_WHOLE_AFTERPULSES = 0.5  # the shape b below which they carry four fifths of a gain
_OTHER_COMB = 0.1  # of the gain; the verdict deals with a rival that is further off
_SMALL = 0.1  # a probability that counts as this large, so that a relative change of a tiny one does not matter


def _scale(name: str, values: Mapping[str, float]) -> float:
    if name in (*PLACES, "tail_offset"):
        return values["gain"]
    return max(abs(values[name]), _SMALL * (name in ("crosstalk", "afterpulse", "mean_dark", "tail_fraction")))


def differing(ours: Mapping[str, float], theirs: Mapping[str, float], errors: Mapping[str, float]) -> set[str]:
    """The fitted parameters for which another fit has clearly another value, or none. The gain has its own verdict."""
    return {
        name
        for name, error in errors.items()
        if name in ours
        and name != "gain"
        and error
        and (name not in theirs or abs(theirs[name] - ours[name]) > max(_APART * error, _MATTERS * _scale(name, ours)))
    }


def _is_overstretched(best: Attempt) -> bool:
    """Whether the noise's tails, or the threshold, are as wide as they may be."""
    return any(best.minimum.bounds_reached.get(name, 0) > 0 for name in ("tail_sigma", "threshold_width"))


def _may_imitate(best: Attempt) -> bool:
    """Whether the model has an effect that can give the first peak any height or shape."""
    has_heavy_tails = best.values.get("tail_fraction", 0.0) > _HEAVY_TAILS
    has_lower_copy = best.values.get("tail_offset", 0.0) < -_LOWER_COPY * best.values["gain"]
    return has_heavy_tails or has_lower_copy or bool(best.model.effects & {"empty", "threshold", "self_triggered"})


def _leaves_pile(reading: Reading) -> bool:
    """Whether a first bin that could hold the hidden pedestal's events has more than the model can place."""
    is_left = reading.opening.kind == "pile" and not reading.explains_opening
    return is_left and reading.hidden > 0 and not reading.is_self_triggered


def _pedestal_is_loose(reading: Reading, analysis: Analysis, trigger: str | None) -> bool:
    """Whether the model cannot place the pedestal, whatever its rivals cost."""
    best = analysis.choice.best
    effects, stuck = best.model.effects, best.minimum.bounds_reached
    if "landau" in effects and (reading.hidden or not reading.is_tall):
        return True  # its peak can follow any numbering
    if {"empty", "tails"} <= effects and any(stuck.values()):
        return True  # with a height and a shape of its own, any peak can stand in
    if reading.hidden and stuck["pedestal_sigma"] and not reading.is_self_triggered:
        return True  # the peaks' widths would run out before they reach it
    place = reading.polarity * best.values["pedestal"] / best.values["gain"]
    if (reading.hidden or analysis.is_cut) and _is_overstretched(best):
        return True  # it can fake the missing peaks
    if analysis.is_unfinished and analysis.is_cut and reading.hidden and abs(reading.place) > AT_ZERO:
        return True  # the plain explanation may be among those that were left
    may_imitate = _may_imitate(best) or analysis.is_cut
    if trigger is None and may_imitate and (hints_at_threshold(place) or abs(place + 1) < AT_ZERO):
        return True
    if _leaves_pile(reading) and abs(place) > AT_ZERO:
        return True
    is_in_pile = reading.opening.kind == "pile" and reading.explains_opening
    return bool(reading.hidden and not reading.is_self_triggered and not is_in_pile and shape_of(best).peaks.excess)


def _light_is_loose(reading: Reading, best: Attempt) -> bool:
    """Whether the model fails, or is stretched, in a way that another law of the light could explain."""
    values = best.values
    has_far_tails = bool(best.minimum.bounds_reached.get("tail_offset") and shape_of(best).peaks.excess)
    is_like_crosstalk = values.get("afterpulse_shape", 1.0) < _WHOLE_AFTERPULSES and values["afterpulse"] > _SMALL
    return _leaves_pile(reading) or has_far_tails or is_like_crosstalk


def gain_spread(analysis: Analysis, combs: Sequence[Comb], trigger: str | None) -> float:
    """What joins the gain's error, so that the gain of any reading that is not ruled out lies within two errors.

    The comb's gain counts too where an effect may stand in for something else: a bend for a wrong numbering or a missed
    threshold. Where the model is stretched, or cannot place the pedestal, so does half the comb's error.
    """
    if analysis.reading is None:
        return 0.0
    ours, best = analysis.reading.attempt.values["gain"], analysis.choice.best
    apart = [abs(rival.attempt.values["gain"] - ours) for rival in analysis.rivals]
    is_bent = "nonlinear" in best.model.effects and (analysis.rivals or is_poor(*chi2_and_ndf(best.minimum)))
    is_stretched = _is_overstretched(best) or best.values.get("afterpulse", 0.0) > _MANY_AFTERPULSES
    is_stretched = is_stretched or _pedestal_is_loose(analysis.reading, analysis, trigger)
    for comb in combs if is_bent or is_stretched else ():
        apart += [abs(comb.gain - best.values["gain"]), comb.gain_error * is_stretched] * comb.is_there
    return max((distance for distance in apart if distance < _OTHER_COMB * ours), default=0.0) / 2


def from_rivals(analysis: Analysis, errors: Mapping[str, float], trigger: str | None) -> dict[str, str]:
    """What differs in the readings, and the laws of the light, that the data do not rule out."""
    best, reading = analysis.choice.best, analysis.reading
    doubts = {
        name: "uncertain_light"
        for rival in analysis.choice.rivals
        for name in differing(best.values, rival.values, errors)
    }
    for rival in analysis.rivals if reading else ():
        assert reading is not None
        ours, theirs = reading.attempt.values, rival.attempt.values
        if rival.polarity != reading.polarity or abs(theirs["pedestal"] - ours["pedestal"]) > ours["gain"] / 2:
            names = differing(ours, theirs, errors) | {name for name in ("pedestal", *LIGHT) if errors.get(name)}
            doubts |= dict.fromkeys(names, "uncertain_numbering")
        elif rival.is_self_triggered != reading.is_self_triggered or ("landau_mpv" in ours) != ("landau_mpv" in theirs):
            doubts = dict.fromkeys(differing(ours, theirs, errors) & set(BY_HEIGHTS), "uncertain_light") | doubts
    if reading and errors["pedestal"] and _pedestal_is_loose(reading, analysis, trigger):
        loose = [name for name in ("pedestal", "pedestal_sigma", *BY_HEIGHTS) if errors.get(name)]
        doubts |= dict.fromkeys(loose, "uncertain_numbering")
    is_partial = analysis.is_cut or analysis.missing_after > CUT_SHORT
    if is_partial and doubts.get("mean_pe") == "uncertain_numbering" and errors["crosstalk"]:
        # Without the first or the last peaks, nothing tests the law of the light.
        doubts["crosstalk"] = "uncertain_numbering"
    if reading and _light_is_loose(reading, best):
        doubts = {name: "uncertain_light" for name in BY_HEIGHTS if errors.get(name)} | doubts
    return doubts


def from_misfit(
    shape: Shape, is_missed: bool, values: Mapping[str, float], errors: Mapping[str, float], pedestal_is_seen: bool
) -> dict[str, str]:
    """A misfit with an excess χ² of X can move a parameter by √X of its errors."""
    names, unnumbered = set(), set()
    if shape.heights_are_wrong or values["crosstalk"] >= DOMAIN["crosstalk"][1]:
        names = set(BY_HEIGHTS)
    if (names or is_missed) and not pedestal_is_seen:  # only the model says where it is
        unnumbered = {*BY_HEIGHTS, "pedestal", "pedestal_sigma"}
    if is_missed:
        reach = np.sqrt(shape.peaks.excess)
        names |= {name for name in values if name != "gain" and reach * errors[name] > _SPOILED * _scale(name, values)}
    doubts = dict.fromkeys(names, "poor_fit") | dict.fromkeys(unnumbered - names, "uncertain_numbering")
    return {name: flag for name, flag in doubts.items() if errors.get(name)}


def widening(shape: Shape, names: list[str]) -> np.ndarray:
    """The factor on each parameter's error."""
    return np.sqrt([max(shape.peaks.factor, shape.heights.factor * (name in BY_HEIGHTS)) for name in names])
