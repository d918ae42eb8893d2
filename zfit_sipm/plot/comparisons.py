"""The figure of a comparison between runs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..calibration import Comparison
from .canvas import colours, finish, new_figure, plain_text

_MOST_NAMED = 6
_MANY = 200  # channels, from which error bars would hide the points
_ROOM = 0.25, 0.06  # that a name takes, as a share of the axes' width and height


def _named(change: np.ndarray, moved: list[int]) -> list[int]:
    """Those that moved most, but not so close to one another that their names would collide."""
    change, named = np.nan_to_num(change), list[int]()
    wide, high = _ROOM[0] * len(change), _ROOM[1] * np.ptp(np.append(change, 0))
    for index in moved:
        is_free = all(abs(index - other) > wide or abs(change[index] - change[other]) > high for other in named)
        if is_free and len(named) < _MOST_NAMED:
            named.append(index)
    return named


def _draw_channels(
    axes: Any, comparison: Comparison, moved: list[int], named: list[int], change: np.ndarray, error: np.ndarray
) -> None:
    _, main, accent = colours()
    bars = error if len(change) < _MANY else None
    axes.errorbar(np.arange(len(change)), change, bars, fmt=".", color=main, markersize=4, elinewidth=0.6)
    axes.errorbar(moved, change[moved], error[moved], fmt="o", color=accent, label="moved")
    for index in named:
        name = plain_text(comparison.channels[index])
        axes.annotate(name, (index, change[index]), (5, 3), textcoords="offset points", fontsize="small")
    axes.axhline(0, color="0.5", lw=0.8)
    axes.set(
        xlabel="Channel, in the calibration's order", ylabel="Gain, last run against first,\nless the common shift [%]"
    )


def _draw_runs(axes: Any, comparison: Comparison, moved: list[int], named: list[int]) -> None:
    shifts, gains = np.nan_to_num([(0, 0), *(one[:2] for one in comparison.shifts["gain"])]), comparison.values["gain"]
    runs = np.arange(1, len(shifts) + 1)
    common = 100 * np.expm1(np.cumsum(shifts[:, 0]))
    axes.errorbar(runs, common, 100 * shifts[:, 1], fmt="s-", color=colours()[0], label="common shift")
    firsts = gains[np.isfinite(gains).argmax(axis=0), np.arange(gains.shape[1])]
    changes, errors = 100 * (gains / firsts - 1), 100 * comparison.errors["gain"] / firsts
    for index in named:
        name = plain_text(comparison.channels[index])
        axes.errorbar(runs, changes[:, index], errors[:, index], fmt="o-", markersize=4, lw=1, label=name)
    if others := [index for index in moved if index not in named]:
        lines = axes.plot(runs, changes[:, others], color="0.75", lw=0.6, zorder=0)
        lines[0].set_label(f"{len(others):,} more that moved")
    axes.set(xlabel="Run", ylabel="Gain against the first run [%]")
    axes.legend(fontsize="small")


def plot_comparison(comparison: Comparison, path: Any = None, *, ax: Any = None) -> Figure:
    """Each channel's change of gain; and the common shift from run to run, with the channels that moved most.

    ``ax`` has your own axes for the first, or a pair for both.
    """
    place = {channel: index for index, channel in enumerate(comparison.channels)}
    moves = sorted((move for move in comparison.moves if move.quantity == "gain"), key=lambda move: -abs(move.change))
    moved = list(dict.fromkeys(place[move.channel] for move in moves))
    panels = new_figure(11, 3.8).subplots(1, 2, width_ratios=(3, 2)) if ax is None else np.ravel(ax)
    values, errors = comparison.relative()
    change, error = 100 * np.expm1(values[-1] - values[0]), 100 * np.hypot(errors[-1], errors[0])
    named = _named(change, moved)
    _draw_channels(panels[0], comparison, moved, named, change, error)
    if len(panels) > 1:
        _draw_runs(panels[1], comparison, moved, named)
    for axes in panels[:2]:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(panels[0].figure, path, ax is None)
