"""A gain where no peak is left: with the cross-talk known, the spectrum's width and skew measure it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..comb.ends import without_piles
from ..gate import Gate
from ..knowledge import Knowledge
from ..likelihood.budget import Budget
from ..likelihood.goodness import is_beyond_chance
from ..likelihood.uncertainty import covariance
from ..model.moments import cluster_moments
from ..parameters import Options
from ..results.flags import FLAGS
from ..results.result import FitResult
from ..window import Window
from .attempts import Attempt, Fitter
from .estimates import result_at
from .models import Model
from .seeds import moments

FLAG = "gain_from_reference"
#: What such a fit takes from the reference, or cannot tell from the rest.
_NOT_MEASURED = ("gain_sigma", "crosstalk", "afterpulse", "afterpulse_shape", "afterpulse_recovery", "mean_dark")
_WITHOUT_PEAKS = {"unresolved_peaks", "pedestal_only", "not_converged"}
_LARGEST_ERROR = 0.15  # of the gain; beyond it the likelihood is far from Gaussian
_FARTHEST = 2.0  # times the reference's gain; at such another overvoltage the cross-talk is no longer its own
_LEAST_PULSES = 0.2  # an event, light and dark together; a skewed pedestal could pass for fewer
_RULED_OUT = 4.5  # in -ln L, for one more free parameter: three standard deviations
_FOR_EACH = 400.0  # in the units of Budget
_MOST_BINS = 200


def lacks_only_peaks(result: FitResult) -> bool:
    return not result.valid and {flag for flag in result.flags if FLAGS[flag].spoils_gain} <= _WITHOUT_PEAKS


def accept(result: FitResult) -> bool:
    """Make a fit with a constrained cross-talk valid, if it describes the spectrum and fixes the gain."""
    values, errors = result.values, result.errors
    is_lit = values.get("mean_pe", 0.0) + values.get("mean_dark", 0.0) / 2 > _LEAST_PULSES
    is_stuck = {"gain", "pedestal_sigma"} & set(result.at_bound)
    is_good = not is_beyond_chance(result.chi2, result.ndf) and 0 < errors["gain"] < _LARGEST_ERROR * values["gain"]
    if is_stuck or not (is_lit and is_good):
        return False
    result.flags = [flag for flag in result.flags if flag not in _WITHOUT_PEAKS]
    result.doubts |= {name: FLAG for name in _NOT_MEASURED if name in values}
    result.limits = {}
    result.add_flags({FLAG})
    return True


def _start(window: Window, known: Mapping[str, float]) -> dict[str, float]:
    """The light and the noise that give the spectrum's mean and width."""
    (mean, width, _), gain = moments(window), known["gain"]
    charge, variance = cluster_moments(known)
    light = float(np.clip((mean - window.polarity * known["pedestal"]) / charge, 0.05, 150))
    noise = np.sqrt(np.clip(width**2 - light * (charge**2 + variance), (gain / 3) ** 2, (0.9 * gain) ** 2))
    return {**known, "mean_pe": light, "pedestal_sigma": float(noise)}


def fit_outline(
    window: Window, options: Options, model: Model, known: Mapping[str, float], knowledge: Knowledge, gate: Gate | None
) -> FitResult | None:
    """``knowledge`` constrains the sensor, the pedestal and the dark pulses to the ``known`` values.

    Either of the last two may have changed, which the outline hardly shows. So each is also set free in turn, and the
    errors cover every such fit that is not ruled out. What has clearly changed may as well be the cross-talk.
    """
    window = without_piles(window.oriented(options.polarity))
    window = window.regrouped(np.arange(window.bulk()[0], window.bulk()[1] + 1))
    window = window.coarsened(moments(window)[1] / 10, _MOST_BINS)
    gain = known["gain"]

    def with_free(freed: str, start: Mapping[str, float]) -> Attempt:
        constraints = {name: pair for name, pair in knowledge.constraints.items() if name != freed}
        fitter = Fitter(window, options, replace(knowledge, constraints=constraints), budget=Budget(_FOR_EACH))
        fitter = fitter.bounding(gain=(gain / _FARTHEST, gain * _FARTHEST), pedestal_sigma=(gain / 20, np.inf))
        return fitter.fit(model, start, 1e-2)

    plain = with_free("", _start(window, known))
    attempts = [plain, *(with_free(name, plain.values) for name in ("mean_dark", "pedestal"))]
    best = min(attempts, key=lambda attempt: attempt.cost + _RULED_OUT * (attempt is not plain))
    if best is not plain:
        attempts.append(with_free("crosstalk", plain.values))
    if not best.minimum.converged:
        return None
    shifts = {one: one.minimum.vector - best.minimum.vector for one in attempts if one.cost < best.cost + _RULED_OUT}
    at = list(best.values).index("gain")
    matrices = [covariance(one.minimum) + np.outer(shift, shift) for one, shift in shifts.items()]
    result = result_at(best.minimum, max(matrices, key=lambda one: one[at, at]), 0, model, gate, window)
    result.knowledge = knowledge
    matrix, theta = covariance(plain.minimum), list(best.values).index("crosstalk")
    slope = matrix[at, theta] / (matrix[theta, theta] or np.inf) / best.values["gain"]
    result.assumptions = [
        f"the reference's crosstalk of {known['crosstalk']:.3f}; 0.01 more would change the gain by {slope:+.1f} %",
        "symmetric noise, and the reference's afterpulses",
    ]
    return result if accept(result) else None
