"""How a sensor's breakdown voltage moves with its temperature."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .breakdown import Breakdown


class TemperatureSlope(NamedTuple):
    """``slope`` and ``error`` are in mV/K. The rest are the points: °C, and breakdown voltages with their errors."""

    channel: str
    slope: float
    error: float
    temperatures: list[float]
    breakdowns: list[float]
    errors: list[float]


def fit_temperature(sensor: str, series: Sequence[tuple[Breakdown, np.ndarray]]) -> TemperatureSlope | None:
    """Each series has its line, and the rows of its biases, gains and their errors.

    One that has a single voltage borrows the gain per volt from the best line.
    """
    series = [(line, points) for line, points in series if line.temperature is not None and points.size]
    if not (lines := [line for line, _ in series if not line.message]):
        return None
    best, found = min(lines, key=lambda line: line.error), []
    for line, (bias, gain, error) in series:
        if not line.message:
            found.append((line.temperature, line.value, line.error))
        elif len(set(bias)) == 1:
            over = np.average(gain, weights=error**-2) / best.slope
            spread = np.hypot(np.sum(error**-2) ** -0.5, over * best.slope_error) / abs(best.slope)
            found.append((line.temperature, bias[0] - over, spread))
    if len(found) < 2:
        return None
    temperatures, volts, errors = np.array(sorted(found), dtype=float).T
    line_through, covariance = np.polyfit(temperatures, volts, 1, w=1 / errors, cov="unscaled")
    chi2 = np.sum(((volts - np.polyval(line_through, temperatures)) / errors) ** 2)
    slope_error = np.sqrt(covariance[0, 0] * max(chi2 / max(len(found) - 2, 1), 1))
    points = temperatures.tolist(), volts.tolist(), errors.tolist()
    return TemperatureSlope(sensor, 1e3 * float(line_through[0]), 1e3 * float(slope_error), *points)
