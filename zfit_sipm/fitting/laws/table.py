"""The table of the laws of the peaks' heights. A new law is a new row of ``LAWS``."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...model.intensity import LANDAU_MODE
from ...model.light import log1p
from .. import prices
from ..peaks.seeds import USUAL_CROSSTALK

#: What can shape the lower end: nothing; a cut on the charge; a soft threshold on the charge; or a threshold on
#: another quantity, such as the pulse's height, which takes a share of the first peak and leaves its shape.
ENDS = ("whole", "cut", "soft threshold", "trimmed")
_CROSSTALK_START = (0.02, 0.5)
_LITTLE_CROSSTALK = 0.05


class Numbers(NamedTuple):
    """A law's parameters. ``spread`` is B² of jittering light, and the width of Landau light over its mode."""

    light: float
    spread: float
    empty: float
    crosstalk: float


def _gamma(cluster: np.ndarray, light: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """(1 + λB²u)^(-1/B²) with u = 1 - T, which is Poisson's at B = 0."""
    variance = spread + 1e-12
    return np.asarray(np.exp(-log1p(light * variance * (1 - cluster)) / variance))


def _landau(cluster: np.ndarray, light: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """exp(-mu + wu ln wu), for a mode m that is so many widths w from 0 that no intensity is negative."""
    scaled = light * spread * (1 - cluster)
    return np.asarray(np.exp(scaled * (np.log(scaled) + LANDAU_MODE) - light * (1 - cluster)))


def _trigger(cluster: np.ndarray, light: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """T: the one photoelectron that fired."""
    return cluster


def _moments(heights: np.ndarray) -> tuple[float, float]:
    k, weights = np.arange(len(heights)), heights + 1e-12
    mean = k @ weights / weights.sum()
    return max(float(mean), 1e-3), float((k - mean) ** 2 @ weights / weights.sum()) + 1e-3


def _steady_start(heights: np.ndarray) -> Numbers:
    mean, variance = _moments(heights)
    theta = float(np.clip(1 - np.sqrt(mean / variance), *_CROSSTALK_START))
    return Numbers(mean * (1 - theta), 0.0, 0.0, theta)


def _jitter_start(heights: np.ndarray) -> Numbers:
    """From the far end of the valley that runs between jitter and cross-talk. Steady light is the near one."""
    (mean, variance), theta = _moments(heights), _LITTLE_CROSSTALK
    return Numbers(mean * (1 - theta), max(variance - mean / (1 - theta) ** 2, 0.0) / mean**2, 0.0, theta)


def _landau_start(heights: np.ndarray) -> Numbers:
    mode = np.argmax(np.convolve(heights, np.ones(3), "same"))
    return Numbers(float(mode) * (1 - USUAL_CROSSTALK), 0.1, 0.0, USUAL_CROSSTALK)


def _trigger_start(heights: np.ndarray) -> Numbers:
    return Numbers(1.0, 0.0, 0.0, float(np.clip(1 - 1 / _moments(heights)[0], *_CROSSTALK_START)))


class Law(NamedTuple):
    """One row.

    Attributes:
        name: As the table prints it.
        effects: Those of the model that the full fit then has.
        factor: The light's factor of the generating function, from a cluster's, the light and the spread.
        guess: Start values from the events of each peak.
        price: What it must earn over steady light.
        lights: The bounds of the light, and ``spreads`` those of the spread.
    """

    name: str
    effects: frozenset[str]
    factor: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    guess: Callable[[np.ndarray], Numbers]
    price: float = 0.0
    lights: tuple[float, float] = (1e-4, 200.0)
    spreads: tuple[float, float] = (0.0, 0.0)

    @property
    def is_self_triggered(self) -> bool:
        return "self_triggered" in self.effects

    def with_empty_triggers(self) -> "Law":
        effects, price = self.effects | {"empty"}, self.price + prices.OTHER_LIGHT
        return self._replace(name=f"{self.name}, empty triggers", effects=effects, price=price)

    def start(self, heights: np.ndarray) -> Numbers:
        if "empty" not in self.effects:
            return self.guess(heights)
        lit = self.guess(np.append(0, heights[1:]))
        unlit = 0.0 if self.is_self_triggered else np.exp(-lit.light)
        return lit._replace(empty=max(heights[0] / (heights.sum() + 1e-12) - unlit, 0.01))

    def values(self, numbers: Numbers) -> dict[str, float]:
        """By the model's names."""
        values = {"crosstalk": numbers.crosstalk}
        if "landau" in self.effects:
            values |= {"landau_mpv": numbers.light, "landau_width": numbers.light * numbers.spread}
        elif not self.is_self_triggered:
            values["mean_pe"] = numbers.light
        if "jitter" in self.effects:
            values["light_spread"] = numbers.spread**0.5
        if "empty" in self.effects:
            values["empty_fraction"] = numbers.empty
        return values

    def bounds(self, known: Mapping[str, tuple[float, float]]) -> np.ndarray:
        """A row for each of the numbers. ``known`` has the user's bounds, by the model's names."""
        empty = (0.0, 0.999) if "empty" in self.effects else (0.0, 0.0)
        spreads = np.square(known["light_spread"]) if "light_spread" in known else self.spreads
        lights = np.maximum(known.get("mean_pe", known.get("landau_mpv", self.lights)), self.lights[0])
        return np.array([lights, spreads, known.get("empty_fraction", empty), known.get("crosstalk", (0.0, 0.8))])


_STEADY = Law("steady", frozenset(), _gamma, _steady_start)
_JITTER = Law("jitter", frozenset({"jitter"}), _gamma, _jitter_start, prices.OTHER_LIGHT, spreads=(0.0, 4.0))
# Below three photoelectrons, the counts' own scatter hides Landau's law.
_LANDAU = Law("Landau", frozenset({"landau"}), _landau, _landau_start, prices.OTHER_LIGHT, (3.0, 200.0), (0.01, 0.25))
_SELF = Law("self-trigger", frozenset({"self_triggered"}), _trigger, _trigger_start, prices.SELF_TRIGGER, (1.0, 1.0))
LAWS = [law for plain in (_STEADY, _JITTER, _LANDAU, _SELF) for law in (plain, plain.with_empty_triggers())]


class Explanation(NamedTuple):
    """A law with either cross-talk, and one of the ``ENDS``."""

    law: Law
    neighbours: int | None
    end: str

    @property
    def name(self) -> str:
        parts = [self.law.name]
        if self.neighbours:
            parts.append(f"{self.neighbours} neighbours")
        if self.end != "whole":
            parts.append(self.end)
        return ", ".join(parts)

    @property
    def effects(self) -> frozenset[str]:
        effects = set(self.law.effects)
        if self.neighbours:
            effects.add("neighbours")
        if self.end == "soft threshold":
            effects.add("threshold")
        return frozenset(effects)

    @property
    def further_parameters(self) -> int:
        """Those of its end."""
        return {"soft threshold": 2, "trimmed": 1}.get(self.end, 0)
