"""A two-dimensional histogram as one spectrum for each channel."""

from collections.abc import Callable
from functools import partial

import hist
import numpy as np

from ..columns.base import Plane
from ..faults import Question
from ..histogram import make_hist
from ..limits import MAX_CHANNELS, check_limit
from . import titles

_FLATTER = 3.0  # times; channels hold about equally many events, and the bins of a spectrum do not


def _channel_axis(plane: Plane, name: str) -> int:
    """By the titles and by the contents. If neither tells, it is the axis of unit bins, or the shorter."""
    named = [titles.numbers_channels(title) - titles.is_charge(title) for title in plane.titles]
    sums = [plane.counts[1:-1, 1:-1].sum(axis=1 - axis) for axis in (0, 1)]
    scatter = [np.std(filled) / np.mean(filled) if len(filled := one[one > 0]) else 0.0 for one in sums]
    by_titles = int(np.sign(named[1] - named[0]))
    by_contents = int(scatter[0] > _FLATTER * scatter[1]) - int(scatter[1] > _FLATTER * scatter[0])
    if by_titles * by_contents < 0:
        message = (
            f"either axis of '{name}' could number the channels. Say which, with --channel-axis x or --channel-axis y."
        )
        raise Question(message, {"channel_axis": "x"}, {"channel_axis": "y"})
    shapes = [(bool(np.allclose(np.diff(edges), 1)), -len(edges)) for edges in plane.edges]
    return int((by_titles or by_contents or (shapes[1] > shapes[0])) > 0)


def channels_of(plane: Plane, name: str, channel_axis: str | None) -> dict[str, Callable[[], hist.Hist]]:
    across = _channel_axis(plane, name) if channel_axis is None else "xy".index(channel_axis)
    edges, axis, label = plane.edges[across], plane.edges[1 - across], plane.titles[1 - across]
    check_limit(len(edges) - 1, MAX_CHANNELS, f"channels in '{name}'", "Split it.")
    numbers = np.ceil(edges[:-1] - 1e-9).astype(int) if np.allclose(np.diff(edges), 1) else range(len(edges) - 1)
    note = f"The {'xy'[across]} axis of '{name}' was taken for the channel."
    rows = (np.moveaxis(values, across, 0)[1:-1] for values in (plane.counts, plane.variances))
    return {
        f"{name}[{number}]": partial(make_hist, axis, counts, variances, label, notes=[note])
        for number, counts, variances in zip(numbers, *rows, strict=True)
    }
