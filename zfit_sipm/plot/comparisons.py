"""The figure of a comparison between runs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..calibration import Comparison
from .canvas import colours, finish, new_figure, plain_text

_MOST_NAMED = 6
_MANY = 200  # channels, from which error bars would hide the points


def _draw_channels(axes: Any, comparison: Comparison, moved: list[int]) -> None:
    (values, errors), (_, main, accent) = comparison.relative(), colours()
    change, error = 100 * np.expm1(values[-1] - values[0]), 100 * np.hypot(errors[-1], errors[0])
    bars = error if len(change) < _MANY else None
    axes.errorbar(np.arange(len(change)), change, bars, fmt=".", color=main, markersize=4, elinewidth=0.6)
    axes.errorbar(moved, change[moved], error[moved], fmt="o", color=accent, label="moved")
    for index in moved[:_MOST_NAMED]:
        name = plain_text(comparison.channels[index])
        axes.annotate(name, (index, change[index]), (5, 3), textcoords="offset points", fontsize="small")
    axes.axhline(0, color="0.5", lw=0.8)
    axes.set(
        xlabel="Channel, in the calibration's order", ylabel="Gain, last run against first,\nless the common shift [%]"
    )


def _draw_runs(axes: Any, comparison: Comparison, moved: list[int]) -> None:
    shifts, gains = np.nan_to_num([(0, 0), *(one[:2] for one in comparison.shifts["gain"])]), comparison.values["gain"]
    runs = np.arange(1, len(shifts) + 1)
    common = 100 * np.expm1(np.cumsum(shifts[:, 0]))
    axes.errorbar(runs, common, 100 * shifts[:, 1], fmt="s-", color=colours()[0], label="common shift")
    for index in moved[:_MOST_NAMED]:
        first = gains[np.isfinite(gains[:, index]), index][0]
        own = 100 * (gains[:, index] / first - 1), 100 * comparison.errors["gain"][:, index] / first
        axes.errorbar(runs, *own, fmt="o-", markersize=4, lw=1, label=plain_text(comparison.channels[index]))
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
    for axes, draw in zip(panels, (_draw_channels, _draw_runs), strict=False):
        draw(axes, comparison, moved)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(panels[0].figure, path, ax is None)
