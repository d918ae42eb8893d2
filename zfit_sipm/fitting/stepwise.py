"""Which effects the residuals of a fit call for, which it could do without, and where a bend has its pivot."""

from collections.abc import Collection, Iterable
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from ..algebra import solve
from ..likelihood.goodness import chi2_and_ndf, is_beyond_chance, misfit
from ..likelihood.minimiser import PRECISE
from ..likelihood.uncertainty import newton_estimate
from ..parameters import CHARGES
from .fitter import Attempt, Fitter
from .models import EFFECTS, Model

#: In gains: the width of noise that fills the valleys as dark pulses do.
BROAD_NOISE = 0.5
_WORTH_A_FIT = 0.35  # of the price of two parameters, promised by the score test
_NEEDLESS = 3.0  # times an effect's price; a size that is more significant is not tested by a fit without it
_TWO_SIDED = ("recovery", "decay", "nonlinear")
_NEAR_PIVOT = 0.05  # gains
_START_SIZES = (1e-3, 0.2)


class Change(NamedTuple):
    """Another model, where to start its fit, and what it promises to gain in -ln L."""

    model: Model
    start: dict[str, float]
    promise: float = 0.0


def price(parameters: int, events: float) -> float:
    """The BIC's, in -ln L."""
    return parameters * float(np.log(events)) / 2


def _shapes(best: Attempt, effect: str) -> list[dict[str, float]]:
    """At which the score test looks for an effect. The more the fit misses, the more are tried."""
    noise, gain = best.values["pedestal_sigma"], best.values["gain"]
    chi2, ndf = chi2_and_ndf(best.minimum)
    if not is_beyond_chance(chi2, ndf, sigmas=1):
        return [{"tail_sigma": 2 * noise} if effect == "tails" else {}]
    if effect == "afterpulse":
        return [{"afterpulse_shape": 3.0}, {"afterpulse_shape": 0.8}]
    if effect != "tails":
        return [{}]
    tails = [(1.5 * noise, -1.5 * noise), (2 * noise, 0.0), (BROAD_NOISE * gain, 0.0)]
    if is_beyond_chance(chi2, ndf):
        tails += [(noise, -0.3 * gain), (noise, -0.5 * gain)]
    return [{"tail_sigma": width, "tail_offset": offset} for width, offset in tails]


def _promise(point: Attempt, effect: str, others: Iterable[str]) -> tuple[float, dict[str, float]]:
    """``point`` has this effect and the others, all switched off. Returns the promise and the effect's start."""
    size, held = EFFECTS[effect][0], {name for other in others for name in EFFECTS[other]}
    estimate, error = newton_estimate(point.minimum, size, held)
    pull, start = (estimate - point.values[size]) / error, {name: point.values[name] for name in EFFECTS[effect]}
    if effect in _TWO_SIDED:
        return pull**2 / 2, start
    unit = point.values["gain"] if size in CHARGES else 1.0
    return max(pull, 0.0) ** 2 / 2, start | {size: unit * float(np.clip(estimate / unit, *_START_SIZES))}


def additions(fitter: Fitter, best: Attempt, effects: Iterable[str]) -> list[Change]:
    """Those that are worth a fit, the most promising first. One call of the model probes all effects at once."""
    shapes = {effect: _shapes(best, effect) for effect in effects if best.model.admits(effect)}
    found, discount = [], misfit(best.minimum)
    for turn in range(max(map(len, shapes.values()), default=0)):
        probed = {effect: own[turn] for effect, own in shapes.items() if turn < len(own)}
        point = fitter.probe(reduce(Model.extended, probed, best.model), reduce(or_, probed.values(), best.values))
        for effect in probed:
            promise, start = _promise(point, effect, probed.keys() - {effect})
            if promise > _WORTH_A_FIT * price(min(len(start), 2), best.events) * np.sqrt(discount):
                found.append(Change(best.model.extended(effect), best.values | start, promise))
    return sorted(found, key=lambda change: -change.promise)


def removals(best: Attempt, effects: Iterable[str], kept: Collection[str]) -> list[Change]:
    """Of the effects that a later one may have made needless."""
    found = []
    for effect in effects:
        if effect in best.model.effects and effect not in kept:
            smaller, size = best.model.minus(effect), EFFECTS[effect][0]
            null = {"recovery": 1.0, "decay": best.minimum.likelihood.terms[0].options.gate.tau}.get(effect, 0.0)
            loss = ((best.values[size] - null) / newton_estimate(best.minimum, size)[1]) ** 2 / 2
            saved = price(best.model.size - smaller.size, best.events)
            if loss / misfit(best.minimum) < _NEEDLESS * saved:
                found.append(Change(smaller, best.values))
    return found


def at_best_pivot(fitter: Fitter, best: Attempt, tolerance: float = PRECISE) -> Attempt:
    """Quote a bent readout's gain where it is measured best. There it is the same with the bend as without."""
    if "nonlinear" not in best.model.effects or fitter.knowledge.names & {"gain", "nonlinearity", "nonlinearity_pivot"}:
        return best
    values, names = best.values, list(best.values)
    own = [names.index(name) for name in ("pedestal", "gain", "nonlinearity")]
    matrix = solve(best.minimum.point.information[own][:, own], np.eye(3))  # as if the peaks' shapes were known
    shift = max(matrix[1, 2] / (2 * values["gain"] * matrix[2, 2]), -values["nonlinearity_pivot"])
    if not abs(shift) > _NEAR_PIVOT:
        return best
    stretch = 1 / (1 + 2 * values["nonlinearity"] * shift)
    moved = {"gain": values["gain"] * stretch, "nonlinearity_pivot": (values["nonlinearity_pivot"] + shift) / stretch}
    return fitter.fit(best.model, values | moved | {"nonlinearity": values["nonlinearity"] * stretch**2}, tolerance)
