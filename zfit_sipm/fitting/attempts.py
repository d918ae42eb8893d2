"""Fits of one window with one model after another."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from ..parameters import Options
from .knowledge import Knowledge
from .likelihood import Likelihood, Term
from .minimiser import PRECISE, Minimum, minimise
from .models import Model, with_defaults
from .window import Window

#: Events allowed anywhere in the window while searching, so that a few strays decide nothing.
STRAYS = 0.2


class Attempt(NamedTuple):
    model: Model
    minimum: Minimum

    @property
    def values(self) -> dict[str, float]:
        return self.minimum.values

    @property
    def cost(self) -> float:
        return self.minimum.cost

    @property
    def bic(self) -> float:
        return self.minimum.bic

    @property
    def window(self) -> Window:
        return self.minimum.likelihood.terms[0].window


@dataclass(frozen=True)
class Fitter:
    """A window with all that its fits have in common."""

    window: Window
    options: Options
    knowledge: Knowledge = field(default_factory=Knowledge)
    strays: float = STRAYS

    def holding(self, **fixed: float) -> Self:
        bounds = {name: limits for name, limits in self.knowledge.bounds.items() if name not in fixed}
        fixed = {**self.knowledge.fixed, **fixed}
        return replace(self, knowledge=replace(self.knowledge, fixed=fixed, bounds=bounds, start={}))

    def bounding(self, **bounds: tuple[float, float]) -> Self:
        """With bounds on those of these parameters that the user has left alone."""
        added = {name: limits for name, limits in bounds.items() if name not in self.knowledge.names}
        return replace(self, knowledge=replace(self.knowledge, bounds={**self.knowledge.bounds, **added}))

    def fit(self, model: Model, start: Mapping[str, float], tolerance: float = PRECISE, **limits: int) -> Attempt:
        term = Term(self.window, model.parameters, model.options(self.options), self.strays)
        start = with_defaults(start, self.options.gate)
        return Attempt(model, minimise(Likelihood([term], self.knowledge), start, tolerance, **limits))

    def probe(self, model: Model, values: Mapping[str, float]) -> Minimum:
        """The likelihood at these values, with the effects that they lack switched off."""
        return self.fit(model, with_defaults(values, self.options.gate, size=0.0), most_steps=0).minimum
