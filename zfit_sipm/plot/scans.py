"""Figures of a bias scan."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..calibration import BiasScan, Breakdown, Law
from ..calibration.constants.briefs import dark_quantity, measured, table_of
from ..calibration.scans.sensor import Sensor
from ..calibration.summaries.of_scans import middle_lines
from ..results.display import with_error
from .canvas import colours, finish, new_figure, plain_text, say_nothing_is_trusted, title_of, unit_in

_WITHOUT_LAW = ("afterpulse_fraction", "chi2/ndf")
_MOST_NAMED = 6  # sensors; more make a band
_FAR = 4.0  # half-widths of the band
_DOTS: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "elinewidth": 0.8}
_LIMITS: dict[str, Any] = {"ls": "", "marker": "v", "fillstyle": "none"}


class _Drawn(NamedTuple):
    """A sensor with its laws at its mean temperature. With a ``line`` it is drawn against the bias."""

    sensor: Sensor
    laws: Mapping[str, Law]
    line: Breakdown | None

    @property
    def x(self) -> np.ndarray:
        return self.sensor.biases if self.line else self.sensor.overvoltages

    def place_of(self, overvoltages: np.ndarray) -> np.ndarray:
        return np.asarray(self.line.value + np.sign(self.line.slope) * overvoltages) if self.line else overvoltages


def _values(sensor: Sensor, name: str) -> np.ndarray:
    values = measured(sensor.briefs, name)
    if name == "afterpulse_fraction":  # afterpulses that were not seen have no charge
        values[:, np.isnan(measured(sensor.briefs, "afterpulse")[0])] = np.nan
    return values


def _draw_gains(top: Any, below: Any, scan: BiasScan) -> None:
    """Against the bias, with a line for each temperature."""
    lines = [(sensor, scan.breakdown[name]) for sensor in scan.sensors.values() for name in sensor.channels]
    for index, (sensor, line) in enumerate(lines):
        own, colour = np.isin(sensor.rows, scan.members[line.channel]), f"C{index % 10}"
        (gains, errors), biases = _values(sensor, "gain")[:, own], sensor.biases[own]
        top.errorbar(biases, gains, np.nan_to_num(errors), color=colour, **_DOTS)
        if sensor.left_out[own].any():
            top.plot(
                biases[sensor.left_out[own]], gains[sensor.left_out[own]], "x", color="0.2", ms=10, label="left out"
            )
        if line.message or not (surface := sensor.surface):
            continue
        curve = np.linspace(biases.min(), biases.max(), 30)
        label = f"{plain_text(line.channel)}: " if len(lines) > 1 else ""
        label += f"breakdown {with_error(line.value, line.error)} V"
        top.plot(curve, [surface.gain(bias, line.temperature or 0.0)[0] for bias in curve], colour, lw=1, label=label)
        top.plot([line.value, curve[0]], [0, line.slope * (curve[0] - line.value)], ":", color=colour, lw=1)
        if below is not None:
            expected = [surface.gain(*pair)[0] for pair in zip(biases, sensor.temperatures[own], strict=True)]
            pulls = np.where(sensor.left_out[own], np.nan, (gains - expected) / errors)
            below.plot(biases, pulls, "o", markersize=3, color=colour)
    if 0 < len((named := top.get_legend_handles_labels())[0]) <= 2 * _MOST_NAMED:
        owner, place = (top, "upper left") if below is None else (top.figure, "outside upper left")
        owner.legend(*named, fontsize="small", loc=place, ncols=1 if below is None else 3, frameon=False)


def _draw_each(top: Any, below: Any, drawn: Sequence[_Drawn], name: str) -> None:
    highest = max(np.nanmax(_values(one.sensor, name)[0], initial=0) for one in drawn) or np.inf
    has_limits = False
    for index, one in enumerate(drawn):
        sensor, laws, x = one.sensor, one.laws, one.x
        (values, errors), limits, colour = _values(sensor, name), table_of(sensor.briefs, name)[2], f"C{index}"
        limits[limits > 2 * highest] = np.nan  # it says nothing, and would squeeze the rest
        has_limits |= bool(np.isfinite(limits).any())
        top.plot(x, limits, color=colour, **_LIMITS)
        label = plain_text(sensor.name) if len(drawn) > 1 else None
        if law := laws.get(name):
            curve = np.linspace(law.overvoltages.min(), law.overvoltages.max(), 100)
            top.plot(one.place_of(curve), law(curve)[0], color=colour, lw=1)
            x, values, errors = one.place_of(law.overvoltages), law.values, law.errors
        top.errorbar(x, values, np.nan_to_num(errors), color=colour, label=label, **_DOTS)
        if law and below is not None:
            below.plot(x, law.pulls, "o", markersize=3, color=colour)
    if has_limits:
        top.legend(handles=[Line2D([], [], color="0.3", label="upper limit", **_LIMITS)], fontsize="small")
    elif len(drawn) > 1 and name == "chi2/ndf":
        top.legend(fontsize="small")


def _draw_band(axes: Any, x: np.ndarray, curves: np.ndarray, names: Sequence[str]) -> None:
    """``curves`` has a row for each sensor. Those far from the band are drawn, and the farthest named."""
    if not (known := np.isfinite(curves).any(axis=1)).any():
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # no sensor reaches the ends
        low, middle, high = np.nanquantile(curves[known], [0.16, 0.5, 0.84], axis=0)
        extremes = np.nanquantile(curves[known], [0, 1], axis=0)
        distances = np.nan_to_num(np.nanmean(np.abs(curves - middle) / ((high - low) / 2 + 1e-300), axis=1))
    axes.fill_between(
        x, *extremes, color=colours()[1], alpha=0.12, lw=0, label=f"all {known.sum():,} of {len(names):,}"
    )
    axes.fill_between(x, low, high, color=colours()[1], alpha=0.35, lw=0, label="68 %")
    axes.plot(x, middle, color=colours()[1], lw=1.2)
    far = [at for at in np.argsort(-distances) if distances[at] > _FAR]
    for rank, at in enumerate(far[:_MOST_NAMED]):
        more = f", and {len(far) - _MOST_NAMED:,} more" if rank == _MOST_NAMED - 1 < len(far) - 1 else ""
        axes.plot(x, curves[at], color=f"C{rank + 1}", lw=1, label=plain_text(names[at]) + more)
    axes.legend(fontsize="x-small", loc="upper left")


def _draw_all(axes: Any, drawn: Sequence[_Drawn], name: str) -> None:
    ends = np.array([(np.nanmin(one.x), np.nanmax(one.x)) for one in drawn if np.isfinite(one.x).any()])
    x, curves = np.linspace(np.median(ends[:, 0]), np.median(ends[:, 1]), 25), np.full((len(drawn), 25), np.nan)
    for row, one in enumerate(drawn):
        values, laws, own = _values(one.sensor, name)[0], one.laws, one.x
        if name in laws:
            curves[row] = laws[name].curve(laws[name].parameters, x)
        elif (known := np.isfinite(own + values)).any():
            curves[row] = np.interp(x, np.sort(own[known]), values[known][np.argsort(own[known])])
    _draw_band(axes, x, curves, [one.sensor.name for one in drawn])


def _draw(top: Any, below: Any, scan: BiasScan, drawn: Sequence[_Drawn], name: str) -> None:
    is_by_bias = drawn[0].line is not None
    if len(drawn) > _MOST_NAMED:
        _draw_all(top, drawn, name)
    elif name == "gain":
        _draw_gains(top, below, scan)
        is_by_bias = True
    else:
        _draw_each(top, below, drawn, name)
    if not np.isfinite(top.dataLim.y0):
        say_nothing_is_trusted(top)
        top.set_xticks([])
    if name == "chi2/ndf":
        top.axhline(1, color="0.5", ls="--", lw=1)
    top.set(ylabel=title_of(name, unit_in(scan.calibration[0].axis_label)), ylim=(0, 1.05 * top.get_ylim()[1]))
    (top if below is None else below).set_xlabel("Bias [V]" if is_by_bias else "Overvoltage [V]")
    if below is not None:
        reach = max(3.5, *np.abs(below.get_ylim()))
        below.axhspan(-2, 2, color="0.5", alpha=0.2, lw=0)
        below.set(ylabel="Pull", ylim=(-reach, reach))


def _draw_temperatures(axes: Any, scan: BiasScan) -> None:
    slopes = scan.temperature_slopes()
    axes.set(xlabel="Temperature [°C]", ylabel="Breakdown [V]")
    if len(scan.sensors) > _MOST_NAMED:
        x = np.linspace(min(min(one.temperatures) for one in slopes), max(max(one.temperatures) for one in slopes), 9)
        surfaces = {one.channel: scan.sensors[one.channel].surface for one in slopes}
        curves = [[own.root(at)[0] if (own := surfaces.get(name)) else np.nan for at in x] for name in scan.sensors]
        _draw_band(axes, x, np.array(curves), list(scan.sensors))
        return
    for one in slopes:
        label = f"{plain_text(one.channel)}: " if len(slopes) > 1 else ""
        label += f"{with_error(one.slope, one.error)} mV/K"
        axes.errorbar(one.temperatures, one.breakdowns, one.errors, label=label, ls="-", lw=1, **_DOTS)
    axes.legend(fontsize="small", loc="upper left")


def plot_scan(scan: BiasScan, path: Any = None, *, names: Sequence[str] | str | None = None, ax: Any = None) -> Figure:
    """The measurements against the bias, with their laws above the pulls.

    Open triangles are upper limits, and doubted values are left out. Several temperatures meet on the overvoltage. So
    do more than six sensors, which make a band with the outliers named.

    Args:
        path: Where to save the figure.
        names: The quantities to draw. ``"efficiency"`` is the light relative to that at the highest overvoltage.
        ax: Your own axes for them, which get no pulls.
    """
    sensors, lines = list(scan.sensors.values()), middle_lines(scan)
    is_by_bias = len(scan.members) == len(sensors) <= _MOST_NAMED or all(line.message for line in lines)
    drawn = [
        _Drawn(one, {} if line.message else one.laws(line.temperature), line if is_by_bias else None)
        for one, line in zip(sensors, lines, strict=True)
    ]
    has_slopes = not names and bool(scan.temperature_slopes())
    usual = ("gain", "efficiency", "crosstalk", "afterpulse", dark_quantity(scan.briefs), *_WITHOUT_LAW)
    names = [names] if isinstance(names, str) else names or usual
    if ax is not None:
        for axes, name in zip(np.ravel(ax), names, strict=False):
            _draw(axes, None, scan, drawn, name)
        return finish(np.ravel(ax)[0].figure, path, False)
    columns = min(len(names), 4)
    panels = len(names) + 1 if has_slopes else len(names)
    rows = -(-panels // columns)
    figure = new_figure(0.6 + 3.2 * columns, 0.2 + 3.4 * rows)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for index, name in enumerate(names):
        row, column = 2 * (index // columns), index % columns
        has_pulls = len(drawn) <= _MOST_NAMED and any(name in one.laws for one in drawn)
        top = figure.add_subplot(grid[row, column] if has_pulls else grid[row : row + 2, column])
        top.tick_params(labelbottom=not has_pulls)
        _draw(top, figure.add_subplot(grid[row + 1, column], sharex=top) if has_pulls else None, scan, drawn, name)
    if has_slopes:
        _draw_temperatures(figure.add_subplot(grid[-2:, -1]), scan)
    return finish(figure, path)
