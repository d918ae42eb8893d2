"""Choosing among the paper's four models."""

from dataclasses import replace

import numpy as np

from ..likelihood.budget import Budget
from ..likelihood.uncertainty import with_values
from . import unseen
from .attempts import Attempt, Fitter
from .choice import FOR_FINISH, RANKING, Choice, evident_effects, polished
from .models import EFFECTS, PAPER, Model, effects_named_by, with_defaults

_LOSING = 0.5  # in -ln L, for a model that lacks an evident effect: its BIC is then right to about one


def _down_from(fitter: Fitter, whole: Attempt, models: list[Model]) -> dict[Model, Attempt]:
    """Each started from where the fit of M4 would move without the effects that it lacks."""
    tried = {whole.model: whole}
    for model in models[:-1]:
        held = {name: whole.values[name] for name in whole.values.keys() - model.parameters}
        held |= {EFFECTS[effect][0]: 0.0 for effect in whole.model.effects - model.effects}
        tried[model] = fitter.fit(model, with_values(whole.minimum, held), _LOSING)
    return tried


def _up_from(fitter: Fitter, rough: Attempt, models: list[Model]) -> dict[Model, Attempt]:
    """Each started from the best of the ones that it contains, so that it cannot end above them."""
    tried: dict[Model, Attempt] = {}
    evident = evident_effects(rough)
    for model in models:
        nested = [attempt for inner, attempt in tried.items() if inner.effects < model.effects]
        origin = min(nested, key=lambda attempt: attempt.cost, default=rough)
        begin = with_defaults(rough.values | origin.values, fitter.options.gate, size=0.2)
        tried[model] = fitter.fit(model, begin, RANKING if evident <= model.effects else _LOSING)
    return tried


def choose_among_paper(fitter: Fitter, rough: Attempt) -> Choice:
    """The best of M1 to M4."""
    needed, both = effects_named_by(fitter.knowledge.names), set(PAPER["M4"])
    models = [model for model in map(Model.parse, ("M1", "M3", "M2", "M4")) if needed <= model.effects]
    whole = fitter.fit(models[-1], rough.values) if evident_effects(rough, np.inf) == both else None
    if whole and evident_effects(whole) == both:
        tried = _down_from(fitter, whole, models)
        return Choice(whole, {name: tried[model].bic for name in PAPER if (model := Model.parse(name)) in tried})
    tried = _up_from(fitter, rough, models)
    if whole and whole.cost < tried[whole.model].cost:
        tried[whole.model] = whole
    fitter = replace(fitter, budget=Budget(FOR_FINISH))
    choice = polished(fitter, min(tried.values(), key=lambda attempt: attempt.bic), tried)
    choice.bic = {name: choice.bic[name] for name in PAPER if name in choice.bic}
    for effect in set(PAPER["M4"]) - choice.best.model.effects:
        choice.limits |= unseen.limit(fitter, choice.best, choice.best.model.plus(effect), effect)
    return choice
