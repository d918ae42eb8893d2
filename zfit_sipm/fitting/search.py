"""Choosing a model by BIC, step by step among all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from ..likelihood.budget import Budget
from ..likelihood.goodness import chi2_and_ndf, is_beyond_chance, is_poor, misfit
from ..likelihood.uncertainty import newton_estimate
from . import unseen
from .attempts import Attempt, Fitter
from .choice import FOR_FINISH, RANKING, Choice, polished
from .models import EFFECTS, LAWS, PAPER, Model, effects_named_by
from .readings import RULED_OUT

_LITTLE_CROSSTALK, _MUCH_CROSSTALK = 0.05, 0.35  # the ends of what is usual
_FAINT_PEDESTAL = 3.0  # photoelectrons, which leave 5 % of the events in it
_HINTED = 4.5  # in -ln L: three standard deviations
_STRONG = 6.0  # in BIC. Another law of the light changes what λ and θ mean, so a narrow win is not enough
_MOST_MODES_FOR_DECAY = 2048  # each step of a free decay time makes new tables, at ten times the cost of a call
_WORTH_A_FIT = 0.35  # of the BIC penalty, promised by the score test
#: Shapes at which the score test looks for an effect. Widths and offsets count pedestal_sigma.
_PROBES: dict[str, list[dict[str, float]]] = {
    "afterpulse": [{"afterpulse_shape": 3.0}, {"afterpulse_shape": 0.8}],
    "tails": [{"tail_sigma": 1.5, "tail_offset": offset} for offset in (0.0, -1.5)] + [{"tail_sigma": 2.5}],
}
#: The same in gains, for a fit that misses: a second baseline, and bursts of noise.
_FAR_TAILS = [{"tail_sigma": 0.1, "tail_offset": -0.35}, {"tail_sigma": unseen.BROAD_NOISE, "tail_offset": 0.0}]


def _is_too_fine_for_decay(attempt: Attempt) -> bool:
    return bool(attempt.minimum.grids[0].modes > _MOST_MODES_FOR_DECAY)


def _margin(effect: str) -> float:
    return _STRONG * (effect in LAWS)


class _Promise(NamedTuple):
    """The gain in 2·ln L that the residuals promise for an effect, and where to start its fit."""

    gain: float
    start: dict[str, float]


def _promise(point: Attempt, effect: str, others: set[str]) -> _Promise:
    """``point`` has this effect and the others, all switched off."""
    size, held = EFFECTS[effect][0], {name for other in others for name in EFFECTS[other]}
    estimate, error = newton_estimate(point.minimum, size, held)
    null = point.values[size]
    pull = (estimate - null) / error
    two_sided = effect in ("recovery", "decay", "nonlinear")
    begin = null if two_sided else float(np.clip(estimate, 1e-3, 0.2))
    begin = min(np.sqrt(2 * null * max(estimate, null)), 1.0) if effect == "jitter" else begin  # linear in B²
    return _Promise((pull if two_sided else max(pull, 0.0)) ** 2, point.values | {size: begin})


class _StepwiseSearch:
    def __init__(self, fitter: Fitter, effects: list[str], is_partial: bool = False) -> None:
        self.fitter, self.effects, self.is_partial = fitter, effects, is_partial
        self.tried: dict[Model, Attempt] = {}

    @staticmethod
    def extended(model: Model, effect: str) -> Model:
        return model.plus(effect, "clusters") if effect == "dark" else model.plus(effect)

    def fit(self, model: Model, start: Mapping[str, float]) -> Attempt:
        attempt = self.fitter.fit(model, start, RANKING, most_steps=40)
        if model not in self.tried or attempt.cost < self.tried[model].cost:
            self.tried[model] = attempt
        return self.tried[model]

    def _shapes(self, best: Attempt, effect: str) -> list[dict[str, float]]:
        unit = best.values["pedestal_sigma"] if effect == "tails" else 1.0
        probes = [(probe, unit) for probe in _PROBES.get(effect, [{}])]
        if effect == "tails" and (is_beyond_chance(*chi2_and_ndf(best.minimum)) or self.may_hide_noise(best)):
            probes += [(probe, best.values["gain"]) for probe in _FAR_TAILS]
        return [{name: value * unit for name, value in probe.items()} for probe, unit in probes]

    def scores(self, best: Attempt, effects: list[str]) -> dict[str, list[_Promise]]:
        """For each effect what its probes promise, the most first. One call of the model probes all effects at once."""
        shapes = {effect: self._shapes(best, effect) for effect in effects}
        found: dict[str, list[_Promise]] = {effect: [] for effect in effects}
        for turn in range(max(map(len, shapes.values()), default=0)):
            probed = {effect: own[turn] for effect, own in shapes.items() if turn < len(own)}
            point = self.fitter.probe(
                reduce(self.extended, probed, best.model), reduce(or_, probed.values(), best.values)
            )
            for effect in probed:
                found[effect].append(_promise(point, effect, probed.keys() - {effect}))
        return {effect: sorted(own, key=lambda one: -one.gain) for effect, own in found.items()}

    def may_hide_noise(self, best: Attempt) -> bool:
        """Only the pedestal's outer flank tells broad noise from dark pulses."""
        is_clipped = np.isinf(best.window.edges[0])
        is_unseen = self.is_partial or is_clipped or best.values.get("mean_pe", 0.0) > _FAINT_PEDESTAL
        return bool("dark" in best.model.effects and is_unseen)

    def penalty(self, best: Attempt, effect: str) -> float:
        return len(set(EFFECTS[effect]) - {"nonlinearity_pivot"}) * float(np.log(best.events))

    def is_better(self, new: Attempt, old: Attempt, effect: str) -> bool:
        """By BIC. Beyond the paper's effects, also by enough to matter in a fit that stays poor."""
        if effect == "decay" and (_is_too_fine_for_decay(new) or new.minimum.bounds_reached["decay_time"]):
            return False  # at a bound, it stands in for something else
        enough = 0.0 if effect in PAPER["M4"] else self.penalty(old, effect) * (misfit(new.minimum) - 1)
        if effect == "nonlinear":
            # It moves the gain, and can mimic a little of any other effect: it must explain much of the misfit.
            chi2, ndf = chi2_and_ndf(old.minimum)
            enough = max(enough, 0.4 * (chi2 - ndf))
        return new.bic < old.bic - enough - _margin(effect)

    def grow(self, best: Attempt) -> Attempt:
        while True:
            missing = [effect for effect in self.effects if best.model.admits(effect)]
            if not best.has_peaks:
                missing = [effect for effect in missing if effect in PAPER["M4"]]
            if not is_poor(*chi2_and_ndf(best.minimum)):
                missing = [effect for effect in missing if effect != "nonlinear"]
            if _is_too_fine_for_decay(best):
                missing = [effect for effect in missing if effect != "decay"]
            # The paper's effects come first, so that no refinement stands in for them.
            for group in ([e for e in missing if e in PAPER["M4"]], [e for e in missing if e not in PAPER["M4"]]):
                if better := self.best_addition(best, group):
                    best = better
                    break
            else:
                return best

    def best_addition(self, best: Attempt, effects: list[str]) -> Attempt | None:
        if self.fitter.budget.is_spent:
            return None
        scores = self.scores(best, effects)
        for effect in sorted(scores, key=lambda effect: -scores[effect][0].gain):
            (promise, start), *others = scores[effect]
            if promise > _WORTH_A_FIT * min(self.penalty(best, effect), 2 * self.penalty(best, "dark")):
                attempt = self.fit(self.extended(best.model, effect), start)
                if self.is_better(attempt, best, effect):
                    # A faint, shifted tail and a wide, centred one are separate minima.
                    for _, start in others[:2] if effect == "tails" else ():
                        attempt = self.fit(attempt.model, start)
                    return attempt
        return None

    def leaves_a_bend(self, best: Attempt) -> bool:
        """Whether a non-linear readout would explain a misfit that is too small to have called for it."""
        if (
            "nonlinear" in best.model.effects
            or "nonlinear" not in self.effects
            or not is_beyond_chance(*chi2_and_ndf(best.minimum))
        ):
            return False
        return best.has_peaks and self.best_addition(best, ["nonlinear"]) is not None

    def prune(self, best: Attempt, kept: set[str]) -> Attempt:
        """Drop an effect that a later one has made needless."""
        for effect in self.effects:
            if (
                effect not in best.model.effects - kept
                or effect in ("recovery", "decay")
                or self.fitter.budget.is_spent
            ):
                continue
            size, smaller = EFFECTS[effect][0], best.model.minus(effect)
            error = newton_estimate(best.minimum, size)[1]
            if (best.values[size] / error) ** 2 < 3 * self.penalty(best, effect):
                self.fit(smaller, best.values)
            if smaller in self.tried and self.tried[smaller].bic < best.bic + _margin(effect):
                best = self.tried[smaller]
        return best

    def other_laws(self, best: Attempt) -> list[Attempt]:
        """Fits that explain the same excess variance of the light otherwise: by jitter, empty triggers or cross-talk.

        Between jitter and cross-talk runs a valley with a minimum near either end, so the far end is tried too.
        """
        laws = best.model.effects & set(LAWS) - effects_named_by(self.fitter.knowledge.names)
        is_suspect = (
            best.values["crosstalk"] > _MUCH_CROSSTALK and best.model.admits("jitter") and "jitter" in self.effects
        )
        if not (laws or is_suspect) or not best.values.get("mean_pe"):
            return []
        values, plain = best.values, Model(best.model.effects - laws)
        empty = values.get("empty_fraction", 0.0)
        mean = values["mean_pe"] * (1 - empty) / (1 - values["crosstalk"])
        variance = (values.get("light_spread", 0.0) ** 2 + empty) / (1 - empty)
        starts = [(plain.plus("empty"), values["crosstalk"])] if laws == {"jitter"} and "empty" in self.effects else []
        starts += [
            (plain.plus("jitter"), theta) for theta in (_LITTLE_CROSSTALK, *[values["crosstalk"]] * ("empty" in laws))
        ]
        found = []
        for model, theta in starts:
            excess = max(variance + ((1 - values["crosstalk"]) ** -2 - (1 - theta) ** -2) / mean, 0.01)
            start = {"crosstalk": theta, "mean_pe": mean * (1 - theta), "light_spread": min(np.sqrt(excess), 2.0)}
            if "empty" in model.effects:
                start |= {"mean_pe": start["mean_pe"] * (1 + excess), "empty_fraction": excess / (1 + excess)}
            found.append(self.fitter.fit(model, values | start, RANKING, most_steps=40))
        return found


def best_addition(fitter: Fitter, best: Attempt, effects: list[str]) -> Attempt | None:
    """The fit with the most promising of these effects that earns its place."""
    return _StepwiseSearch(fitter, effects).best_addition(best, effects)


def _has_left_comb(values: Mapping[str, float], start: Mapping[str, float]) -> bool:
    return abs(values["gain"] / start["gain"] - 1) > 0.1 or values["gain_sigma"] > 0.2 * values["gain"]


def choose_stepwise(
    fitter: Fitter, base: Model, start: Mapping[str, float], further: list[str], is_partial: bool, evident: set[str]
) -> Choice:
    """Add one effect at a time, fitting only those for which a score test on the residuals holds a promise.

    ``further`` are the effects that this spectrum allows besides the usual ones. ``is_partial`` says that it
    lacks its pedestal or its tail, which are what tests the law of the light.
    """
    effects = ["dark", "afterpulse", "tails", "recovery", *further]
    search = _StepwiseSearch(fitter, effects, is_partial)
    needed = effects_named_by(fitter.knowledge.names)
    for effect in needed:
        base = search.extended(base, effect)
    best = None
    if evident == set(PAPER["M4"]):
        best = search.fit(search.extended(base, "dark").plus("afterpulse"), start)
    elif start.get("mean_dark", 0.0) < 0.3 and start.get("afterpulse", 0.0) < 0.1:
        best = search.fit(base, start)
    # Without an effect that is strong, the plain model leaves the comb to fill the valleys.
    if best is None or _has_left_comb(best.values, start):
        best = search.fit(search.extended(base, "dark").plus("afterpulse"), start)
    best = search.prune(search.grow(best), needed)
    fitter = search.fitter = replace(fitter, budget=Budget(FOR_FINISH))
    others, untested = search.other_laws(best), []
    if not best.model.effects & set(LAWS):  # steady light is the stated assumption, until it is ruled out
        untested = [one for one in others if is_partial and one.cost < best.cost + 1]
        others = [one for one in others if one.bic < best.bic - 2 * RULED_OUT * misfit(one.minimum)]
    best, *others = sorted([best, *others], key=lambda attempt: attempt.bic)
    choice = polished(fitter, best, search.tried)
    best = choice.best
    choice.rivals = untested + [one for one in others if one.bic - best.bic < 2 * RULED_OUT * misfit(best.minimum)]
    for effect in sorted(set(PAPER["M4"]) - best.model.effects):
        larger = search.extended(best.model, effect)
        choice.limits |= unseen.limit(fitter, best, larger, effect)
        choice.shifts += unseen.shifts(fitter, best, larger, effect, search.tried.get(larger))
    if best.model.admits("tails") and search.may_hide_noise(best):
        noisy = best.model.plus("tails")
        choice.shifts += unseen.shifts(fitter, best, noisy, "tails", search.tried.get(noisy))
    if best.model.admits("empty") and (close := search.tried.get(best.model.plus("empty"))):
        choice.shifts += [unseen.shift_towards(best, close)] * (close.cost < best.cost - _HINTED)
    choice.shifts += unseen.joint_shift(fitter, best, search.extended(best.model, "dark").plus("afterpulse"), start)
    if search.leaves_a_bend(best):
        choice.flags.add("uneven_spacing")
    return choice
