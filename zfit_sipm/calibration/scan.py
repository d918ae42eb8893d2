"""``bias_scan``: the breakdown voltage and the gain slope of each channel."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..fitting.result import FitResult
from .collection import Calibration
from .runner import calibrate
from .voltages import read_runs, voltage_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Breakdown:
    """The line gain = slope · (bias - value). Without one, the numbers are NaN and ``message`` says why.

    Attributes:
        value: The breakdown voltage in V.
        error: Where the line fits badly, it includes the points' scatter and the shift that a parabola gives.
        slope: The gain per volt.
        chi2: Of the line, with the gains' own errors.
        points: The number of valid fits that were used.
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


def _scatter(bias: np.ndarray, gain: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The line's χ², and the extra scatter of the gains that brings χ²/ndf down to 1."""
    from scipy.optimize import brentq

    def chi2(extra: float) -> float:
        weight = 1 / np.hypot(error, extra)
        return float(np.sum(((gain - np.polyval(np.polyfit(bias, gain, 1, w=weight), bias)) * weight) ** 2))

    ndf, widest = len(bias) - 2, 2 * np.ptp(gain)
    if not ndf or chi2(0) <= ndf:
        return chi2(0), 0.0
    return chi2(0), float(brentq(lambda share: chi2(share * widest) - ndf, 0, 1)) * widest


def fit_breakdown(channel: str, bias: np.ndarray, results: list[FitResult]) -> Breakdown:
    good = np.array([result.valid and result.errors["gain"] > 0 for result in results])
    bias, used = bias[good], [result for result, keep in zip(results, good, strict=True) if keep]
    if len(set(bias)) < 2:
        return Breakdown(channel, points=len(used), message="Fewer than two voltages gave a valid gain.")
    gain = np.array([result.values["gain"] for result in used])
    error = np.array([one.errors["gain"] * np.sqrt(max(one.chi2 / max(one.ndf, 1), 1)) for one in used])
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
    if len(set(bias)) > 3 and chi2 > ndf + 3 * np.sqrt(2 * ndf):
        # Scatter averages out, but a bend does not: the line is carried far beyond its points.
        variance += (np.polyval(np.polyfit(x, gain, 2, w=weight), root) / slope) ** 2
    value, spread, slope, slope_error = map(float, (centre + root, np.sqrt(variance), slope * unit, slope_error * unit))
    return Breakdown(channel, value, spread, slope, slope_error, chi2, ndf, len(used))


@dataclass
class BiasScan:
    """The fits of a scan with the bias of each, and each channel's line through its gains.

    Attributes:
        voltages: One for each result of ``calibration``.
        members: For each channel, the positions of its results, in rising order of the bias.
    """

    calibration: Calibration
    voltages: np.ndarray
    members: dict[str, list[int]]
    breakdown: dict[str, Breakdown]

    def plot(self, path: Any = None) -> "Figure":
        """Gain, θ, ρ, the mean afterpulse charge, μ_d and χ²/ndf against the bias."""
        from ..plot import plot_scan

        return plot_scan(self, path)


def bias_scan(
    source: Any, *, runs: str | os.PathLike[str] | Mapping[Any, float] | None = None, **options: Any
) -> BiasScan:
    """Fit spectra taken at several voltages, and find each channel's breakdown voltage.

    Args:
        source: What :func:`calibrate` takes, or a finished :class:`Calibration`.
        runs: The bias by file, key or run number, as a mapping or a CSV file. By default it is read
            from the names of keys, files or folders: ``bias_54.5V``, ``54.5v.CSV``, ``54V5``.
        **options: Those of :func:`calibrate`.
    """
    table = None
    if runs is not None:
        table = (
            {str(run): float(bias) for run, bias in runs.items()}
            if isinstance(runs, Mapping)
            else read_runs(os.fspath(runs))
        )
    calibration = source
    if not isinstance(source, Calibration):
        calibration = calibrate(source, check=lambda file, channel: voltage_of(file, channel, table), **options)
    found = [voltage_of(result.file, result.channel, table) for result in calibration]
    voltages, members = np.array([volts for volts, _ in found]), defaultdict(list)
    for index in np.argsort(voltages, kind="stable").tolist():
        members[found[index][1]].append(index)
    breakdown = {
        channel: fit_breakdown(channel, voltages[indices], [calibration[index] for index in indices])
        for channel, indices in members.items()
    }
    return BiasScan(calibration, voltages, dict(members), breakdown)
