"""Figures of one fit."""

from typing import Any

import mplhep
import numpy as np
from matplotlib.figure import Figure

from ..model.peaks import peak_bins
from ..results.display import cell, headline, telling_flags
from ..results.result import FitResult
from .canvas import colours, finish, new_figure, plain_text, symbol, unit_in
from .curves import coarse_view
from .staircases import draw_staircase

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
    if (teeth := result.gaussian_teeth) is not None:
        side = result.polarity
        return np.asarray(teeth.peaks(side * edges[::side])[::side].T * result.bins.weight)
    count = int(np.clip(np.abs(edges[[0, -1]] - values["pedestal"]).max() / values["gain"] + 1, 1, _MOST_PEAKS))
    scale = result.expected().sum() / result.chances(result.range)[0]
    return scale * peak_bins(values, result.options, count, edges)


def _quoted(result: FitResult, name: str) -> str:
    text = cell(result, name)
    unit = unit_in(result.axis_label) if name in ("gain", "pedestal") else ""
    return f"{symbol(name)} {'' if text[0] in '<?' else '= '}{text} {unit}".rstrip()


def _summary(result: FitResult) -> str:
    names = (*_QUOTED, "dark_count_rate") if result.staircase else _QUOTED
    quoted = [_quoted(result, name) for name in names if result.valid and cell(result, name)]
    legend = ["? marks a doubted value"] if any("?" in line for line in quoted) else []
    return "\n".join(quoted + legend + [f"flag: {flag}" for flag in telling_flags(result)]) + "\n"


def _draw_slices(axes: Any, result: FitResult) -> None:
    """The gain and the pedestal along the run, both in per cent of the gain."""
    for name, colour in zip(("pedestal", "gain"), colours()[1:], strict=True):
        values, errors = (100 * np.array(result.slices[key]) / result.values["gain"] for key in (name, f"{name}_error"))
        known = np.flatnonzero(errors < _USELESS_ERROR)
        places = 100 * (known + 0.5) / len(values)
        axes.errorbar(
            places, values[known] - values[known[:1]], errors[known], fmt="o-", ms=3, color=colour, label=name
        )
    axes.set(xlabel="Progress of the run [%]", ylabel="Change [% of gain]", xlim=(0, 100))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _own_axes(has_slices: bool) -> list[Any]:
    rows = (3, 1, 1.2) if has_slices else (3, 1)
    figure = new_figure(9.5, 1.35 * sum(rows))
    grid = figure.add_gridspec(len(rows), height_ratios=rows)
    top = figure.add_subplot(grid[0])
    top.tick_params(labelbottom=False)
    return [top, *(figure.add_subplot(grid[row], sharex=top if row == 1 else None) for row in range(1, len(rows)))]


def _draw_spectrum(result: FitResult, top: Any, below: Any, log: bool) -> None:
    edges, counts, expected, pulls = coarse_view(result, most_bins=500)
    centres, per_bin = (edges[1:] + edges[:-1]) / 2, np.diff(edges).min() / np.diff(edges)
    (ink, main, accent), few = colours(), len(centres) < _FEW_BINS
    dots: dict[str, Any] = {"color": ink, "markersize": 7 if few else 2.5}
    errors = np.sqrt(counts * result.bins.weight) * per_bin
    as_points: dict[str, Any] = {"histtype": "errorbar", "elinewidth": 0.5, "zorder": 1}
    mplhep.histplot(counts * per_bin, edges, yerr=errors, label="Data", ax=top, **as_points, **dots)
    if few:
        top.stairs(expected * per_bin, edges, baseline=None, color=accent, lw=1.3, label="Fit")
    else:
        top.plot(centres, expected * per_bin, color=accent, lw=1.3, label="Fit")
    if result.valid:
        lines = top.plot(centres, (_peaks(result, edges) * per_bin).T, "--", color=main, lw=0.7, zorder=0)
        lines[0].set_label("Peaks" if result.gaussian_teeth else "0, 1, 2, … avalanches")
    lowest, highest = 0.5 * result.bins.weight, np.nanmax(counts * per_bin)
    top.set_ylabel(f"Events / {np.diff(edges).min():.3g} {unit_in(result.axis_label)}".rstrip())
    top.set(yscale="log" if log else "linear", xlim=edges[[0, -1]])
    top.set_ylim((lowest, 2 * highest) if log else (0, 1.1 * highest))
    (top if below is None else below).set_xlabel(plain_text(result.axis_label) or "Charge")
    if below is not None:
        below.axhspan(-2, 2, color="0.5", alpha=0.2, lw=0)
        below.axhline(0, color=accent, lw=0.8)
        below.plot(centres, pulls, ".", **dots)
        reach = max(4.0, 1.1 * np.nanmax(np.abs(pulls)))
        below.set(ylabel="Pull", ylim=(-reach, reach), xlim=edges[[0, -1]])


def plot_fit(result: FitResult, path: Any = None, *, log: bool = True, ax: Any = None) -> Figure:
    """Data, fit and the peaks of 0, 1, 2, … prompt avalanches, above the pulls. Fine bins are joined.

    Of a staircase it draws the rates.

    Args:
        path: Where to save the figure.
        log: Use a logarithmic axis for the events.
        ax: Your own axes for the spectrum, or a pair for it and its pulls. They get no title.
    """
    if not result.staircase:
        result.fitted_window()
    top, *below = _own_axes(bool(result.slices)) if ax is None else np.ravel(ax)
    (draw_staircase if result.staircase else _draw_spectrum)(result, top, below[0] if below else None, log)
    legend: dict[str, Any] = {"frameon": False, "alignment": "left", "fontsize": "small", "title_fontsize": "small"}
    if ax is None:
        top.set_title(
            plain_text(headline(result)), fontsize="medium", color=colours()[0] if result.valid else "red", loc="left"
        )
        # Beside the axes it covers no peak, whatever the polarity and the light.
        legend |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    warning = "NOT VALID\n" if ax is not None and not result.valid else ""
    top.legend(title=warning + _summary(result), **legend)
    if below[1:] and result.slices:
        _draw_slices(below[1], result)
    return finish(top.figure, path, ax is None)


def plot_correlation(result: FitResult, path: Any = None, *, ax: Any = None) -> Figure:
    """The correlation matrix of the free parameters."""
    if not result.staircase:
        result.fitted_window()
    free = [index for index, error in enumerate(result.errors.values()) if error > 0]
    names, matrix = [symbol(list(result.values)[index]) for index in free], result.correlation[np.ix_(free, free)]
    axes = new_figure(7, 5.8).subplots() if ax is None else ax
    axes.figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), label="Correlation")
    for (row, column), value in np.ndenumerate(matrix):
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(column, row, f"{value:z.2f}", ha="center", va="center", fontsize="x-small", color=colour)
    axes.set_xticks(range(len(names)), names, rotation=0 if all("$" in name for name in names) else 90)
    axes.set_yticks(range(len(names)), names)
    axes.minorticks_off()
    if ax is None:
        axes.set_title(plain_text(headline(result)), fontsize="medium")
    return finish(axes.figure, path, ax is None)
