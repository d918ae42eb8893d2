"""The full fit of a named model, and the choice among the paper's four."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...likelihood.budget import Budget
from ...likelihood.goodness import chi2_and_ndf, is_poor, misfit
from ...likelihood.uncertainty import with_values
from ..fitter import Attempt, Fitter
from ..models import EFFECTS, PAPER, Model, with_defaults
from ..request import Request
from . import unseen

RANKING = 0.02  # in -ln L: enough to rank models; the winner is polished
FOR_FINISH = 300.0  # in the units of Budget: kept back, so that a search that ran out still ends in a minimum
_LOSING = 0.5  # in -ln L, for a model that lacks an evident effect: its BIC is then right to about one
_TINY_AFTERPULSES = {"afterpulse": 0.1, "afterpulse_shape": 20.0}  # a minimum apart from that of the usual ones
_EVIDENT = 10.0  # errors


@dataclass
class Choice:
    """The chosen fit, the BIC of each model that was fitted, and upper limits on what was left out."""

    best: Attempt
    bic: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    #: How effects that the data neither need nor exclude would move the parameters.
    shifts: list[np.ndarray] = field(default_factory=list)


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


def _needs_all(whole: Attempt) -> bool:
    """Whether it shows its effects so clearly that no comparison could go against them."""
    least, errors = _EVIDENT * np.sqrt(misfit(whole.minimum)), whole.errors
    sizes = [EFFECTS[effect][0] for effect in PAPER["M4"] if effect in whole.model.effects]
    return whole.minimum.converged and all(0 < least * errors[size] < whole.values[size] for size in sizes)


def _down_from(fitter: Fitter, whole: Attempt, models: list[Model]) -> dict[Model, Attempt]:
    """Each started from where the largest model's fit would move without the effects that it lacks."""
    tried = {}
    for model in models[:-1]:
        held = {name: whole.values[name] for name in whole.values.keys() - model.parameters}
        held |= {EFFECTS[effect][0]: 0.0 for effect in whole.model.effects - model.effects}
        tried[model] = fitter.fit(model, with_values(whole.minimum, held), _LOSING)
    return tried


def _up_from(fitter: Fitter, start: Mapping[str, float], models: list[Model]) -> dict[Model, Attempt]:
    """Each started from the best of the ones that it contains, so that it cannot end above them."""
    tried: dict[Model, Attempt] = {}
    for model in models:
        nested = [attempt for inner, attempt in tried.items() if inner.effects < model.effects]
        origin = min(nested, key=lambda attempt: attempt.cost).values if nested else {}
        tried[model] = fitter.fit(model, with_defaults({**start, **origin}, fitter.options.gate, size=0.2), RANKING)
        if "afterpulse" in model.effects and any(one.cost < tried[model].cost + _LOSING for one in nested):
            again = fitter.fit(model, tried[model].values | _TINY_AFTERPULSES, RANKING)
            tried[model] = min(tried[model], again, key=lambda attempt: attempt.cost)
    return tried


def choose_among_paper(fitter: Fitter, start: Mapping[str, float], request: Request) -> Choice:
    """The best of M1 to M4."""
    forced = request.forced(fitter.knowledge)
    models = [Model.parse(name).plus(*forced) for name in ("M1", "M3", "M2", "M4")]
    models = [model for model in dict.fromkeys(models) if all(map(request.allows, model.effects))]
    whole = fitter.fit(max(models, key=lambda model: model.size), start)
    models.sort(key=lambda model: model.size)
    if _needs_all(whole):
        tried = _down_from(fitter, whole, models) | {whole.model: whole}
        choice = Choice(whole, {model.name: attempt.bic for model, attempt in tried.items()})
    else:
        tried = _up_from(fitter, start, models)
        tried[whole.model] = min(whole, tried[whole.model], key=lambda attempt: attempt.cost)
        fitter = replace(fitter, budget=Budget(FOR_FINISH))
        choice = polished(fitter, min(tried.values(), key=lambda attempt: attempt.bic), tried)
    choice.bic = dict(sorted(choice.bic.items()))
    for effect in sorted(whole.model.effects - choice.best.model.effects):
        choice.limits |= unseen.limit(fitter, choice.best, choice.best.model.plus(effect), effect)
    return choice
