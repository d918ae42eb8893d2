"""``bias_scan``: the breakdown voltage and the gain slope of each channel."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ParameterError
from .breakdown import Breakdown, fit_breakdown
from .collection import Calibration
from .runner import calibrate
from .runs import read_runs
from .voltages import voltage_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    source: Any,
    *,
    runs: str | os.PathLike[str] | Mapping[Any, float] | None = None,
    bias_column: str | None = None,
    **options: Any,
) -> BiasScan:
    """Fit spectra taken at several voltages, and find each channel's breakdown voltage.

    Args:
        source: What :func:`calibrate` takes, or a finished :class:`Calibration`.
        runs: The bias by file, key or run number, as a mapping or a CSV file. By default it is read
            from the names of keys, files or folders: ``bias_54.5V``, ``54.5v.CSV``, ``54V5``.
        bias_column: The title, or the number from 0, of the bias in that file, where its titles leave a doubt.
        **options: Those of :func:`calibrate`.
    """
    if bias_column is not None and (runs is None or isinstance(runs, Mapping)):
        raise ParameterError("--bias-column names a column of the table of runs. Give that with --runs.")
    table = None
    if runs is not None:
        table = (
            {str(run): float(bias) for run, bias in runs.items()}
            if isinstance(runs, Mapping)
            else read_runs(os.fspath(runs), bias_column)
        )
    calibration = source
    if not isinstance(source, Calibration):
        calibration = calibrate(source, group=lambda file, channel: voltage_of(file, channel, table)[0], **options)
    found = [voltage_of(result.file, result.channel, table) for result in calibration]
    voltages, members = np.array([volts for volts, _ in found]), defaultdict(list)
    for index in np.argsort(voltages, kind="stable").tolist():
        members[found[index][1]].append(index)
    breakdown = {
        channel: fit_breakdown(channel, voltages[indices], [calibration[index] for index in indices])
        for channel, indices in members.items()
    }
    return BiasScan(calibration, voltages, dict(members), breakdown)
