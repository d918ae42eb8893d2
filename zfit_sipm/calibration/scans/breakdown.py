"""The breakdown voltage, and how it moves with the temperature."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Breakdown:
    """The line gain = slope · (bias - value). Without one, the numbers are NaN and ``message`` says why.

    Attributes:
        value: The breakdown voltage in V.
        error: Where the line fits badly, it includes the points' scatter and the shift that a parabola gives.
        slope: The gain per volt.
        chi2: Of the sensor's surface without its bend, at all temperatures, with the gains' own errors.
        points: The number of valid fits at this temperature that were used. A joint one counts once.
        temperature: In °C, if it is known.
        capacitance: That of one cell in F, if the unit charge was given.
    """

    channel: str
    value: float = np.nan
    error: float = np.nan
    slope: float = np.nan
    slope_error: float = np.nan
    chi2: float = np.nan
    ndf: int = 0
    points: int = 0
    message: str = ""
    temperature: float | None = None
    capacitance: float = np.nan
    capacitance_error: float = np.nan


class TemperatureSlope(NamedTuple):
    """``slope`` and ``error`` are in mV/K. The rest are the points: °C, and breakdown voltages with their errors."""

    channel: str
    slope: float
    error: float
    temperatures: list[float]
    breakdowns: list[float]
    errors: list[float]
