"""Figures of a bias scan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..calibration import BiasScan, Law
from ..calibration.briefs import dark_quantity, measured, table_of
from ..calibration.temperature import TemperatureSlope
from ..results.display import with_error
from .canvas import finish, new_figure, plain_text, say_nothing_is_trusted, title_of, unit_in

_WITHOUT_LAW = ("afterpulse_fraction", "chi2/ndf")
_MOST_NAMED = 6
_MOST_DRAWN = 100
_DOTS: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "elinewidth": 0.8}
_LIMITS: dict[str, Any] = {"ls": "", "marker": "v", "fillstyle": "none"}


def _draw_law(top: Any, below: Any, law: Law, scan: BiasScan, channel: str, colour: str, is_gain: bool) -> None:
    line = scan.breakdown[channel]
    over = np.linspace(law.overvoltages.min(), law.overvoltages.max(), 100)
    curve, points = (line.value + np.sign(line.slope) * x for x in (over, law.overvoltages))
    label = f"{plain_text(channel)}: " * (len(scan.members) > 1) + f"breakdown {with_error(line.value, line.error)} V"
    top.plot(curve, law(over)[0], color=colour, lw=1, label=label if is_gain else None)
    if is_gain:
        top.plot([line.value, curve[0]], [0, line.slope * (curve[0] - line.value)], ":", color=colour, lw=1)
    top.errorbar(points, law.values, law.errors, color=colour, **_DOTS)
    if below is not None:
        below.plot(points, law.pulls, "o", markersize=3, color=colour)


def _draw(top: Any, below: Any, scan: BiasScan, laws: Mapping[str, Mapping[str, Law]], name: str) -> None:
    (values, errors), limits = measured(scan.briefs, name), table_of(scan.briefs, name)[2]
    if name == "afterpulse_fraction":  # afterpulses that were not seen have no charge
        values[np.isnan(measured(scan.briefs, "afterpulse")[0])] = np.nan
    if np.isfinite(values).any():
        limits[limits > 2 * np.nanmax(values)] = np.nan  # it says nothing, and would squeeze the rest
    for index, (channel, own) in enumerate(laws.items()):
        rows, colour = scan.members[channel], f"C{index % 10}"
        top.plot(scan.voltages[rows], limits[rows], color=colour, **_LIMITS)
        if name in own:
            _draw_law(top, below, own[name], scan, channel, colour, name == "gain")
        else:
            top.errorbar(scan.voltages[rows], values[rows], np.nan_to_num(errors[rows]), color=colour, **_DOTS)
    if np.isfinite(limits).any():
        top.legend(handles=[Line2D([], [], color="0.3", label="upper limit", **_LIMITS)], fontsize="small")
    elif 0 < len((named := top.get_legend_handles_labels())[0]) <= _MOST_NAMED:
        owner, place = (top, "upper left") if below is None else (top.figure, "outside upper left")
        owner.legend(*named, fontsize="small", loc=place, ncols=1 if below is None else 3, frameon=False)
    if not (np.isfinite([values, limits]).any() or any(name in own for own in laws.values())):
        say_nothing_is_trusted(top)
    if name == "chi2/ndf":
        top.axhline(1, color="0.5", ls="--", lw=1)
    top.set(ylabel=title_of(name, unit_in(scan.calibration[0].axis_label)), ylim=(0, 1.05 * top.get_ylim()[1]))
    (top if below is None else below).set_xlabel("Bias [V]")
    if below is not None:
        reach = max(3.5, *np.abs(below.get_ylim()))
        below.axhspan(-2, 2, color="0.5", alpha=0.2, lw=0)
        below.set(ylabel="Pull", ylim=(-reach, reach))


def _draw_temperatures(axes: Any, slopes: Sequence[TemperatureSlope]) -> None:
    for one in slopes[:_MOST_DRAWN]:
        label = f"{plain_text(one.channel)}: " * (len(slopes) > 1) + f"{with_error(one.slope, one.error)} mV/K"
        axes.errorbar(one.temperatures, one.breakdowns, one.errors, label=label, ls="-", lw=1, **_DOTS)
    axes.set(xlabel="Temperature [°C]", ylabel="Breakdown [V]")
    if len(slopes) <= _MOST_NAMED:
        axes.legend(fontsize="small", loc="upper left")


def plot_scan(scan: BiasScan, path: Any = None, *, names: Sequence[str] | str | None = None, ax: Any = None) -> Figure:
    """The measurements against the bias, with their laws above the pulls, for up to 100 channels.

    Open triangles are upper limits, and doubted values are left out.

    Args:
        path: Where to save the figure.
        names: The quantities to draw. ``"efficiency"`` is the light relative to that at the highest bias.
        ax: Your own axes for them, which get no pulls.
    """
    channels = [channel for channel in scan.members if scan.breakdown[channel].points][:_MOST_DRAWN]
    laws, slopes = {channel: scan.laws(channel) for channel in channels}, [] if names else scan.temperature_slopes()
    usual = ("gain", "efficiency", "crosstalk", "afterpulse", dark_quantity(scan.briefs), *_WITHOUT_LAW)
    names = [names] if isinstance(names, str) else names or usual
    if ax is not None:
        for axes, name in zip(np.ravel(ax), names, strict=False):
            _draw(axes, None, scan, laws, name)
        return finish(np.ravel(ax)[0].figure, path, False)
    columns = min(len(names), 4)
    rows = -(-(len(names) + bool(slopes)) // columns)
    figure = new_figure(0.6 + 3.2 * columns, 0.2 + 3.4 * rows)
    grid, first = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows), None
    for index, name in enumerate(names):
        row, column, has_law = 2 * (index // columns), index % columns, any(name in own for own in laws.values())
        top = figure.add_subplot(grid[row, column] if has_law else grid[row : row + 2, column], sharex=first)
        first = first or top
        top.tick_params(labelbottom=not has_law)
        _draw(top, figure.add_subplot(grid[row + 1, column], sharex=top) if has_law else None, scan, laws, name)
    if slopes:
        _draw_temperatures(figure.add_subplot(grid[-2:, -1]), slopes)
    return finish(figure, path)
