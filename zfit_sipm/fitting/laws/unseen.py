"""The effects that the chosen model lacks: how large they could be, and what they would do to the rest."""

import numpy as np

from ...likelihood.minimiser import ROUGH
from ...likelihood.uncertainty import newton_estimate, upper_limit
from ..fitter import Attempt, Fitter
from ..models import EFFECTS, USUAL_AFTERPULSE_SHAPE, Model
from ..stepwise import BROAD_NOISE

_WATCHED = ("gain", "mean_pe", "crosstalk", "mean_dark")
_TINY_AFTERPULSES = 10.0  # the shape b from which frequent ones would only be another name for a part of the gain
#: The largest sizes that are tried. Linear errors can reach far beyond what an ordinary SiPM has.
_LARGEST = {"afterpulse": 0.3, "mean_dark": 4.0, "tail_fraction": 0.15}


def limit(fitter: Fitter, best: Attempt, larger: Model, effect: str) -> dict[str, float]:
    """The upper limit on the size of an effect that the larger model adds."""
    size = EFFECTS[effect][0]
    found = upper_limit(*newton_estimate(fitter.probe(larger, best.values).minimum, size))
    return {size: min(found, fitter.knowledge.limits(size)[1])}


def _is_noticeably_wider(best: Attempt, probe: Attempt) -> bool:
    alone, widened = best.errors, probe.errors
    return any(widened[name] > 1.2 * alone[name] for name in _WATCHED if name in alone)


def shift_towards(best: Attempt, other: Attempt) -> np.ndarray:
    """Towards the other fit, as far as -ln L rises by no more than ½."""
    shift = np.array([other.values.get(name, value) - value for name, value in best.values.items()])
    return np.asarray(shift * np.sqrt(0.5 / max(other.cost - best.cost, 0.5)))


def shifts(fitter: Fitter, best: Attempt, larger: Model, effect: str, tried: Attempt | None) -> list[np.ndarray]:
    """How the parameters move if the effect is there after all: as fitted, or one error larger.

    Fits stay inside the bounds, where linear errors along such a flat valley would have no end.
    """
    found = []
    if tried and tried.cost < best.cost and tried.values.get("afterpulse_shape", 0) < _TINY_AFTERPULSES:
        found.append(shift_towards(best, tried))
    size = EFFECTS[effect][0]
    if effect == "afterpulse":
        fitter = fitter.holding(afterpulse_shape=USUAL_AFTERPULSE_SHAPE)
    if effect == "tails":
        fitter = fitter.holding(tail_sigma=BROAD_NOISE * best.values["gain"], tail_offset=0.0)
    probe = fitter.probe(larger, best.values)
    if _is_noticeably_wider(best, probe):
        estimate, error = newton_estimate(probe.minimum, size)
        held = fitter.holding(**{size: min(max(estimate, 0.0) + error, _LARGEST[size])})
        found.append(shift_towards(best, held.fit(larger, best.values, ROUGH, most_steps=20)))
    return found


def towards_both(best: Attempt, both: Attempt) -> list[np.ndarray]:
    """Dark pulses and afterpulses can matter together where neither does alone."""
    is_likelier = both.cost < best.cost and both.values.get("afterpulse_shape", 0) < _TINY_AFTERPULSES
    return [shift_towards(best, both)] if is_likelier and not best.model.effects & {"dark", "afterpulse"} else []
