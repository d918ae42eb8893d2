"""Figures of many channels. Doubted values and upper limits are left out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..calibration import Calibration
from ..calibration.constants.briefs import dark_quantity, measured
from ..calibration.summaries.layout import Positions, layout_of
from ..errors import ParameterError
from ..results.display import labels
from .canvas import colours, finish, new_figure, plain_text, say_nothing_is_trusted, title_of, unit_in

_SHOWN = ("gain", "pedestal", "pedestal_sigma", "gain_sigma", "mean_pe", "crosstalk", "afterpulse")
_MANY = 500  # channels, from which a few stand out only on a logarithmic axis
_NOT_VALID, _NO_VALUE = "#b2182b", "0.82"
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


def _panels(
    calibration: Calibration, names: Sequence[str] | str | None, ax: Any, draw: Callable[[Any, np.ndarray, str], None]
) -> Any:
    briefs = calibration.briefs
    names = [names] if isinstance(names, str) else names or (*_SHOWN, dark_quantity(briefs), "chi2/ndf")
    if ax is None:
        columns = min(len(names), 3)
        rows = -(-len(names) // columns)
        figure = new_figure(1 + 3.6 * columns, 0.5 + 2.4 * rows)
    panels = [figure.add_subplot(rows, columns, at + 1) for at in range(len(names))] if ax is None else np.ravel(ax)
    if len(panels) > len(names):
        raise ParameterError(f"There are {len(panels)} axes for {len(names)} quantities. Give one for each.")
    for axes, name in zip(panels, names, strict=False):
        draw(axes, measured(briefs, name)[0], title_of(name, unit_in(calibration[0].axis_label)))
    return panels[0].figure


def plot_distributions(
    calibration: Calibration, path: Any = None, *, names: Sequence[str] | str | None = None, ax: Any = None
) -> Figure:
    """Each quantity's distribution over the channels that measure it. ``ax`` has your own axes for the ``names``."""

    def draw(axes: Any, values: np.ndarray, title: str) -> None:
        axes.set_xlabel(title)
        if not len(values := values[np.isfinite(values)]):
            axes.set_xticks([])
            say_nothing_is_trusted(axes)
            return
        margin = 0.05 * (np.ptp(values) or abs(values[0]) or 1.0)
        bins = np.linspace(values.min() - margin, values.max() + margin, int(np.clip(2 * len(values) ** 0.5, 11, 81)))
        axes.hist(values, bins, color=colours()[1], log=len(values) > _MANY)
        axes.set_ylabel(f"Channels ({len(values):,} in all)")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        if len(values) <= _MANY:
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    return finish(_panels(calibration, names, ax, draw), path, ax is None)


def plot_maps(
    calibration: Calibration,
    path: Any = None,
    *,
    columns: int | None = None,
    positions: Positions | None = None,
    names: Sequence[str] | str | None = None,
    ax: Any = None,
) -> Figure:
    """Each quantity over the channels, by board and number.

    Args:
        path: Where to save the figure.
        columns: The channels in each row.
        positions: Or each channel's ``(x, y)`` by its name or number, as a mapping or a CSV file.
        names: The quantities to draw.
        ax: Your own axes for them.
    """
    briefs = calibration.briefs
    layout, valid = layout_of(labels(briefs), positions, columns), np.array([brief.valid for brief in briefs])
    cells = np.column_stack([layout.x, layout.y])[:, None] + _CORNERS * layout.size
    placed = np.isfinite(layout.x)

    def draw(axes: Any, values: np.ndarray, title: str) -> None:
        known = placed & np.isfinite(values)
        for chosen, colour in ((~valid, _NOT_VALID), (valid & ~known, _NO_VALUE)):
            axes.add_collection(PolyCollection(list(cells[placed & chosen]), color=colour, lw=0, antialiased=False))
        if known.any():
            limits = np.quantile(values[known], [0.005, 0.995])
            shown = PolyCollection(list(cells[known]), array=values[known], clim=limits, lw=0, antialiased=False)
            axes.figure.colorbar(axes.add_collection(shown), ax=axes)
        (left, low), (right, high) = cells[placed].min(axis=(0, 1)), cells[placed].max(axis=(0, 1))
        axes.set(xlim=(left, right), ylim=(high, low) if layout.is_downwards else (low, high))
        axes.set(xlabel=layout.titles[0], ylabel=layout.titles[1])
        axes.set_title(title, fontsize="medium")
        if layout.is_downwards:
            rows = dict(list(layout.rows.items())[:: len(layout.rows) // 9 + 1])
            axes.set_yticks(list(rows), [plain_text(name[-16:]) for name in rows.values()], fontsize="small")
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            axes.minorticks_off()

    figure = _panels(calibration, names, ax, draw)
    keys = [Patch(color=_NOT_VALID, label="not valid"), Patch(color=_NO_VALUE, label="doubted, a limit, or not fitted")]
    owner, place = (figure, "outside lower center") if ax is None else (np.ravel(ax)[0], "best")
    owner.legend(handles=keys, loc=place, ncols=2, fontsize="small")
    return finish(figure, path, ax is None)
