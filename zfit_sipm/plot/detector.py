"""Figures of many channels."""

import math
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..calibration import Calibration
from .canvas import LABELS, MAIN_COLOUR, finish

_SHOWN = (
    "gain",
    "pedestal",
    "pedestal_sigma",
    "gain_sigma",
    "mean_pe",
    "crosstalk",
    "afterpulse",
    "mean_dark",
    "chi2/ndf",
)


def _panels(calibration: Calibration, draw: Callable[[Any, np.ndarray], None]) -> Figure:
    figure, panels = plt.subplots(3, 3, figsize=(11, 7.5), layout="constrained")
    for axes, name in zip(panels.flat, _SHOWN, strict=True):
        axes.set_title(LABELS[name], fontsize=11)
        if np.isfinite(values := calibration.column(name, doubted=False)).any():
            draw(axes, values)
        else:
            axes.text(0.5, 0.5, "no trusted value", ha="center", color="0.4", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
    return figure


def plot_distributions(calibration: Calibration, path: Any = None) -> Figure:
    """Each parameter's distribution over the valid channels that do not doubt it."""

    def draw(axes: Any, values: np.ndarray) -> None:
        values = values[np.isfinite(values)]
        margin = 0.05 * (np.ptp(values) or abs(values[0]) or 1.0)
        limits = values.min() - margin, values.max() + margin
        axes.hist(
            values,
            int(np.clip(2 * np.sqrt(len(values)), 10, 80)),
            range=limits,
            color=MAIN_COLOUR,
            log=len(values) > 500,
        )
        axes.set_ylabel("Channels")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        if len(values) <= 500:
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))

    return finish(_panels(calibration, draw), path)


def plot_maps(calibration: Calibration, path: Any = None, *, columns: int | None = None) -> Figure:
    """Each parameter over the channels, laid out row by row in their order. Grey has no trusted value."""
    count = len(calibration)
    width = columns or 2 ** math.ceil(math.log2(count) / 2)

    def draw(axes: Any, values: np.ndarray) -> None:
        grid = np.pad(values, (0, -count % width), constant_values=np.nan).reshape(-1, width)
        low, high = np.nanquantile(values, [0.005, 0.995])
        extent = (-0.5, width - 0.5, (len(grid) - 0.5) * width, -0.5 * width)
        image = axes.imshow(grid, vmin=low, vmax=high, aspect="auto", interpolation="nearest", extent=extent)
        axes.set(facecolor="0.8", yticks=width * np.arange(0, len(grid), math.ceil(len(grid) / 6)))
        axes.set(xlabel="+ channel", ylabel="First channel of row")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.figure.colorbar(image)

    return finish(_panels(calibration, draw), path)
