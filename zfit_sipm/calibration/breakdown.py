"""The straight line through one channel's gains, and the breakdown voltage at which it ends."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .briefs import Brief
from .laws import points_of

_BENT = 2.0  # standard errors of the curvature; the gains' errors are partly common, so χ² alone can miss a bend


@dataclass(frozen=True)
class Breakdown:
    """The line gain = slope · (bias - value). Without one, the numbers are NaN and ``message`` says why.

    Attributes:
        value: The breakdown voltage in V.
        error: Where the line fits badly, it includes the points' scatter and the shift that a parabola gives.
        slope: The gain per volt.
        chi2: Of the line, with the gains' own errors.
        points: The number of valid fits that were used. A joint one counts once.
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


def _scatter(bias: np.ndarray, gain: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The line's χ², and the extra scatter of the gains that brings χ²/ndf down to 1."""

    def chi2(extra: float) -> float:
        weight = 1 / np.hypot(error, extra)
        return float(np.sum(((gain - np.polyval(np.polyfit(bias, gain, 1, w=weight), bias)) * weight) ** 2))

    ndf, widest = len(bias) - 2, 2 * np.ptp(gain)
    if not ndf or chi2(0) <= ndf:
        return chi2(0), 0.0
    return chi2(0), float(brentq(lambda share: chi2(share * widest) - ndf, 0, 1)) * widest


def fit_breakdown(channel: str, bias: np.ndarray, briefs: list[Brief]) -> Breakdown:
    (bias, gain, error), used = points_of(briefs, bias, "gain")
    if len(set(bias)) < 2:
        return Breakdown(channel, points=len(used), message="Fewer than two voltages gave a valid gain.")
    error = error * np.sqrt([max(briefs[place].reduced_chi2, 1) for place in used])
    centre, unit = bias.mean(), gain.mean()
    x, gain, error = bias - centre, gain / unit, error / unit
    chi2, extra = _scatter(x, gain, error)
    weight = 1 / np.hypot(error, extra)
    (slope, level), covariance = np.polyfit(x, gain, 1, w=weight, cov="unscaled")
    slope_error, ndf = np.sqrt(covariance[0, 0]), len(x) - 2
    if abs(slope) < 3 * slope_error or slope * centre < 0:
        return Breakdown(channel, points=len(used), message="The gain does not rise with the bias. Check the voltages.")
    root = -level / slope
    variance = np.array([root, 1]) @ covariance @ np.array([root, 1]) / slope**2
    if len(set(bias)) > 3:
        # Scatter averages out, but a bend does not: the line is carried far beyond its points.
        parabola, of_parabola = np.polyfit(x, gain, 2, w=weight, cov="unscaled")
        if chi2 > ndf + 3 * np.sqrt(2 * ndf) or parabola[0] ** 2 > _BENT**2 * of_parabola[0, 0]:
            variance += (np.polyval(parabola, root) / slope) ** 2
    value, spread, slope, slope_error = map(float, (centre + root, np.sqrt(variance), slope * unit, slope_error * unit))
    return Breakdown(channel, value, spread, slope, slope_error, chi2, ndf, len(used))
