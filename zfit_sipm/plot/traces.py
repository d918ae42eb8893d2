"""Figures of what the reader made of a channel's traces."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import DataError
from .canvas import colours, finish, new_figure, plain_text

MOST_PANELS = 6


def _draw_pulse(axes: Any, view: Mapping[str, Any]) -> None:
    samples = view["first"] + view["step"] * np.arange(len(view["mean"]))
    axes.plot(samples, np.transpose(view["examples"]), color="0.65", lw=0.6)[0].set_label("First traces")
    axes.plot(samples, view["mean"], color=colours()[0], lw=1.5, label="Mean")
    for name, colour in zip(("baseline", "window"), colours()[1:], strict=True):
        if span := view[name]:
            label = f"{name.capitalize()} {span[0]} to {span[1]}"
            axes.axvspan(span[0] - 0.5, span[1] - 0.5, color=colour, alpha=0.18, lw=0, label=label)
    axes.set(xlabel="Sample", ylabel="Signal")
    axes.margins(x=0)


def _draw_delays(axes: Any, view: Mapping[str, Any]) -> None:
    axes.plot(view["delay"], view["charge"], ".", color=colours()[1], ms=2.5, alpha=0.6, label="Pulses")
    if recovery := view.get("recovery"):
        gain, time = recovery
        delays = np.geomspace(min(view["delay"]), max(view["delay"]), 100)
        axes.plot(
            delays, -gain * np.expm1(-delays / time), color=colours()[2], label=f"Recovery in {time:.3g} {view['unit']}"
        )
    axes.set(xlabel=f"Delay since the last pulse [{view['unit']}]", ylabel="Charge", xscale="log")
    axes.set_ylim(0, 1.1 * np.quantile(view["charge"], 0.998) if view["charge"] else None)


def _draw_record(axes: Any, view: Mapping[str, Any]) -> None:
    samples = view["first"] + view["step"] * np.arange(len(view["record"]))
    tops = np.interp(view["peaks"], samples, view["fitted"]) + 0.08 * np.ptp(view["fitted"])
    axes.plot(samples, view["record"], color="0.6", lw=0.8, label="Record")
    axes.plot(samples, view["fitted"], color=colours()[0], lw=1.2, label="Fit")
    axes.plot(view["peaks"], tops, "v", color=colours()[1], ms=4, label="Pulses")
    axes.set(xlabel="Sample", ylabel="Signal above the baseline")
    axes.margins(x=0, y=0.15)


def _drawings(view: Mapping[str, Any]) -> list[Callable[[Any, Mapping[str, Any]], None]]:
    by_key = {"mean": _draw_pulse, "record": _draw_record, "delay": _draw_delays}
    return [draw for key, draw in by_key.items() if view.get(key)]


def plot_traces(views: Mapping[str, Mapping[str, Any]], path: Any = None, *, ax: Any = None) -> Figure:
    """The mean pulse and a few traces with the window and the baseline, for up to six channels.

    For ``kind="pulses"`` it draws a stretch of a record with the pulses that were fitted to it, and each pulse's
    charge against the delay since the last one, for up to three channels.

    Args:
        views: By channel, a result's ``traces`` or a spectrum's ``metadata["traces"]``.
        ax: Your own axes, one for each panel to draw.
    """
    if not (shown := [(name, view, draw) for name, view in views.items() if view for draw in _drawings(view)]):
        raise DataError("There are no traces to draw. They are kept for the first 16 channels of a file of waveforms.")
    shown = shown[:MOST_PANELS]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    if ax is None:
        figure = new_figure(3 + 4 * columns, 0.8 + 3 * rows)
    panels = [figure.add_subplot(rows, columns, at + 1) for at in range(len(shown))] if ax is None else np.ravel(ax)
    for axes, (name, view, draw) in zip(panels, shown, strict=False):
        draw(axes, view)
        axes.set_title(plain_text(name), fontsize="medium", loc="left")
        axes.legend(fontsize="small", loc="upper left" if draw is _draw_delays else "best")
    return finish(panels[0].figure, path, ax is None)
