"""What a table of numbers holds: a histogram, or events."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import hist
import numpy as np

from ..errors import ReadError, listing
from .histogram import make_hist
from .limits import MAX_BINS, MAX_CHANNELS, check_limit
from .request import Request

_COUNTS = re.compile(r"count|entries|freq|content|^n$", re.I)
_READINGS = {"counts": "one count a bin", "events": "one charge an event"}
_LEAST_ROWS = 20


@dataclass
class Table:
    """``lines`` has each row's place in the file, and ``names`` the columns' titles if there are any."""

    numbers: np.ndarray
    names: list[str] = field(default_factory=list)
    lines: Sequence[int] = ()
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row}"


@dataclass
class Events:
    values: np.ndarray
    notes: list[str]


def _are_counts(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.isfinite(values) & (values >= 0) & (values == np.rint(values)))


def _kind_of(values: np.ndarray) -> str | None:
    """Neighbouring counts resemble each other, and neighbouring events do not. None if that does not settle it."""
    values = values[np.isfinite(values)].astype(float)
    steps = np.diff(values)
    if len(values) < _LEAST_ROWS or not steps.any():
        return None
    countable = _are_counts(values).all()
    if (steps >= 0).all() or (steps <= 0).all():
        return None if countable or np.allclose(steps, steps[0], atol=0) else "events"
    ranks = np.searchsorted(np.sort(values), values)
    levels = [np.sqrt(values - values.min()), ranks]
    likeness = max(
        np.nan_to_num(np.mean((x[lag:] - x.mean()) * (x[:-lag] - x.mean())) / x.var())
        for x in levels
        for lag in (1, 2, 3, 4)
    )
    if likeness < 0.1 + 2 / np.sqrt(len(values)):
        return None if countable and np.mean(values == 0) > 0.5 else "events"
    dies_out = min(values[:3].min(), values[-3:].min()) <= 0.1 * values.max()
    return "counts" if likeness > 0.6 and countable and dies_out else None


def _edges(table: Table, centres: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bin edges around sorted centres, and each row's bin. Rows left out of an even axis are empty bins."""
    gaps = np.diff(centres)
    if not (rising := (gaps > 0) & np.isfinite(gaps)).all():
        row = order[np.argmin(rising) + 1]
        raise ReadError(f"{table.place(row)}: this bin's position is repeated or not finite. Mend the file.")
    step = gaps[gaps < 1.6 * gaps.min()].mean()
    check_limit((centres[-1] - centres[0]) / step, MAX_BINS, "bins", "Check the first column.")
    index = np.append(0, np.cumsum(np.rint(gaps / step))).astype(int)
    step = (centres[-1] - centres[0]) / index[-1]
    is_even = np.abs(centres[0] + step * index - centres).max() < 0.3 * step
    if is_even and np.count_nonzero(np.diff(index)[-10:] > 1) + np.mean(np.diff(index) > 1) < 10.5:
        return centres[0] + step * (np.arange(index[-1] + 2) - 0.5), index
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
    return edges, np.arange(len(centres))


def _histogram(table: Table, axis: int | None, column: int, notes: list[str]) -> hist.Hist:
    counts = table.numbers[:, column]
    if not (fine := _are_counts(counts)).all():
        row = int(np.argmin(fine))
        raise ReadError(
            f"{table.place(row)}: {counts[row]:g} is not a whole count. Give raw counts, or --kind events for charges."
        )
    if axis is None:
        return make_hist(np.arange(len(counts) + 1) - 0.5, counts, notes=notes)
    if len(counts) < 2:
        raise ReadError("it holds a single bin. Check how it was written.")
    order = np.argsort(table.numbers[:, axis], kind="stable")
    rows, label = table.numbers[order], table.names[axis] if table.names else ""
    if _has_edge_columns(table):
        return make_hist(np.append(rows[:, 0], rows[-1, 1]), counts[order], notes=notes)
    edges, index = _edges(table, rows[:, axis], order)
    return make_hist(edges, np.bincount(index, counts[order]), label=label, notes=notes)


def _has_edge_columns(table: Table) -> bool:
    rows = table.numbers[np.argsort(table.numbers[:, 0])]
    return rows.shape[1] > 2 and np.allclose(rows[1:, 0], rows[:-1, 1], rtol=1e-9, atol=0) and rows[0, 1] > rows[0, 0]


def _is_axis(values: np.ndarray, titled: bool) -> bool:
    steps = np.diff(values)
    ordered = max(np.mean(steps > 0), np.mean(steps < 0)) > 0.95 if len(steps) else False
    return bool(ordered or (titled and len(np.unique(values)) == len(values)))


def _selected(titles: list[str], columns: list[int], request: Request) -> list[int]:
    for wanted in request.branches:
        if wanted not in titles:
            raise ReadError(f"There is no column '{wanted}'. Choose from: {listing(titles)}.")
    return [titles.index(wanted) for wanted in request.branches] or columns


def _is_row_number(table: Table, axis: int | None) -> bool:
    return axis is None or bool((np.abs(np.diff(table.numbers[:, axis])) == 1).all())


def _guess_kind(table: Table, axis: int | None, columns: list[int]) -> tuple[str, list[int]]:
    """Counts or events, and those of the columns that hold them."""
    order = slice(None) if axis is None else np.argsort(table.numbers[:, axis], kind="stable")
    kinds = {column: _kind_of(table.numbers[order, column]) for column in columns}
    seen = set(kinds.values()) - {None}
    if not _is_row_number(table, axis) and "events" not in seen:
        return "counts", [column for column in columns if _are_counts(table.numbers[:, column]).all()] or columns[:1]
    if seen == {"counts"}:
        return "counts", [column for column in columns if kinds[column]]
    if seen == {"events"}:
        return "events", columns
    raise ReadError(
        f"from {table.place(0)} on, the numbers could be the counts of a histogram or the charges of events. "
        "Say which, with --kind counts or --kind events."
    )


def interpret(table: Table, name: str, request: Request) -> dict[str, hist.Hist | Events]:
    """One spectrum for each column of counts or events."""
    if request.kind in ("channels", "waveform"):
        raise ReadError(f"--kind {request.kind} is for trees. A table holds counts or events.")
    numbers, width = table.numbers, table.numbers.shape[1]
    check_limit(width, MAX_CHANNELS, "columns", "Store one channel a column.")
    titles = table.names or [str(index) for index in range(width)]
    titled = [index for index, title in enumerate(table.names) if _COUNTS.search(title)]
    leading = [index for index in range(min(width, 3)) if width > 1 and index not in titled]
    axes = [index for index in leading if _is_axis(numbers[:, index], bool(titled))]
    others = [index for index in range(width) if index not in axes]
    columns = _selected(titles, titled or others or [width - 1], request)
    axes = [index for index in axes if index not in columns]
    # Of a bin number and a bin centre, the centre is the axis.
    axis = next((index for index in axes[::-1] if index < columns[0]), axes[0] if axes else None)

    kind = request.kind or ("counts" if titled and axes else None)
    notes = list(table.notes)
    if kind is None:
        kind, columns = _guess_kind(table, axis, columns)
        if kind == "events" or _is_row_number(table, axis):
            other = "events" if kind == "counts" else "counts"
            notes.append(f"The numbers were read as {_READINGS[kind]}; if not so, give --kind {other}.")
    if kind == "counts" and axis is None and width > 1 and not request.branches:
        raise ReadError(
            f"from {table.place(0)} on, no column is an axis in rising or falling order. Pick a column with --branch."
        )
    return {
        name if len(columns) == 1 else f"{name}[{titles[column]}]": (
            _histogram(table, axis, column, notes) if kind == "counts" else Events(numbers[:, column], notes)
        )
        for column in columns
    }
