"""Fits of one window with one model after another."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..knowledge import Knowledge
from ..likelihood.budget import Budget
from ..likelihood.free_heights import FreeHeights
from ..likelihood.minimiser import PRECISE, Minimum, minimise
from ..likelihood.terms import Likelihood, Term
from ..likelihood.uncertainty import covariance
from ..parameters import Options
from ..window import Window
from .models import Model, with_defaults

#: Events allowed anywhere in the window while searching, so that a few strays decide nothing.
STRAYS = 0.2


def options_on(window: Window, options: Options, values: Mapping[str, float]) -> Options:
    """Landau light beyond the last bin does not matter, and a lower cut saves many modes."""
    reach = max((window.edges[-1] - window.polarity * values["pedestal"]) / values["gain"], 1.0)
    cut = min(reach + 8 * np.sqrt(reach) + 10, options.landau_cut)
    return replace(options, landau_cut=cut, polarity=window.polarity)


class Attempt(NamedTuple):
    model: Model
    minimum: Minimum

    @property
    def values(self) -> dict[str, float]:
        return self.minimum.values

    @property
    def errors(self) -> dict[str, float]:
        return dict(zip(self.values, np.sqrt(np.diag(covariance(self.minimum))).tolist(), strict=True))

    @property
    def cost(self) -> float:
        return self.minimum.cost

    @property
    def bic(self) -> float:
        return self.minimum.bic

    @property
    def window(self) -> Window:
        return self.minimum.likelihood.terms[0].window

    @property
    def events(self) -> float:
        return self.minimum.likelihood.terms[0].events

    @property
    def has_peaks(self) -> bool:
        """Whether avalanches are even enough to make any."""
        return self.values["gain_sigma"] <= 0.33 * self.values["gain"]


@dataclass(frozen=True)
class Fitter:
    """A window with all that its fits have in common.

    Attributes:
        knowledge: What the user gave, and nothing else: the parameters that it names force their effects.
        held: The values at which the search itself holds parameters.
        bounds: The search's own bounds.
        priors: The search's own Gaussian constraints.
        heights: The shares of a comb's peaks, if they are not free after all.
        budget: The work that is left for these fits together.
    """

    window: Window
    options: Options
    knowledge: Knowledge = field(default_factory=Knowledge)
    strays: float = STRAYS
    held: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    heights: np.ndarray | None = None
    budget: Budget = field(default_factory=Budget)

    @property
    def known_pedestal(self) -> float | None:
        """The user's, or else that of a pedestal run."""
        run, given = self.options.pedestal_run, self.knowledge.value("pedestal")
        return run.centre if run and given is None else given

    def holding(self, **values: float) -> Self:
        return replace(self, held={**self.held, **values})

    def bounding(self, **bounds: tuple[float, float]) -> Self:
        """With bounds on those of these parameters that have none yet, and that the user has left alone."""
        added = {name: limits for name, limits in bounds.items() if name not in self.knowledge.names}
        return replace(self, bounds=added | dict(self.bounds))

    def _restrictions(self) -> Knowledge:
        bounds = {**self.bounds, **self.knowledge.bounds}
        return Knowledge(
            fixed={**self.knowledge.fixed, **self.held},
            bounds={name: limits for name, limits in bounds.items() if name not in self.held},
            constraints={**self.priors, **self.knowledge.constraints},
        )

    def fit(
        self, model: Model, start: Mapping[str, float], tolerance: float = PRECISE, size: float = 1.0, **limits: Any
    ) -> Attempt:
        window, start = self.window, dict(start)
        if "nonlinearity_pivot" not in start and model.is_comb:
            mean = np.average(window.centres[window.used], weights=window.counts[window.used])
            start["nonlinearity_pivot"] = max((mean - window.polarity * start["pedestal"]) / start["gain"], 0.0)
        start = with_defaults(start, self.options.gate, size)
        options = options_on(window, model.options(self.options), start)
        if model.is_comb:
            term: Term = FreeHeights(window, model.parameters, options, self.strays, start, self.heights)
        else:
            term = Term(window, model.parameters, options, self.strays)
        edge = window.polarity * window.edges[np.isfinite(window.edges)][0]
        start = {"threshold": edge, "threshold_width": start["pedestal_sigma"]} | start
        return Attempt(
            model, minimise(Likelihood([term], self._restrictions(), self.budget), start, tolerance, **limits)
        )

    def probe(self, model: Model, values: Mapping[str, float]) -> Attempt:
        """The likelihood at these values, with the effects that they lack switched off."""
        return self.fit(model, values, size=0.0, most_steps=0)
