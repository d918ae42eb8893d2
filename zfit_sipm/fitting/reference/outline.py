"""A gain where no peak is left: with the cross-talk known, the spectrum's width and skew measure it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...gate import Gate
from ...knowledge import Knowledge
from ...likelihood.budget import Budget
from ...likelihood.uncertainty import covariance
from ...model.moments import cluster_moments
from ...parameters import Options
from ...results.result import FitResult
from ...window import Window
from ..fitter import Attempt, Fitter
from ..models import Model
from ..peaks.ends import without_piles
from ..peaks.seeds import moments
from ..verdict.estimates import result_at
from ..verdict.without_peaks import accept

_FARTHEST = 2.0  # times the reference's gain; at such another overvoltage the cross-talk is no longer its own
_RULED_OUT = 4.5  # in -ln L, for one more free parameter: three standard deviations
_FOR_EACH = 400.0  # in the units of Budget
_MOST_BINS = 200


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
    best = min(attempts, key=lambda attempt: attempt.cost + (0 if attempt is plain else _RULED_OUT))
    if best is not plain:
        attempts.append(with_free("crosstalk", plain.values))
    if not best.minimum.converged:
        return None
    shifts = {one: one.minimum.vector - best.minimum.vector for one in attempts if one.cost < best.cost + _RULED_OUT}
    at = list(best.values).index("gain")
    matrices = [covariance(one.minimum) + np.outer(shift, shift) for one, shift in shifts.items()]
    result = result_at(best.minimum, max(matrices, key=lambda one: one[at, at]), 0, model, gate, window)
    result.knowledge = knowledge
    result.add_flags({"unresolved_peaks"})
    matrix, theta = covariance(plain.minimum), list(best.values).index("crosstalk")
    slope = matrix[at, theta] / (matrix[theta, theta] or np.inf) / best.values["gain"]
    result.assumptions = [
        f"the reference's crosstalk of {known['crosstalk']:.3f}; 0.01 more would change the gain by {slope:+.1f} %",
        "symmetric noise, and the reference's afterpulses",
    ]
    return result if accept(result) else None
