"""The full fit of the winning row, on all the bins that it describes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...likelihood.budget import Budget
from ...likelihood.goodness import misfit
from ...window import Window
from ..fitter import STRAYS, Attempt, Fitter
from ..models import PAPER, READOUT, Model
from ..peaks.search import UNDERSHOOT_SIZES, most_undershoot
from ..request import Request
from ..stepwise import additions, at_best_pivot, price, removals
from . import unseen
from .paper import FOR_FINISH, RANKING, Choice, choose_among_paper, fit_named, polished

_EFFECTS = ("dark", "afterpulse", "tails", "recovery", "decay")
_MOST_MODES_FOR_DECAY = 2048  # each step of a free decay time makes new tables, at ten times the cost of a call
_FAINT_PEDESTAL = 3.0  # photoelectrons, which leave 5 % of the events in it


def _stepwise(fitter: Fitter, model: Model, start: Mapping[str, float], request: Request) -> dict[Model, Attempt]:
    """Drop the effects that the law has made needless, and add those that only it can show. The best comes last."""
    forced, best = request.forced(fitter.knowledge), fitter.fit(model, start, most_steps=40)
    tried = {model: best}

    def is_better(new: Attempt) -> bool:
        if any(new.minimum.bounds_reached.get(name) for name in ("decay_time", "afterpulse_recovery")):
            return False  # it stands in for something else
        discount = min(misfit(new.minimum), misfit(best.minimum))
        return (best.cost - new.cost) / discount > price(new.model.size - best.model.size, best.events)

    last = None
    while best is not last and not fitter.budget.is_spent:
        last, changes = best, removals(best, (*READOUT, "decay", *PAPER["M4"]), forced)
        for is_adding in (False, True):
            if is_adding:
                is_fine = best.minimum.grids[0].modes > _MOST_MODES_FOR_DECAY
                effects = [one for one in _EFFECTS if request.allows(one) and not (one == "decay" and is_fine)]
                changes = additions(fitter, best, effects)
            for change in changes:
                if change.model not in tried and best is last:
                    tried[change.model] = new = fitter.fit(change.model, change.start, RANKING, most_steps=40)
                    best = new if is_better(new) else best
            if best is not last:
                break
    return {model: one for model, one in tried.items() if one is not best} | {best.model: best}


def _choose(fitter: Fitter, model: Model, start: Mapping[str, float], request: Request, end: str) -> Choice:
    fitter = fitter.bounding(undershoot=(0.0, most_undershoot(start)), undershoot_size=UNDERSHOOT_SIZES)
    tried = _stepwise(fitter, model, start, request)
    fitter = replace(fitter, budget=Budget(FOR_FINISH))
    best = [*tried.values()][-1]
    if best.model == model and best.minimum.converged:
        choice = Choice(best, {one.name: attempt.bic for one, attempt in tried.items()})
    else:
        choice = polished(fitter, best, tried)
    best = choice.best = at_best_pivot(fitter, choice.best)
    for effect in PAPER["M4"]:
        if best.model.admits(effect) and request.allows(effect):
            larger = best.model.extended(effect)
            choice.limits |= unseen.limit(fitter, best, larger, effect)
            choice.shifts += unseen.shifts(fitter, best, larger, effect, tried.get(larger))
    choice.shifts += unseen.towards_both(best, tried[model])
    # Only the pedestal's outer flank tells broad noise from dark pulses.
    is_unseen = end != "whole" or np.isinf(best.window.edges[0]) or best.values.get("mean_pe", 0) > _FAINT_PEDESTAL
    if is_unseen and "dark" in best.model.effects and best.model.admits("tails"):
        noisy = best.model.plus("tails")
        choice.shifts += unseen.shifts(fitter, best, noisy, "tails", tried.get(noisy))
    return choice


def fitter_on(
    fitter: Fitter, window: Window, start: Mapping[str, float], request: Request, pedestal_is_seen: bool
) -> Fitter:
    fitter = replace(fitter, window=window.without_empty_runs(), strays=STRAYS if request.is_free else 0.0)
    # What the data cannot pin down would run to extremes, for which the Fourier grid is huge.
    noise = start["pedestal_sigma"]
    return fitter.bounding(
        pedestal_sigma=(min(window.bin_width / 20, noise) if pedestal_is_seen else noise / 3, np.inf)
    )


def fit_fully(fitter: Fitter, model: Model, start: Mapping[str, float], request: Request, end: str = "whole") -> Choice:
    """``model``, ``start`` and ``end`` are the winning row's."""
    if named := request.named:
        start = {name: value for name, value in start.items() if name != "nonlinearity_pivot"}
        return fit_named(fitter, named if end == "soft threshold" else named.minus("threshold"), start)
    if request.model == "paper":
        return choose_among_paper(fitter, start, request)
    return _choose(fitter, model, start, request, end)
