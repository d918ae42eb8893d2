"""A histogram of two or three axes as one spectrum for each channel."""

from collections.abc import Callable
from functools import partial

import hist
import numpy as np

from ...channel import Channel
from ..columns.base import Stack
from ..faults import Question
from ..histogram import make_hist
from ..limits import MAX_CHANNELS, check_limit
from . import titles

_FLATTER = 3.0  # times; channels hold about equally many events, and the bins of a spectrum do not
_NAMES = "xyz"


def _says_charge(title: str) -> int:
    """1 for the title of a charge, -1 for that of channels, and 0 for both or neither."""
    if titles.is_charge(title) == titles.numbers_channels(title):
        return 0
    return 1 if titles.is_charge(title) else -1


def _charge_axis(stack: Stack, name: str) -> int:
    """By the titles and by the contents. If neither tells, it is the longest of those without unit bins."""
    axes = range(stack.counts.ndim)
    named = [_says_charge(title) for title in stack.titles]
    inner = stack.counts[(slice(1, -1),) * len(axes)]
    sums = [inner.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes]
    scatter = [np.std(filled) / np.mean(filled) if len(filled := one[one > 0]) else 0.0 for one in sums]
    by_titles = {axis for axis in axes if named[axis] == max(named)}
    by_contents = {axis for axis in axes if _FLATTER * scatter[axis] >= max(scatter)}
    if not by_titles & by_contents and len(axes) == 2:
        message = (
            f"either axis of '{name}' could number the channels. Say which, with --channel-axis x or --channel-axis y."
        )
        raise Question(message, {"channel_axis": "x"}, {"channel_axis": "y"})
    shapes = [(not np.allclose(np.diff(edges), 1), len(edges)) for edges in stack.edges]
    return max(sorted(by_titles & by_contents or by_titles, reverse=True), key=shapes.__getitem__)


def _numbers(edges: np.ndarray) -> list[int]:
    is_numbered = np.allclose(np.diff(edges), 1)
    return list((np.ceil(edges[:-1] - 1e-9) if is_numbered else np.arange(len(edges) - 1)).astype(int))


def channels_of(stack: Stack, name: str, channel_axis: str | None) -> dict[str, Callable[[], hist.Hist]]:
    is_given = channel_axis and stack.counts.ndim == 2
    along = 1 - _NAMES.index(channel_axis or "x") if is_given else _charge_axis(stack, name)
    across = [axis for axis in range(stack.counts.ndim) if axis != along]
    counts, variances = (
        np.moveaxis(values, along, -1)[(slice(1, -1),) * len(across)] for values in (stack.counts, stack.variances)
    )
    check_limit(counts[..., 0].size, MAX_CHANNELS, f"channels in '{name}'", "Split it.")
    which = " and ".join(_NAMES[axis] for axis in across)
    notes = [f"The {which} {'axes' if across[1:] else 'axis'} of '{name}' numbered the channels."]
    if abs(outside := stack.counts.sum() - counts.sum()) > 1e-9 * abs(counts.sum()):
        notes.append(f"{outside:,.0f} entries beyond the first or the last channel were left out.")
    numbers, edges, label = [_numbers(stack.edges[axis]) for axis in across], stack.edges[along], stack.titles[along]
    return {
        Channel(name, (own[at] for own, at in zip(numbers, place, strict=True))): partial(
            make_hist, edges, counts[place], variances[place], label, notes=notes
        )
        for place in np.ndindex(counts.shape[:-1])
    }
