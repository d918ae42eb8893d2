"""Figures of a bias scan."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..calibration import BiasScan
from ..results.display import with_error
from .canvas import LABELS, finish, plain_text

_SHOWN = ("gain", "crosstalk", "afterpulse", "afterpulse_fraction", "mean_dark", "chi2/ndf")
_MOST_NAMED = 6
_MOST_DRAWN = 100


def plot_scan(scan: BiasScan, path: Any = None) -> Figure:
    """The paper's figures against the bias, for up to 100 channels. Open triangles are upper limits.

    Doubted values are left out.
    """
    calibration = scan.calibration
    channels = [channel for channel in scan.members if scan.breakdown[channel].points][:_MOST_DRAWN]
    figure, panels = plt.subplots(2, 3, figsize=(11, 6.4), sharex=True, layout="constrained")
    for axes, name in zip(panels.flat, _SHOWN, strict=True):
        values, errors = calibration.column(name, doubted=False), np.nan_to_num(calibration.column(name, errors=True))
        limits = np.array(
            [one.limits.get(name, np.nan) if one.valid and name not in one.doubts else np.nan for one in calibration]
        )
        values[np.isfinite(limits)] = np.nan
        if np.isfinite(values).any():
            limits[limits > 2 * np.nanmax(values)] = np.nan  # it says nothing, and would squeeze the rest
        for index, channel in enumerate(channels):
            rows, colour, line = scan.members[channel], f"C{index % 10}", scan.breakdown[channel]
            axes.errorbar(scan.voltages[rows], values[rows], errors[rows], fmt="o", markersize=3.5, color=colour)
            axes.plot(scan.voltages[rows], limits[rows], ls="", marker="v", fillstyle="none", color=colour)
            if name == "gain" and np.isfinite(line.value):
                ends = np.array([line.value, max(scan.voltages[rows], key=abs)])
                label = f"{plain_text(channel)}: breakdown at {with_error(line.value, line.error)} V"
                axes.plot(ends, line.slope * (ends - line.value), color=colour, lw=1, label=label)
        if np.isfinite(limits).any():
            sample = Line2D([], [], ls="", marker="v", fillstyle="none", color="0.3", label="upper limit")
            axes.legend(handles=[sample], fontsize=8, loc="upper left")
        axes.set(ylabel=LABELS[name])
        axes.set_ylim(bottom=0)
    if 0 < len(panels[0, 0].get_legend_handles_labels()[0]) <= _MOST_NAMED:
        panels[0, 0].legend(fontsize=8, loc="upper left")
    panels[1, 2].axhline(1, color="0.5", ls="--", lw=1)
    for axes in panels[1]:
        axes.set_xlabel("Bias [V]")
    return finish(figure, path)
