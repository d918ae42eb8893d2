"""The one rule: a number is vouched for if all rows that are not ruled out agree on it, and the model fits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import solve
from ...knowledge import base_name
from ...likelihood.goodness import is_poor
from ...likelihood.minimiser import Minimum
from ...likelihood.uncertainty import covariance
from ...parameters import DOMAIN, LIGHT, PLACES, peak_width
from ..laws.rows import Row
from ..misfit import Shape, shape_at
from ..prices import NEAR_ZERO

#: What the peaks' heights decide.
BY_HEIGHTS = (*LIGHT, "crosstalk", "mean_dark")
LATE = ("afterpulse", "afterpulse_shape", "afterpulse_recovery", "mean_dark")
_APART = 3.0  # standard errors
_COVERED = 2.0  # the errors grow, so that every row that agrees lies within so many
_MATTERS = 0.1  # of a value; of the gain, for a place
_CHANCES = ("crosstalk", "afterpulse", "mean_dark", "tail_fraction", "empty_fraction", "undershoot")
_MATTERS_FOR_CHANCES = 0.25  # the two laws of cross-talk differ by up to that
_SMALL = 0.1  # a chance that counts as this large, so that a relative change of a tiny one does not matter
_FAINT = 1e-3  # of the events; so small a first peak may only be where bright light begins to show
_HIGHEST_THRESHOLD = 3  # photoelectrons
_RESHAPING = frozenset({"empty", "self_triggered", "height", "tails", "undershoot"})
#: Sizes, which a row that lacks them has at 0.
_SIZES = ("light_spread", "empty_fraction")


def _matters(name: str, values: Mapping[str, float]) -> float:
    """The least change of a number that makes it useless. A smaller one goes into its error."""
    if name in _CHANCES:
        return _MATTERS_FOR_CHANCES * max(abs(values[name]), _SMALL)
    return _MATTERS * abs(values["gain" if name in (*PLACES, "tail_offset", "zero_offset") else name])


def disagree(name: str, ours: Mapping[str, float], theirs: Mapping[str, float], error: float) -> bool:
    """Whether another fit has clearly another value. One with no such light at all has."""
    if name not in theirs and name not in _SIZES:
        return name in LIGHT
    return abs(theirs.get(name, 0.0) - ours[name]) > max(_APART * error, _matters(name, ours))


class Dissent(NamedTuple):
    """What the rivals say: the doubts, the least errors of the other numbers, and what each size may be larger by."""

    doubts: dict[str, str]
    least_errors: dict[str, float]
    excess: dict[str, float]

    @classmethod
    def of(cls, chosen: Row, rivals: Sequence[Row], errors: Mapping[str, float]) -> "Dissent":
        found, ours = cls({}, {}, {}), chosen.values
        for rival in sorted(rivals, key=chosen.numbers_alike):
            is_alike, theirs = chosen.numbers_alike(rival), rival.values
            for name in ours.keys() & theirs.keys():
                found.excess[name] = max(found.excess.get(name, 0.0), theirs[name] - ours[name])
            for name in (name for name, error in errors.items() if error and name in ours):
                if (not is_alike and name in LIGHT) or disagree(name, ours, theirs, errors[name]):
                    found.doubts.setdefault(name, "uncertain_light" if is_alike else "uncertain_numbering")
                elif name in theirs:
                    least = abs(theirs[name] - ours[name]) / _COVERED
                    found.least_errors[name] = max(found.least_errors.get(name, 0.0), least)
        return found


def unnumbered(errors: Mapping[str, float]) -> dict[str, str]:
    """The doubts where nothing says which peak is the pedestal."""
    return {name: "uncertain_numbering" for name in ("pedestal", "pedestal_sigma", *BY_HEIGHTS) if errors.get(name)}


def may_be_trimmed(row: Row) -> bool:
    """Whether its first peaks owe their heights or shapes to an effect that an unknown threshold could imitate.

    No row knows every way in which a threshold trims a peak, so the right numbering may lose unfairly. That is likely
    where the row needs a soft threshold itself, leaves out a peak of the comb, has a faint or hidden pedestal with
    tails or without a law, or has its pedestal a few whole gains from zero.
    """
    if row.bonus or row.peaks.fitter.knowledge.value("pedestal") is not None:
        return False
    if row.end in ("soft threshold", "trimmed") or "threshold" in row.values or row.peaks.sets_aside_a_peak:
        return True
    is_faint = row.peaks.starts_too_small or row.peaks.seen[0] < _FAINT * row.peaks.seen.sum()
    if (row.peaks.first or is_faint) and (not row.numbering or "tails" in row.model.effects):
        return True
    place = row.polarity * row.values["pedestal"] / row.values["gain"]
    is_special = row.end != "whole" or not row.numbering or row.peaks.set_aside or row.model.effects & _RESHAPING
    return bool(is_special and 0 < abs(round(place)) <= _HIGHEST_THRESHOLD and abs(place - round(place)) < NEAR_ZERO)


def _through_shapes(minimum: Minimum) -> np.ndarray:
    """Each parameter's error, less what the light and the cross-talk would have if the peaks' shapes were known."""
    variances, likelihood = np.diag(covariance(minimum)).copy(), minimum.likelihood
    own = likelihood.free & [base_name(name) in (*LIGHT, "crosstalk") for name in likelihood.names]
    information = minimum.point.information[own][:, own]
    if own.any() and (information.diagonal() > 0).all():
        variances[own] -= np.diag(solve(information, np.eye(own.sum())))
    return np.asarray(np.sqrt(np.maximum(variances, 0)))


def from_misfit(minimum: Minimum, index: int, is_widened: bool, pedestal_is_seen: bool) -> dict[str, str]:
    """Of one of a minimum's terms. ``is_widened`` says that the errors will cover a misfit.

    Shapes that are missed by an excess χ² of X can move a number by √X of its errors. Widened errors need only stay
    of use.
    """
    shape, (chi2, bins) = shape_at(minimum, index), minimum.pearson[index]
    term, columns = minimum.likelihood.terms[index], minimum.likelihood.columns[index]
    values = dict(zip(term.local_names, minimum.vector[columns], strict=True))
    fitted = dict(zip(values, minimum.likelihood.free[columns], strict=True))
    names, is_missed = set(), is_poor(chi2, bins - minimum.likelihood.terms[index].yields - sum(fitted.values()))
    if shape.heights_are_wrong or values["crosstalk"] >= DOMAIN["crosstalk"][1]:
        names = set(BY_HEIGHTS)
    doubts = unnumbered(fitted) if (names or is_missed) and not pedestal_is_seen else {}  # only the model places it
    if is_missed:
        errors = np.sqrt(shape.peaks.factor if is_widened else shape.peaks.excess)
        reaches = zip(values, errors * _through_shapes(minimum)[columns], strict=True)
        names |= {name for name, reach in reaches if name != "gain" and reach > _matters(name, values)}
    return doubts | {name: "poor_fit" for name in names if fitted.get(name)}


def from_undershoot(values: Mapping[str, float]) -> dict[str, str]:
    """A readout that subtracts much of the dark pulses' charge gives them another shape than the gate's."""
    dark, light = values.get("mean_dark", 0.0), values.get("mean_pe", 0.0)
    if not values.get("undershoot", 0.0) > _MATTERS * dark > 0:
        return {}
    names = list(BY_HEIGHTS) if dark > _MATTERS * light else ["mean_dark"]
    if values["undershoot"] > _MATTERS:  # they lie beyond the first peak, where only the undershoot's law puts them
        names += ["pedestal", "pedestal_sigma"]
    return dict.fromkeys(names, "subtracted_charge")


def whole_afterpulses(values: Mapping[str, float]) -> np.ndarray:
    """A shift of each parameter. Where afterpulses crowd towards a whole avalanche, the largest could be cross-talk."""
    shape, shift = values.get("afterpulse_shape", np.inf), dict.fromkeys(values, 0.0)
    if shape < 1:
        within_a_width = (1 + shape) * (peak_width(values, 1) / values["gain"]) ** shape
        moved = min(within_a_width, 1.0) * values["afterpulse"]
        shift |= {"crosstalk": moved, "afterpulse": -moved}
    return np.array([*shift.values()])


def widening(shape: Shape, names: list[str]) -> np.ndarray:
    """The factor on each parameter's error."""
    heights = max(shape.peaks.factor, shape.heights.factor)
    return np.sqrt([heights if name in BY_HEIGHTS else shape.peaks.factor for name in names])
