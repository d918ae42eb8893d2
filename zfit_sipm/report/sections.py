"""The parts of which the pages are made."""

import base64
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np

from ..calibration.summaries.layout import Layout
from ..calibration.summaries.tables import Table
from ..results.records import strict

WELL, AMBER, RED, GREY, BLUE = "#8fcfae", "#f0b323", "#b2182b", "#d0d0d0", "#0072b2"
_MOST_ROWS = 5000


class Section(NamedTuple):
    """``template`` shows the ``content``."""

    title: str
    template: str
    content: Any
    remark: str = ""


class Page(NamedTuple):
    """``state`` is 0 if all is well, 1 if something wants a look, and 2 if something has failed."""

    title: str
    about: list[str]
    state: int
    summary: list[str]
    warnings: list[str]
    sections: list[Section]


def figure_section(title: str, figure: Any, remark: str = "") -> Section:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    plt.close(figure)
    return Section(title, "figure.html", base64.b64encode(buffer.getvalue()).decode(), remark)


def table_sections(tables: Sequence[Table]) -> list[Section]:
    more = f" Only the first {_MOST_ROWS:,} rows are shown; --json has all."
    return [
        Section(
            one.title,
            "table.html",
            one._replace(rows=one.rows[:_MOST_ROWS]),
            one.remark + more if len(one.rows) > _MOST_ROWS else one.remark,
        )
        for one in tables
        if one.rows
    ]


def layer(title: str, classes: Sequence[int], kinds: Sequence[tuple[str, str]], values: Any = None) -> dict[str, Any]:
    """Of the map. A channel without a value gets the name and the colour of its class, from ``kinds``."""
    found: dict[str, Any] = {"title": title, "classes": "".join(map(str, classes)), "kinds": kinds}
    if values is not None and np.isfinite(values).any():
        found["values"] = strict([float(f"{value:.4g}") for value in values])
        found["range"] = [float(f"{value:.4g}") for value in np.nanquantile(values, [0.005, 0.995])]
    return found


def map_section(layout: Layout, labels: Sequence[str], layers: list[dict[str, Any]], event: str = "picked") -> Section:
    """A click sends ``event`` with the channel's position."""
    content = {"x": layout.x, "y": layout.y, "size": layout.size, "rows": list(layout.rows.items())}
    content |= {"titles": layout.titles, "down": layout.is_downwards, "labels": labels, "event": event}
    unplaced = int(np.isnan(layout.x).sum())
    remark = f"The table of positions lacks {unplaced:,} of the channels." if unplaced else ""
    return Section("Map", "map.html", strict(content) | {"layers": layers}, remark)


def series(x: Any, y: Any, errors: Any, curve: tuple[Any, Any] | None = None, name: str = "") -> dict[str, Any]:
    """Points with their errors, and a line, for a :func:`chart`."""

    def short(*rows: Any) -> list[list[float]]:
        points = np.column_stack(rows)
        return [[float(f"{one:.5g}") for one in point] for point in points[np.isfinite(points).all(axis=1)]]

    return {"name": name, "points": short(x, y, errors), "line": short(*curve) if curve else []}


def chart(x_title: str, y_title: str, parts: list[dict[str, Any]]) -> dict[str, Any]:
    """What the page draws itself."""
    return {"x": x_title, "y": y_title, "series": parts}
