"""One sensor of a scan, with its runs at all temperatures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...channel import Channel
from ..conditions.describer import SAME_TEMPERATURE
from ..constants.briefs import Brief, measured
from .breakdown import Breakdown, TemperatureSlope
from .laws import Law, fit_laws, gain_law, points_of
from .settings import Setting, is_far_outside, setting_for
from .surface import Runs, Surface

_VOLTS_FOR_A_KELVIN = 0.1  # about what changes the dark pulses, and with them the pedestal, as much
_RISES = 3.0  # errors of the gain per volt
_HIGHEST_OVERVOLTAGE = 0.5  # of the bias; no SiPM is run so far above its breakdown


@dataclass(frozen=True, eq=False)
class Sensor:
    """``channels`` are its names in the scan, one for each temperature. ``rows`` are its results' positions."""

    name: str
    channels: list[str]
    rows: list[int]
    briefs: list[Brief]
    biases: np.ndarray

    @property
    def channel(self) -> Channel:
        return Channel.of(self.name)

    @cached_property
    def stated(self) -> np.ndarray:
        """Each run's temperature, or NaN."""
        return np.array([dict(brief.conditions).get("temperature") for brief in self.briefs], dtype=float)

    @cached_property
    def temperatures(self) -> np.ndarray:
        """A run without one has that of the others, if they agree; and else NaN, which leaves it out."""
        known = self.stated[np.isfinite(self.stated)]
        if len(known) and np.ptp(known) > SAME_TEMPERATURE:
            return self.stated
        return np.nan_to_num(self.stated, nan=known.mean() if len(known) else 0.0)

    @cached_property
    def _places(self) -> np.ndarray:
        """Of the runs that give a point."""
        return points_of(self.briefs, self.biases + 0 * self.temperatures, "gain")[1]

    @cached_property
    def surface(self) -> Surface | None:
        if len(set(self.biases[places := self._places])) < 2:
            return None
        gains, errors = measured(own := [self.briefs[place] for place in places], "gain")
        errors = errors * np.sqrt([max(brief.reduced_chi2, 1) for brief in own])
        return Surface.of(Runs(self.biases[places], self.temperatures[places], gains, errors))

    @cached_property
    def left_out(self) -> np.ndarray:
        """For each run, whether it is off the surface."""
        off = self._places[~self.surface.is_kept] if self.surface else np.zeros(0, int)
        gains = measured(self.briefs, "gain")[0]
        return np.asarray(np.isin(gains, gains[off]) & np.isin(self.biases, self.biases[off]))

    @cached_property
    def fault(self) -> str:
        """Why the runs give no breakdown voltage."""
        if not (surface := self.surface):
            return "Fewer than two voltages gave a valid gain."
        bias, temperature = surface.centre
        slope, error = surface.slope(temperature)
        if abs(slope) < _RISES * error and np.ptp(surface.kept.temperature) and surface.drift_is_assumed:
            return "The bias followed the temperature, so the two cannot be told apart. Scan at one temperature."
        if abs(slope) < _RISES * error or slope * bias < 0:
            return "The gain does not rise with the bias. Check the voltages."
        return ""

    @property
    def is_implausible(self) -> bool:
        if self.fault or not self.surface:
            return False
        bias, temperature = self.surface.centre
        return abs(self.surface.root(temperature)[0] / bias - 1) > _HIGHEST_OVERVOLTAGE

    def unknown_at(self, temperature: float | None) -> str:
        """Why the surface says nothing of this temperature."""
        if self.fault or not self.surface:
            return self.fault
        if np.isnan(self.stated).all():
            return (
                "" if temperature is None else "The scan's temperature is unknown. Give it in the names or in --runs."
            )
        if temperature is None:
            return "The temperature of these runs is unknown, and the others were taken at several."
        if is_far_outside(temperature, known := self.surface.kept.temperature, SAME_TEMPERATURE):
            span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (known.min(), known.max())))
            return f"{temperature:.3g} °C is far outside the scan's {span} °C. Scan nearer to it."
        return ""

    def breakdown(self, channel: str, temperature: float | None, rows: Sequence[int] | None = None) -> Breakdown:
        """``rows`` are those that count as its points."""
        places = self._places[~self.left_out[self._places]]
        points = int(np.isin(np.array(self.rows)[places], self.rows if rows is None else rows).sum())
        if (message := self.unknown_at(temperature)) or not (surface := self.surface):
            return Breakdown(channel, points=points, message=message, temperature=temperature)
        (value, error), (slope, slope_error) = surface.breakdown(temperature or 0.0), surface.slope(temperature or 0.0)
        chi2, ndf = surface.straight.chi2, round(surface.straight.ndf)
        return Breakdown(channel, value, error, slope, slope_error, chi2, ndf, points, temperature=temperature)

    @property
    def _sign(self) -> float:
        return float(np.sign(self.biases.mean()))

    @cached_property
    def overvoltages(self) -> np.ndarray:
        """Each run's at its own temperature."""
        if self.fault or not (surface := self.surface):
            return np.full(len(self.biases), np.nan)
        return self._sign * (self.biases - np.array([surface.root(own)[0] for own in self.temperatures]))

    def gain_law(self, temperature: float | None) -> Law:
        """Its points are those of all runs, moved along the surface to this temperature."""
        surface = self.surface
        assert surface
        parameters, covariance = surface.polynomial(temperature or 0.0, surface.root(temperature or 0.0)[0], self._sign)
        runs, over = surface.kept, self.overvoltages[self._places[surface.is_kept]]
        misses = runs.gain - [surface.gain(*pair)[0] for pair in zip(runs.bias, runs.temperature, strict=True)]
        points = np.array([over, np.polyval(parameters, over) + misses, runs.error])
        return gain_law(parameters, covariance, points, surface.bent.chi2, round(surface.bent.ndf))

    def laws(self, temperature: float | None) -> dict[str, Law]:
        kept = np.flatnonzero(~self.left_out & np.isfinite(self.temperatures))
        briefs, warmer = [self.briefs[at] for at in kept], self.temperatures[kept] - (temperature or 0.0)
        return {"gain": self.gain_law(temperature)} | fit_laws(briefs, self.overvoltages[kept], warmer)

    def setting(self, line: Breakdown, gain: float | None, overvoltage: float | None) -> Setting:
        if line.message or not self.surface:
            return Setting(line.channel, message=line.message or self.fault)
        setting, known = (
            setting_for(line, self.laws(line.temperature), gain, overvoltage),
            self.surface.kept.temperature,
        )
        is_inside = known.min() - SAME_TEMPERATURE <= (line.temperature or 0.0) <= known.max() + SAME_TEMPERATURE
        return setting if is_inside or setting.message else replace(setting, extrapolated=True)

    def temperature_slope(self, lines: Sequence[Breakdown]) -> TemperatureSlope | None:
        if self.fault or not self.surface or self.surface.drift_is_assumed:
            return None
        (slope, error), known = self.surface.drift(), [line for line in lines if not line.message]
        points = ([getattr(line, name) for line in known] for name in ("temperature", "value", "error"))
        return TemperatureSlope(self.name, 1e3 * slope, 1e3 * error, *points)

    def brief_at(self, bias: float, temperature: float | None) -> tuple[int, Brief]:
        """The row of the nearest run with a trusted pedestal, and its numbers with the surface's gain."""
        unusable = self.briefs[0]._replace(valid=False)
        if message := self.unknown_at(temperature):
            return self.rows[0], unusable._replace(message=message)
        assert self.surface
        over = self._sign * (bias - self.surface.root(temperature or 0.0)[0])
        if over <= 0 or is_far_outside(over, self.gain_law(temperature).overvoltages):
            return self.rows[0], unusable._replace(message=f"{bias:g} V is far outside the scan. Scan nearer to it.")
        distances = np.hypot(self.overvoltages - over, _VOLTS_FOR_A_KELVIN * (self.temperatures - (temperature or 0.0)))
        distances[np.isnan(measured(self.briefs, "pedestal")[0] + distances) | self.left_out] = np.inf
        if np.isinf(distances.min()):
            return self.rows[0], unusable._replace(message="No run has a trusted pedestal.")
        nearest = self.briefs[at := int(np.argmin(distances))]
        ratio = self.surface.gain(bias, temperature or 0.0)[0] / nearest.get("gain")[0]
        factors = {"gain": ratio, "nonlinearity": ratio, "nonlinearity_pivot": 1 / ratio}  # the bend is the ADC's
        numbers = nearest.numbers * np.array([factors.get(name, 1.0) for name in nearest.names])[:, None]
        return self.rows[at], nearest._replace(numbers=numbers)
