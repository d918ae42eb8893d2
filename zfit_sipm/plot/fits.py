"""Figures of one fit."""

from typing import Any

import matplotlib.pyplot as plt
import mplhep
import numpy as np
from matplotlib.figure import Figure

from ..model.peaks import peak_bins
from ..results.display import cell, headline, telling_flags
from ..results.result import FitResult
from .canvas import FIT_COLOUR, MAIN_COLOUR, finish, plain_text
from .curves import coarse_view

_MOST_PEAKS = 40
_USELESS_ERROR = 10.0  # per cent of the gain
_FEW_BINS = 50
_QUOTED = (
    "gain",
    "pedestal",
    "mean_pe",
    "landau_mpv",
    "light_spread",
    "empty_fraction",
    "crosstalk",
    "afterpulse",
    "mean_dark",
)


def _peaks(result: FitResult, edges: np.ndarray) -> np.ndarray:
    """The fitted counts of 0, 1, 2, … prompt avalanches, a row each."""
    values = result.values
    if (teeth := result.teeth) is not None:
        side = result.polarity
        return np.asarray(teeth.peaks(side * edges[::side])[::side].T * result.bins.weight)
    count = int(np.clip(np.abs(edges[[0, -1]] - values["pedestal"]).max() / values["gain"] + 1, 1, _MOST_PEAKS))
    scale = result.expected().sum() / result.chances(result.range)[0]
    return scale * peak_bins(values, result.options, count, edges)


def _summary(result: FitResult) -> str:
    quoted = [f"{name}  {cell(result, name)}" for name in _QUOTED if result.valid and cell(result, name)]
    legend = ["? marks a doubted value"] * any("?" in line for line in quoted)
    return "\n".join(quoted + legend + [f"⚠ {flag}" for flag in telling_flags(result)]) + "\n"


def _draw_slices(axes: Any, result: FitResult) -> None:
    """The gain and the pedestal along the run, both in per cent of the gain."""
    for name, colour in (("gain", FIT_COLOUR), ("pedestal", MAIN_COLOUR)):
        values, errors = (100 * np.array(result.slices[key]) / result.values["gain"] for key in (name, f"{name}_error"))
        known = np.flatnonzero(errors < _USELESS_ERROR)
        places = 100 * (known + 0.5) / len(values)
        axes.errorbar(
            places, values[known] - values[known[:1]], errors[known], fmt="o-", ms=3, color=colour, label=name
        )
    axes.set(xlabel="Progress of the run [%]", ylabel="Change [% of gain]", xlim=(0, 100))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def plot_fit(result: FitResult, path: Any = None, *, log: bool = True) -> Figure:
    """Data, fit and the peaks of 0, 1, 2, … prompt avalanches, above the pulls. Fine bins are joined."""
    edges, counts, expected, pulls = coarse_view(result, most_bins=500)
    centres, per_bin = (edges[1:] + edges[:-1]) / 2, np.diff(edges).min() / np.diff(edges)
    rows = (3, 1, 1.2) if result.slices else (3, 1)
    figure = plt.figure(figsize=(9.5, 1.35 * sum(rows)), layout="constrained")
    grid = figure.add_gridspec(len(rows), height_ratios=rows)
    top = figure.add_subplot(grid[0])
    bottom = figure.add_subplot(grid[1], sharex=top)
    top.tick_params(labelbottom=False)
    if result.slices:
        _draw_slices(figure.add_subplot(grid[2]), result)
    few = len(centres) < _FEW_BINS
    dots: dict[str, Any] = {"color": "black", "markersize": 7 if few else 2.5}
    errors = np.sqrt(counts * result.bins.weight) * per_bin
    mplhep.histplot(
        counts * per_bin,
        edges,
        yerr=errors,
        histtype="errorbar",
        elinewidth=0.5,
        label="Data",
        ax=top,
        zorder=1,
        **dots,
    )
    if few:
        top.stairs(expected * per_bin, edges, baseline=None, color=FIT_COLOUR, lw=1.3, label="Fit")
    else:
        top.plot(centres, expected * per_bin, color=FIT_COLOUR, lw=1.3, label="Fit")
    if result.valid:
        lines = top.plot(centres, (_peaks(result, edges) * per_bin).T, "--", color=MAIN_COLOUR, lw=0.7, zorder=0)
        lines[0].set_label("Peaks" if result.teeth else "0, 1, 2, … avalanches")
    lowest, highest = 0.5 * result.bins.weight, np.nanmax(counts * per_bin)
    top.set(ylabel=f"Events / {np.diff(edges).min():.3g}", yscale="log" if log else "linear")
    top.set_ylim((lowest, 2 * highest) if log else (0, 1.1 * highest))
    top.set_title(plain_text(headline(result)), fontsize=11, color="black" if result.valid else "red", loc="left")
    # Beside the axes it covers no peak, whatever the polarity and the light.
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "alignment": "left"}
    top.legend(title=_summary(result), fontsize=9, title_fontsize=9, **beside)

    bottom.axhspan(-2, 2, color="0.9")
    bottom.axhline(0, color=FIT_COLOUR, lw=0.8)
    bottom.plot(centres, pulls, ".", **dots)
    reach = max(4.0, 1.1 * np.nanmax(np.abs(pulls)))
    bottom.set(xlabel="Charge", ylabel="Pull", ylim=(-reach, reach), xlim=edges[[0, -1]])
    return finish(figure, path)


def plot_correlation(result: FitResult, path: Any = None) -> Figure:
    """The correlation matrix of the free parameters."""
    result.fitted_window()
    free = [index for index, error in enumerate(result.errors.values()) if error > 0]
    names, matrix = [list(result.values)[index] for index in free], result.correlation[np.ix_(free, free)]
    figure, axes = plt.subplots(figsize=(7, 5.8), layout="constrained")
    figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), label="Correlation")
    for (row, column), value in np.ndenumerate(matrix):
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(column, row, f"{value:z.2f}", ha="center", va="center", fontsize=7, color=colour)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.set_title(plain_text(headline(result)), fontsize=10)
    return finish(figure, path)
