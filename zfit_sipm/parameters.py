"""The model's parameters and options: their names, their domain and what leaving one out means."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .errors import ParameterError
from .gate import DEFAULT_GATE, Gate
from .pedestal_run import PedestalRun

#: Every parameter, in the order in which it is reported, with the range in which the model is validated.
DOMAIN: dict[str, tuple[float, float]] = {
    "pedestal": (-math.inf, math.inf),
    "pedestal_sigma": (0.0, math.inf),
    "gain": (0.0, math.inf),
    "gain_sigma": (0.0, math.inf),
    "mean_pe": (0.0, 200.0),
    "crosstalk": (0.0, 0.8),
    "afterpulse": (0.0, 0.6),
    "afterpulse_shape": (0.2, 30.0),
    "afterpulse_recovery": (0.05, 20.0),
    "mean_dark": (0.0, 10.0),
    "decay_time": (1e-3, math.inf),
    "tail_fraction": (0.0, 0.5),
    "tail_sigma": (0.0, math.inf),
    "tail_offset": (-math.inf, math.inf),
    "undershoot": (0.0, 3.0),
    "undershoot_size": (0.02, 1.5),
    "zero_offset": (-math.inf, math.inf),
    "zero_sigma": (0.0, math.inf),
    "nonlinearity": (-0.05, 0.05),
    "nonlinearity_pivot": (0.0, 2000.0),
    "light_spread": (0.0, 2.0),
    "empty_fraction": (0.0, 0.999),
    "landau_mpv": (0.1, 200.0),
    "landau_width": (0.01, 50.0),
    "threshold": (-math.inf, math.inf),
    "threshold_width": (0.0, math.inf),
}
GAIN_OVER_NOISE = (1.0, 200.0)

#: Parameters that carry the unit of charge.
CHARGES = (
    "pedestal",
    "pedestal_sigma",
    "gain",
    "gain_sigma",
    "tail_sigma",
    "tail_offset",
    "zero_offset",
    "zero_sigma",
    "threshold",
    "threshold_width",
)
#: Those among them that are places on the axis, and so change sign with it.
PLACES = ("pedestal", "threshold")
#: Parameters that describe the light, and not the sensor or the readout.
LIGHT = ("mean_pe", "light_spread", "empty_fraction", "landau_mpv", "landau_width")
#: The widths of Gaussian noise.
#: The largest of some noisy samples is skewed: by 0.3 for five and 0.5 for twenty. An exponential tail of so many
#: ``zero_sigma`` gives 0.5.
ZERO_TAIL = 0.8
NOISE_WIDTHS = ("pedestal_sigma", "tail_sigma", "zero_sigma")
REQUIRED = ("pedestal", "pedestal_sigma", "gain")
#: The parameters without which each of these has no meaning.
NEEDS = {
    "afterpulse": "afterpulse_shape",
    "afterpulse_recovery": "afterpulse",
    "decay_time": "mean_dark",
    "tail_fraction": "tail_sigma",
    "tail_sigma": "tail_fraction",
    "tail_offset": "tail_fraction",
    "undershoot": "undershoot_size",
    "undershoot_size": "undershoot",
    "zero_offset": "zero_sigma",
    "nonlinearity_pivot": "nonlinearity",
    "light_spread": "mean_pe",
    "landau_mpv": "landau_width",
    "landau_width": "landau_mpv",
    "threshold": "threshold_width",
    "threshold_width": "threshold",
}

#: ``cf(omega, params)``: a complex tensor from real frequencies and the parameters by name.
UserCF = Callable[[Any, Mapping[str, Any]], Any]


def _is_whole_from_two(number: Any) -> bool:
    return isinstance(number, Real) and float(number) >= 2 and number % 1 == 0


@dataclass(frozen=True)
class Options:
    """All that defines a spectrum besides its parameters.

    Args:
        gate: The readout window; it matters only for dark pulses.
        response: ``"gamma"``, ``"gaussian"``, or the characteristic function of one avalanche's charge.
        noise: The characteristic function of the noise around ``pedestal``, if it is not Gaussian.
        dark_clusters: Give dark pulses their own gain spread, cross-talk and afterpulses.
        polarity: +1, or -1 if avalanches lower the charge.
        self_triggered: Add one certain photoelectron, the one that fired the trigger.
        avalanches: Keep only events with exactly this number of prompt avalanches.
        at_least: Keep only events with at least this number of prompt avalanches.
        cells: The sensor's number of microcells, if they are few enough to saturate.
        landau_cut: The most photoelectrons of Landau light. Its endless tail is piled up there.
        neighbours: The number of cells that an avalanche can fire by cross-talk, if it is finite.
        heights: The shares of 0, 1, 2, … prompt avalanches, in place of a law of the light.
        pedestal_run: A measured shape in place of the Gaussian noise; see :func:`zfit_sipm.io.as_pedestal_run`.
    """

    gate: Gate = DEFAULT_GATE
    response: str | UserCF = "gamma"
    noise: UserCF | None = None
    dark_clusters: bool = False
    polarity: int = 1
    self_triggered: bool = False
    avalanches: int | None = None
    at_least: int = 0
    cells: int | None = None
    landau_cut: float = 400.0
    neighbours: int | None = None
    heights: tuple[float, ...] | None = None
    pedestal_run: PedestalRun | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.gate, Gate):
            raise ParameterError(f"gate is {self.gate!r}. Give zfit_sipm.Gate(length, pre, tau).")
        if not callable(self.response) and self.response not in ("gamma", "gaussian"):
            raise ParameterError(f"response is {self.response!r}. Give 'gamma', 'gaussian' or a function.")
        if self.polarity not in (1, -1):
            raise ParameterError(f"polarity is {self.polarity!r}. Give +1 or -1.")
        for count in (self.avalanches or 0, self.at_least):
            if count < 0 or count != int(count):
                raise ParameterError(f"The number of avalanches is {count}. Give a whole number from 0.")
        if self.cells is not None and not _is_whole_from_two(self.cells):
            raise ParameterError(f"cells is {self.cells!r}. Give the number of microcells from the data sheet.")
        check_range("landau_cut", self.landau_cut, (1.0, 1000.0))
        if self.neighbours is not None and not _is_whole_from_two(self.neighbours):
            raise ParameterError(f"neighbours is {self.neighbours!r}. Give a whole number from 2, such as 4.")
        if self.neighbours and self.cells:
            raise ParameterError("Few cells and a finite number of neighbours have no common law. Give one of them.")
        if self.heights is not None:
            total = math.fsum(self.heights)
            if not (0 < total < math.inf and min(self.heights) >= 0):
                raise ParameterError("heights must be the shares of 0, 1, 2, … avalanches. Give numbers from 0.")
            scale = 1.0 if math.isclose(total, 1) else total
            object.__setattr__(self, "heights", tuple(float(height) / scale for height in self.heights))
        if self.pedestal_run is not None and (self.noise or not isinstance(self.pedestal_run, PedestalRun)):
            raise ParameterError("Give pedestal_run as zfit_sipm.io.as_pedestal_run(spectrum), and no other noise.")

    @property
    def counts_avalanches(self) -> bool:
        """Whether the signal is a sum over the numbers of avalanches, and not over independent clusters."""
        return bool(self.cells or self.heights)

    @property
    def has_user_cf(self) -> bool:
        return callable(self.response) or self.noise is not None


def check_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in DOMAIN:
            raise ParameterError(f"There is no parameter '{name}'. Choose from: {', '.join(DOMAIN)}.")


def check_range(name: str, value: float, limits: tuple[float, float] | None = None) -> None:
    low, high = limits or DOMAIN[name]
    slack = 1e-12 * abs(value)
    if not (math.isfinite(value) and low - slack <= value <= high + slack):
        raise ParameterError(f"{name} is {value:g}. Give a finite value from {low:g} to {high:g}.")
    if value == 0 and name in ("gain", *NOISE_WIDTHS, "threshold_width"):
        raise ParameterError(f"{name} is 0. Give a positive value.")


def check_values(values: Mapping[str, float]) -> None:
    """Raise a ParameterError that names the first parameter that is unknown, missing or out of range."""
    check_names(values)
    for name, value in values.items():
        check_range(name, value)
    for name in REQUIRED:
        if name not in values:
            raise ParameterError(f"{name} is missing. Every spectrum needs {', '.join(REQUIRED)}.")
    for name, partner in NEEDS.items():
        if name in values and partner not in values:
            raise ParameterError(f"{name} needs {partner} too. Give both, or leave both out.")
    if "landau_mpv" in values and "mean_pe" in values:
        raise ParameterError("Landau light has no mean. Give either mean_pe, or landau_mpv and landau_width.")
    gain = values["gain"]
    check_range("threshold_width / gain", values.get("threshold_width", 0.0) / gain, (0.0, 5.0))
    check_range("gain / pedestal_sigma", gain / values["pedestal_sigma"], GAIN_OVER_NOISE)
    check_range("gain_sigma / gain", values.get("gain_sigma", 0.0) / gain, (0.0, 1.0))
    for name in sorted(values.keys() & {"tail_sigma", "zero_sigma"}):
        check_range(f"gain / {name}", gain / values[name], (0.1, GAIN_OVER_NOISE[1]))


def has_empty_self_triggers(values: Mapping[str, Any], options: Options) -> bool:
    """Whether ``empty_fraction`` counts triggers without any avalanche, as it does for a self-trigger in the dark."""
    return options.self_triggered and "empty_fraction" in values and not values.keys() & {"mean_pe", "landau_mpv"}


def peak_width(values: Mapping[str, float], avalanches: Any) -> Any:
    """√(σ₀² + kσ₁²), which leaves out afterpulses and dark pulses."""
    return (values["pedestal_sigma"] ** 2 + avalanches * values["gain_sigma"] ** 2) ** 0.5


def zero_tail(offset: Any, sigma: Any) -> Any:
    """The mean of that tail. Like the offset, it vanishes for a single sample."""
    return ZERO_TAIL * sigma * offset / (offset**2 + sigma**2) ** 0.5
