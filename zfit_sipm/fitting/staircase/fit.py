"""``fit_staircase``: from rates against a threshold to a result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import DataError, ParameterError
from ...io.histogram import reading_notes
from ...model.arrays import quietly
from ...parameters import Options
from ...results.result import FitResult
from ..verdict.gain import USELESS
from .points import Points
from .steps import Shape, Steps, fit_steps
from .verdict import follows_the_dark_law, numberings, shows_two_steps, starts_with_a_step

USUAL_PHOTOELECTRONS = 1.5
_FEWEST_POINTS = 10
_POOR = 0.05  # of the rate
#: In gains, by which a step's place rests on the shape that the model gives it: always, and for each pulse on a tail.
_OF_THE_SHAPE, _OF_THE_TAILS = 0.005, 0.07
_TOO_SMOOTH = 0.25  # χ² for each point
_CURVE = 200  # points
_BY_HEIGHTS = ("crosstalk", "dark_count_rate")


def _numbers(steps: Steps, vector: np.ndarray, number: int, photoelectrons: float) -> dict[str, float]:
    """From the shape's numbers and the heights. The first step that is seen is of ``number`` avalanches."""
    shape, heights, side = Shape(*vector[: len(Shape._fields)]), vector[len(Shape._fields) :], steps.points.polarity
    own = heights[: steps.count + (0 if steps.has_continuum else 1)]
    plateaus, pedestal = np.append(np.cumsum(own[::-1])[::-1], 0.0), shape.place - number * shape.gain
    chance, level = plateaus[1] / plateaus[0], pedestal + photoelectrons * shape.gain
    found = {
        "pedestal": side * pedestal,
        "gain": shape.gain,
        "crosstalk": -np.log1p(-chance),
        "crosstalk_probability": chance,
        "dark_count_rate": plateaus[0],
        "resolution": shape.width / shape.gain,
        "threshold_to_set": side * level,
        "rate_at_threshold": (steps.columns(np.array([level]), shape) @ heights)[0],
    }
    return found | {f"plateau {at}": plateaus[at] for at in range(3)}


def _measure(result: FitResult, steps: Steps, number: int, photoelectrons: float) -> None:
    vector, covariance = np.append(steps.shape, steps.heights), steps.covariance()
    centre, moves = _numbers(steps, vector, number, photoelectrons), 1e-3 * np.sqrt(np.diag(covariance))
    slopes = np.array([[*_numbers(steps, vector + move, number, photoelectrons).values()] for move in np.diag(moves)])
    slopes = np.nan_to_num((slopes - [*centre.values()]) / moves[:, None]).T
    matrix = slopes @ covariance @ slopes.T
    if steps.points.has_errors and np.mean(steps.pulls**2) < _TOO_SMOOTH:  # one set of pulses gave all points
        matrix *= steps.shape.gain / np.median(np.diff(steps.points.x)) / 2
    shift = steps.shape.gain * (_OF_THE_SHAPE + _OF_THE_TAILS * steps.shape.on_a_tail)
    matrix += np.diag([shift**2 if name in ("gain", "pedestal", "threshold_to_set") else 0 for name in centre])
    values, errors = (
        {name: float(one) for name, one in zip(centre, own, strict=True)}
        for own in (centre.values(), np.sqrt(np.diag(matrix)))
    )
    plateaus = (np.array([own.pop(f"plateau {at}") for at in range(3)]) for own in (values, errors))
    if not follows_the_dark_law(*plateaus):
        result.doubts |= dict.fromkeys(_BY_HEIGHTS, "not_dark")
    if not steps.points.x[0] <= steps.points.polarity * values["threshold_to_set"] <= steps.points.x[-1]:
        del values["rate_at_threshold"], errors["rate_at_threshold"]
    parameters = [*values][:3]
    result.values, result.errors = ({name: own.pop(name) for name in parameters} for own in (values, errors))
    result.derived, result.derived_errors, result.covariance = values, errors, matrix[:3, :3]


def _record(whole: Points, steps: Steps | None, photoelectrons: float) -> dict[str, Any]:
    side, errors = whole.polarity, whole.errors()
    found = {
        "thresholds": side * whole.x,
        "rates": whole.rate,
        "errors": errors,
        "expected": np.full(len(errors), np.nan),
    }
    if steps:
        x = np.linspace(steps.points.x[0], steps.points.x[-1], _CURVE)
        errors[-len(steps.points.x) :] = steps.points.errors(steps.rates())
        found["expected"][-len(steps.points.x) :] = steps.rates()
        found |= {"curve_thresholds": side * x, "curve_rates": steps.rates(x)}
    lists = {name: [float(f"{one:.7g}") if math.isfinite(one) else None for one in own] for name, own in found.items()}
    return lists | {"photoelectrons": photoelectrons, "has_errors": whole.has_errors}


def _best_steps(whole: Points) -> Steps | None:
    for start in dict.fromkeys(whole.starts() if whole.rate.any() else ()):
        points = whole.where(slice(start, None))
        for steps in fit_steps(points) if len(points.x) >= _FEWEST_POINTS else ():
            if shows_two_steps(steps) and starts_with_a_step(steps):
                return steps
    return None


def fit_staircase(
    thresholds: Any,
    rates: Any,
    errors: Any = None,
    *,
    photoelectrons: float | None = None,
    polarity: int | None = None,
    pedestal: float | None = None,
) -> FitResult:
    """Fit the dark rate against a discriminator's threshold. No start values are needed.

    Args:
        thresholds: In any unit and order. The gain and the pedestal, which is the baseline, are in that unit.
        rates: In Hz, each counted on its own. NaN marks a point that was not measured.
        errors: Those of the rates. By default they are estimated from the scatter.
        photoelectrons: For so many, 1.5 by default, the result has the ``threshold_to_set`` and the
            ``rate_at_threshold``.
        polarity: +1 if larger pulses pass higher thresholds, and else -1. By default it is found.
        pedestal: The baseline, to within half a gain. It says which step is the first.

    Returns:
        The result. Use its gain only if ``result.valid``, and no number that ``result.doubts`` names.
    """
    photoelectrons = USUAL_PHOTOELECTRONS if photoelectrons is None else photoelectrons
    if not 0 < photoelectrons < math.inf:
        raise ParameterError(f"photoelectrons is {photoelectrons:g}. Give a positive number, such as 1.5.")
    whole = Points.of(thresholds, rates, errors, Options(polarity=polarity or 1).polarity if polarity else None)
    if not len(whole.x):
        raise DataError("No point of the staircase was measured. Check the channel and its counter.")
    with quietly():
        steps = _best_steps(whole)
        result = FitResult("staircase", options=Options(polarity=whole.polarity))
        result.staircase = _record(whole, steps, photoelectrons)
        if not steps:
            result.add_flags({"no_steps"})
            result.notes = [] if whole.rate.any() else ["Nothing was counted at any threshold."]
            return result
        (number, _), *_ = rows = numberings(steps, whole, pedestal)
        _measure(result, steps, number, photoelectrons)
    result.table, plain = [row for _, row in rows], steps.points
    own_errors = np.sqrt(plain.errors(steps.rates()) ** 2 - (plain.spread * steps.rates()) ** 2)
    result.chi2, result.ndf = float(np.sum(((plain.rate - steps.rates()) / own_errors) ** 2)), len(plain.x) - steps.size
    if number > 1:
        result.doubts |= dict.fromkeys(_BY_HEIGHTS, "first_step_hidden")
    if result.table[1].stands:
        result.doubts |= dict.fromkeys((*_BY_HEIGHTS, "pedestal"), "first_step_hidden")
    if plain.spread > _POOR:
        result.doubts = dict.fromkeys(_BY_HEIGHTS, "poor_fit") | result.doubts
        result.add_flags({"poor_fit"})
    result.add_flags({"useless_gain"} if result.errors["gain"] > USELESS * result.values["gain"] else ())
    result.notes = [f"The threshold to set is for {photoelectrons:g} photoelectrons."]
    if left_out := len(np.ravel(thresholds)) - len(plain.x):
        result.notes.append(f"Left out, as in the noise or not measured: {left_out:,} of the points.")
    if steps.has_continuum and steps.heights[-1] > 0:
        result.notes.append("A continuum, as of a source, lies under the steps, and is not in the dark-count rate.")
    if plain.spread:
        result.notes.append(f"The errors allow for a scatter of {100 * plain.spread:.2g} % about the fit.")
    result.assumptions = ["no dead time; afterpulses that fire the discriminator count as dark pulses"]
    result.settle_doubts()
    return result


def fit_from_reader(histogram: Any, options: Mapping[str, Any]) -> FitResult:
    """Of what ``read_spectra(kind="staircase")`` gives. ``options`` are those that were given to ``fit``."""
    notes, fixed = reading_notes(histogram), dict(options.get("fixed") or {})
    pedestal = fixed.pop("pedestal", None)
    for name, given in {**options, "fixed": fixed}.items():
        if given and name not in ("polarity", "photoelectrons"):
            raise ParameterError(f"A staircase takes only the polarity and a fixed pedestal. Leave out {name}.")
    asked = {name: options.get(name) for name in ("polarity", "photoelectrons")}
    result = fit_staircase(**notes["staircase"], **asked, pedestal=pedestal)
    result.notes, result.axis_label = [*notes["notes"], *result.notes], histogram.axes[0].label
    return result
