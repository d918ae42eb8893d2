"""The result that rests on the comb alone."""

import numpy as np

from ..comb.ends import FULL, lower_end, without_piles
from ..comb.measure import Comb, widened
from ..likelihood.pearson import chi2_of
from ..parameters import Options
from ..results.derived import derive
from ..results.result import FitResult
from ..window import Window
from .readings import hints_at_threshold, is_tall
from .seeds import moments

_MOST_TEETH = 200
_WIDER = 3.0  # standard deviations by which the teeth must widen to show the polarity


def _polarity(comb: Comb, window: Window) -> tuple[int, bool]:
    """Peaks widen away from the pedestal, and the tail points the same way. Also says whether both show it."""
    growth, error = comb.growth
    by_tail = 1 if moments(window)[2] >= 0 else -1
    by_widths = int(np.sign(growth)) * comb.window.polarity if abs(growth) > _WIDER * error else 0
    return by_widths or by_tail, by_widths == by_tail


def _is_the_pedestal(heights: np.ndarray, first: int, place: float, window: Window) -> bool:
    """Whether a tooth before this one could not have been missed, nor is a threshold likely to hide it."""
    is_first = is_tall(heights[first], heights[first + 1], heights[:first].sum())
    return is_first and not hints_at_threshold(place) and not lower_end(window).is_abrupt


def comb_result(
    comb: Comb, window: Window, polarity: int | None, trigger: str | None, pedestal: float | None
) -> FitResult:
    """``polarity``, ``trigger`` and ``pedestal`` are what the user gave."""
    side, is_oriented = (polarity, True) if polarity else _polarity(comb, window)
    comb, whole = comb.oriented(side), window.oriented(side)
    teeth, seen, window = widened(comb, without_piles(whole), _MOST_TEETH)
    gain, (first, last) = teeth.gain, comb.seen
    index = min(
        [
            seen,
            *np.flatnonzero(
                teeth.heights[:seen]
                > np.where(teeth.places[:seen] > window.edges[0], np.maximum(teeth.floors[:seen], FULL), np.inf)
            ),
        ]
    )
    is_numbered = (
        is_oriented
        and trigger != "threshold"
        and _is_the_pedestal(teeth.heights, index, teeth.places[index] / gain, whole)
    )
    if pedestal is not None:
        index, is_numbered = round((side * pedestal - teeth.first) / gain), True
    elif trigger == "self":
        index, is_numbered = index - 1, is_oriented
    elif trigger == "external":
        is_numbered = is_numbered or (is_oriented and _is_the_pedestal(teeth.heights, index, 0.0, whole))

    def parameters(vector: np.ndarray) -> np.ndarray:
        low, high = np.exp(2 * vector[2:])
        step, growth = (vector[1] - vector[0]) / (last - first), max((high - low) / (last - first), 0.0)
        noise = np.sqrt(max(low + (index - seen) * growth, low / 16))
        return np.array([side * (vector[0] + (index - seen) * step), noise, step, np.sqrt(growth)])

    centre = np.append(comb.teeth.places[[first, last]], np.log(comb.teeth.widths[[first, last]]))
    errors = np.sqrt(np.diag(comb.covariance))
    spreads, directions = np.linalg.eigh(comb.covariance / np.outer(errors, errors))
    moves = (directions * np.sqrt(np.abs(spreads))).T * errors
    shifts = np.array([parameters(centre + move) - parameters(centre) for move in moves])
    covariance = shifts.T @ shifts
    values = dict(zip(("pedestal", "pedestal_sigma", "gain", "gain_sigma"), parameters(centre).tolist(), strict=True))
    derived, derived_errors = derive(values, covariance, None)
    expected = teeth.peaks(window.edges).sum(axis=1)[window.used] + 1e-9
    chi2, bins = chi2_of(window, expected)
    fitted = int(np.count_nonzero(teeth.heights) + np.count_nonzero(teeth.floors)) + len(values)
    return FitResult(
        model="comb",
        values=values,
        errors=dict(zip(values, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        covariance=covariance,
        derived=derived,
        derived_errors=derived_errors,
        chi2=chi2,
        ndf=max(bins - fitted, 1),
        options=Options(polarity=side),
        window=window,
        doubts={} if is_numbered else dict.fromkeys(("pedestal", "pedestal_sigma"), "uncertain_numbering"),
        teeth=teeth,
    )
