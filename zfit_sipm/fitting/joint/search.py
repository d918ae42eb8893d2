"""Choosing one model on several spectra together."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ...knowledge import Knowledge, base_name, joint_name
from ...likelihood.budget import Budget
from ...likelihood.goodness import misfit
from ...likelihood.minimiser import PRECISE, Minimum, minimise
from ...likelihood.terms import Likelihood, Term
from ...pedestal_run import PedestalRun
from ...results.result import FitResult
from .. import prices
from ..fitter import STRAYS, options_on
from ..laws.paper import RANKING
from ..models import EFFECTS, PAPER, USUAL_AFTERPULSE_SHAPE, Model, effects_named_by, with_defaults

#: Effects of one spectrum's trigger or light, which the others need not have.
_OWN = frozenset({"self_triggered", "threshold", "landau", "empty"})
_FOR_EACH_SPECTRUM = 1500.0  # in the units of Budget


class JointFit(NamedTuple):
    """``rivals`` have another law of the light, and the data do not rule them out.

    ``larger`` has a fit with each of the paper's effects that this one lacks, by the name of its size.
    """

    models: dict[str, Model]
    minimum: Minimum
    rivals: tuple["JointFit", ...] = ()
    larger: Mapping[str, Minimum] = MappingProxyType({})

    @property
    def score(self) -> float:
        """The BIC, with the price of a finite number of neighbours."""
        has_neighbours = any("neighbours" in model.effects for model in self.models.values())
        return self.minimum.bic + (2 * prices.NEIGHBOURS if has_neighbours else 0.0)


class JointFitter:
    """Starts from the spectra's own fits, of which ``standing`` are the valid ones, the best first."""

    def __init__(
        self,
        alone: Mapping[str, FitResult],
        standing: Sequence[FitResult],
        shared: Collection[str],
        knowledge: Knowledge,
        is_auto: bool,
    ) -> None:
        self.alone, self.shared, self.knowledge, self.is_auto = alone, shared, knowledge, is_auto
        self._standing = standing or list(alone.values())
        self._run = self._standing[0].options.pedestal_run
        self._budget = Budget(_FOR_EACH_SPECTRUM * len(alone))

    def _fit(self, models: dict[str, Model], start: Mapping[str, float], tolerance: float) -> JointFit:
        likelihood, begin = self._likelihood(models, self._run)
        return JointFit(models, minimise(likelihood, begin | dict(start), tolerance))

    def probe(self, fit: JointFit, run: PedestalRun) -> Minimum:
        """The likelihood at a fit's values, under another pedestal run."""
        return minimise(self._likelihood(fit.models, run)[0], fit.minimum.values, most_steps=0)

    def _likelihood(self, models: dict[str, Model], run: PedestalRun | None) -> tuple[Likelihood, dict[str, float]]:
        """With the start that the spectra's own fits give."""
        terms = []
        begin: dict[str, float] = {}
        for label, model in models.items():
            own = self.alone[label]
            values = dict(own.values) | {
                name: value for name, value in self._standing[0].values.items() if name in self.shared
            }
            values = with_defaults(values, own.options.gate)
            begin |= {joint_name(name, label, self.shared): value for name, value in values.items()}
            window = own.fitted_window().without_empty_runs()
            # A sharp threshold is only where the window starts.
            fitted = (
                model if own.errors.get("threshold") or "threshold" in own.knowledge.names else model.minus("threshold")
            )
            options = options_on(window, model.options(replace(own.options, pedestal_run=run)), values)
            terms.append(Term(window, fitted.parameters, options, STRAYS if self.is_auto else 0, label, self.shared))
        return Likelihood(terms, self.knowledge, self._budget), begin

    def _changed(self, fit: JointFit, added: str | None, dropped: str | None = None) -> JointFit | None:
        def change(model: Model) -> Model:
            model = model.minus(dropped) if dropped else model
            return model.extended(added) if added and model.admits(added) else model

        models = {label: change(model) for label, model in fit.models.items()}
        is_excluded = (added == "neighbours" and self._standing[0].options.cells) or (added == "dark" and self._run)
        if models == fit.models or is_excluded or self._budget.is_spent:
            return None
        return self._fit(models, fit.minimum.values, RANKING)

    def _searched(self, best: JointFit) -> JointFit:
        """What no spectrum shows alone, all may show together; and what one showed may have stood in for that."""
        needed = effects_named_by(set(map(base_name, self.knowledge.names)))
        laws = [best]
        steps: list[tuple[str | None, str | None]]
        steps = [("jitter", "neighbours"), ("jitter", "empty"), ("neighbours", "jitter"), (None, "neighbours")]
        steps += [(None, "jitter"), *((effect, None) for effect in PAPER["M4"])]
        for added, dropped in [*steps, *((None, effect) for effect in PAPER["M4"])]:
            if dropped not in needed and (other := self._changed(best, added, dropped)):
                more = other.minimum.free_parameters - best.minimum.free_parameters
                # As for one spectrum, an extension must earn more where the fit stays poor.
                price = more * np.log(sum(one.events for one in self.alone.values()))
                margin = price * (misfit(other.minimum) - 1) if added == "jitter" else 0.0
                if dropped == "empty" or (added == "jitter" and more <= 0):
                    laws.append(other)
                best = other if other.score < best.score - max(margin, 0) else best
        has_law = any(model.effects & {"jitter", "empty"} for model in best.models.values())
        worst = best.minimum.bic + 2 * prices.RULED_OUT * misfit(best.minimum)
        with_law = [one for one in laws if any(model.effects & {"jitter", "empty"} for model in one.models.values())]
        return best._replace(
            rivals=tuple(one for one in with_law if has_law and one is not best and one.minimum.bic < worst)
        )

    def best(self) -> JointFit:
        common = {effect for one in self._standing for effect in Model.parse(one.model).effects - _OWN}
        models = {}
        for label, one in self.alone.items():
            own = Model.parse(one.model).effects & _OWN
            models[label] = Model(
                frozenset(own | common - ({"jitter"} if own & {"self_triggered", "landau"} else set()))
            )
        best = self._fit(models, {}, RANKING if self.is_auto else PRECISE)
        if not self.is_auto:
            return best
        best = self._searched(best)
        self._budget = Budget(_FOR_EACH_SPECTRUM * len(self.alone))
        best = self._fit(best.models, best.minimum.values, PRECISE)._replace(rivals=best.rivals)
        if "afterpulse_shape" not in best.minimum.values:  # tiny afterpulses would only be a part of the gain
            self.knowledge = replace(
                self.knowledge, fixed={**self.knowledge.fixed, "afterpulse_shape": USUAL_AFTERPULSE_SHAPE}
            )
        larger = {EFFECTS[effect][0]: self._changed(best, effect) for effect in PAPER["M4"]}
        return best._replace(larger={size: fit.minimum for size, fit in larger.items() if fit})
