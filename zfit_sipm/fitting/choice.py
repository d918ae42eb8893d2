"""What a search for the model returns, and the steps that all searches share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..likelihood.goodness import chi2_and_ndf, is_poor, misfit
from .attempts import Attempt, Fitter
from .models import EFFECTS, PAPER, Model

RANKING = 0.02  # in -ln L: enough to rank models; the winner is polished
_EVIDENT = 10.0  # errors
_SOUND = 3.0  # χ²/ndf on a reading's coarse bins; beyond it, an effect may stand in for something else
FOR_FINISH = 300.0  # in the units of Budget: kept back, so that a search that ran out still ends in a minimum


@dataclass
class Choice:
    """The chosen fit, the BIC of each model that was fitted, and upper limits on what was left out."""

    best: Attempt
    bic: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    #: How effects that the data neither need nor exclude would move the parameters.
    shifts: list[np.ndarray] = field(default_factory=list)
    flags: set[str] = field(default_factory=set)
    #: Fits with another law of the light that the data do not rule out.
    rivals: list[Attempt] = field(default_factory=list)


def fit_named(fitter: Fitter, model: Model, start: Mapping[str, float]) -> Choice:
    best = fitter.fit(model, start)
    if "afterpulse" in model.effects and is_poor(*chi2_and_ndf(best.minimum)) and best.values["crosstalk"] < 1e-3:
        # Afterpulses of nearly full charge may have taken the place of cross-talk.
        again = fitter.fit(model, {**start, "afterpulse": 0.0, "mean_dark": best.values.get("mean_dark", 0.0)})
        best = min(best, again, key=lambda attempt: attempt.cost)
    return Choice(best, {model.name: best.bic})


def polished(fitter: Fitter, best: Attempt, tried: Mapping[Model, Attempt]) -> Choice:
    best = fitter.fit(best.model, best.values)
    return Choice(best, {model.name: attempt.bic for model, attempt in {**tried, best.model: best}.items()})


def evident_effects(attempt: Attempt, worst: float = _SOUND) -> set[str]:
    """Those of the paper's effects that a fit shows so clearly that no comparison could go against them.

    There are none if its χ²/ndf is beyond ``worst``.
    """
    sizes = {effect: EFFECTS[effect][0] for effect in PAPER["M4"] if effect in attempt.model.effects}
    errors, least = attempt.errors, _EVIDENT * np.sqrt(misfit(attempt.minimum))
    is_sound = attempt.minimum.converged and misfit(attempt.minimum) < worst
    return {effect for effect, size in sizes.items() if is_sound and 0 < least * errors[size] < attempt.values[size]}
