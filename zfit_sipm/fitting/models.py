"""The models that a fit can use, and their names, such as ``M4`` or ``M3+clusters+tails``."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from ..errors import ParameterError
from ..gate import Gate
from ..parameters import Options

BASE = ("pedestal", "pedestal_sigma", "gain", "gain_sigma", "mean_pe", "crosstalk")
#: The parameters that each effect adds. The first is the one that measures its size.
EFFECTS = {
    "afterpulse": ("afterpulse", "afterpulse_shape"),
    "dark": ("mean_dark",),
    "clusters": (),
    "tails": ("tail_fraction", "tail_sigma", "tail_offset"),
    "undershoot": ("undershoot", "undershoot_size"),
    "height": ("zero_offset", "zero_sigma"),
    "recovery": ("afterpulse_recovery",),
    "decay": ("decay_time",),
    "nonlinear": ("nonlinearity", "nonlinearity_pivot"),
    "neighbours": (),
    "self_triggered": (),
    "jitter": ("light_spread",),
    "empty": ("empty_fraction",),
    "landau": ("landau_mpv", "landau_width"),
    "threshold": ("threshold", "threshold_width"),
}
#: The laws of the light besides Poisson's.
LAWS = ("jitter", "empty", "landau")
#: What shapes the peaks whatever the light, besides the paper's afterpulses and dark pulses.
READOUT = ("tails", "undershoot", "nonlinear", "height", "recovery")
#: The usual finite number of neighbours: those that share a side with a cell.
NEIGHBOURS = 4
_EXCLUSIVE = [{"jitter", "landau"}, {"self_triggered", "jitter"}, {"self_triggered", "landau"}]
USUAL_AFTERPULSE_SHAPE = 3.0
PARENT = {"clusters": "dark", "decay": "dark", "recovery": "afterpulse"}
PAPER = {"M1": (), "M2": ("afterpulse",), "M3": ("dark",), "M4": ("afterpulse", "dark")}
_EXTENSIONS = [effect for effect in EFFECTS if effect not in PAPER["M4"]]


@dataclass(frozen=True)
class Model:
    """With ``is_comb`` the peaks' heights are free, and cross-talk acts only in the dark pulses."""

    effects: frozenset[str] = frozenset()
    is_comb: bool = False

    @classmethod
    def parse(cls, name: str) -> Self:
        base, *extensions = str(name).split("+")
        if base.upper() not in PAPER or not set(extensions) <= set(_EXTENSIONS):
            raise ParameterError(
                f"There is no model '{name}'. Give auto, paper, comb, or one of {', '.join(PAPER)}, "
                f"to which you may add +{', +'.join(_EXTENSIONS)}."
            )
        effects = frozenset([*PAPER[base.upper()], *extensions])
        for effect in extensions:
            if PARENT.get(effect, effect) not in effects:
                raise ParameterError(f"In the model '{name}', +{effect} needs {PARENT[effect]} pulses. Use M4.")
        for first, second in map(sorted, filter(effects.issuperset, _EXCLUSIVE)):
            raise ParameterError(f"In the model '{name}', +{first} and +{second} exclude each other. Keep one.")
        return cls(effects)

    @property
    def name(self) -> str:
        if self.is_comb:
            return "comb"
        base = next(name for name, effects in PAPER.items() if set(effects) == self.effects & set(PAPER["M4"]))
        return "+".join([base, *(effect for effect in _EXTENSIONS if effect in self.effects)])

    @property
    def parameters(self) -> list[str]:
        has_mean = not (self.is_comb or self.effects & {"self_triggered", "landau"})
        base = [name for name in BASE if name != "mean_pe" or has_mean]
        return base + [name for effect in EFFECTS if effect in self.effects for name in EFFECTS[effect]]

    @property
    def size(self) -> int:
        """The parameters that it fits. The pivot of a bend is only a convention."""
        return len(set(self.parameters) - {"nonlinearity_pivot"})

    def options(self, common: Options) -> Options:
        return replace(
            common,
            dark_clusters="clusters" in self.effects,
            self_triggered="self_triggered" in self.effects,
            neighbours=NEIGHBOURS if "neighbours" in self.effects else None,
        )

    def plus(self, *effects: str) -> Self:
        return replace(self, effects=self.effects | set(effects))

    def extended(self, effect: str) -> Self:
        """As a search adds it: dark pulses come with their clusters."""
        return self.plus(effect, "clusters") if effect == "dark" else self.plus(effect)

    def admits(self, effect: str) -> bool:
        """Whether it lacks this effect, and could have it."""
        effects = self.effects | {effect}
        return (
            effect not in self.effects
            and PARENT.get(effect, effect) in effects
            and not any(map(effects.issuperset, _EXCLUSIVE))
        )

    def self_triggered(self) -> Self:
        return replace(self, effects=self.effects - {"jitter", "landau"} | {"self_triggered"})

    def minus(self, effect: str) -> Self:
        return replace(self, effects=frozenset(one for one in self.effects if effect not in (one, PARENT.get(one))))


def effects_named_by(parameters: set[str]) -> set[str]:
    """The effects that these parameters belong to, with the ones that those build on."""
    named = {effect for effect, names in EFFECTS.items() if parameters & set(names)}
    return named | {PARENT[effect] for effect in named if effect in PARENT}


def with_defaults(values: Mapping[str, float], gate: Gate, size: float = 1.0) -> dict[str, float]:
    """Start values for every effect that ``values`` lacks. At ``size`` = 0 they leave the spectrum as it is."""
    light = values.get("mean_pe", values.get("landau_mpv", 1.0))
    defaults = {
        "mean_pe": values.get("landau_mpv", 0.01),
        "afterpulse": 0.03 * size,
        "afterpulse_shape": USUAL_AFTERPULSE_SHAPE,
        "afterpulse_recovery": 1.0,
        "mean_dark": 0.05 * size,
        "decay_time": gate.tau,
        "tail_fraction": 0.05 * size,
        "tail_sigma": 1.6 * values["pedestal_sigma"],
        "tail_offset": 0.0,
        "undershoot": 0.05 * size,
        "undershoot_size": 0.15,
        "zero_offset": 0.0,
        "zero_sigma": values["pedestal_sigma"],
        "light_spread": 0.2 * size,
        "empty_fraction": 0.05 * size,
        "landau_mpv": max(light, 1.0),
        "landau_width": max(light, 1.0) / 10,
        "nonlinearity": 0.0,
        "nonlinearity_pivot": light / (1 - values["crosstalk"]),
    }
    return defaults | dict(values)
