"""The rows of a table as the bins of histograms."""

from collections.abc import Callable

import hist
import numpy as np

from ...errors import ReadError
from ..columns.base import Chunk
from ..histogram import make_hist
from ..limits import MAX_BINS, check_limit
from . import titles
from .profile import EVEN_GAP, LEAST_ROWS, Profile, are_counts, is_total

#: The error for a row, and for what is wrong with it.
Fault = Callable[[int, str], ReadError]
_TOUCHING = 0.01  # bin widths between two rows; rounding leaves less


def _are_edges(low: np.ndarray, high: np.ndarray) -> bool:
    order = np.argsort(low)
    low, high = low[order], high[order]
    if (high <= low).any() or not np.isfinite(high - low).any():
        return False
    return bool(np.mean(np.abs(low[1:] - high[:-1]) < _TOUCHING * (high - low)[1:]) > 0.5)


def axis_for(name: str, names: list[str], axes: list[str], table: Chunk) -> list[str]:
    """The column with the positions of one column's counts, or the two with their edges. Empty if there is none.

    It is the nearest before the counts; or the nearest after, where every spectrum has its counts first. A row number
    gives way to any other.
    """
    position = names.index(name) if name in names else len(names)
    scales = [
        axis
        for axis in axes
        if not (titles.is_row_number(axis) and Profile(table[axis]).is_index and np.nanmin(table[axis]) in (0, 1))
    ]
    groups: list[list[str]] = []
    for axis in scales or axes:
        if groups and names.index(axis) == names.index(groups[-1][-1]) + 1:
            groups[-1].append(axis)
        else:
            groups.append([axis])
    before, after = (
        [group for group in groups if (names.index(group[0]) < position) == side] for side in (True, False)
    )
    counts_lead = (
        len(groups) > 1 and any(other not in axes for other in names[: names.index(groups[0][0])]) and names[-1] in axes
    )
    if not groups:
        return []
    group = after[0] if after and (counts_lead or not before) else before[-1]
    pairs = [[low, high] for low in axes for high in axes if low != high and high in group and len(table[low]) > 1]
    return next((pair for pair in pairs if _are_edges(table[pair[0]], table[pair[1]])), group[-1:])


def _around(positions: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Bin edges around sorted positions, and each one's bin. Rows left out of an even axis are empty bins."""
    gaps = np.diff(positions)
    step = gaps[gaps < EVEN_GAP * gaps.min()].mean()
    check_limit((positions[-1] - positions[0]) / step, MAX_BINS, "bins", "Check the column of the positions.")
    index = np.append(0, np.cumsum(np.rint(gaps / step))).astype(int)
    step = (positions[-1] - positions[0]) / index[-1]
    is_even = np.abs(positions[0] + step * index - positions).max() < (EVEN_GAP - 1) / 2 * step
    skips = np.diff(index) > 1
    is_widening = len(skips) >= LEAST_ROWS // 2 and skips[-LEAST_ROWS // 2 :].all() and skips.mean() >= 0.5
    if is_even and not is_widening:
        return positions[0] + step * (np.arange(index[-1] + 2) - 0.5 - offset), index
    padded = np.concatenate([[positions[0] - gaps[0]], positions, [positions[-1] + gaps[-1]]])
    return (0.5 + offset) * padded[:-1] + (0.5 - offset) * padded[1:], np.arange(len(positions))


def _between(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same from both edges. A gap between two rows is an empty bin."""
    has_gap = np.append(low[1:] - high[:-1] > _TOUCHING * (high - low)[:-1], True)
    edges = np.sort(np.append(low, high[has_gap]))
    return edges, np.searchsorted(edges, low)


def _out_of_place(positions: np.ndarray) -> int | None:
    """The first row whose position is missing or repeated, or from which a second axis runs among the first."""
    if not (is_finite := np.isfinite(positions)).all():
        return int(np.argmin(is_finite))
    order, steps = np.argsort(positions, kind="stable"), np.diff(positions)
    gaps, turns = np.diff(positions[order]), np.flatnonzero(steps * np.median(steps) <= 0)
    if 0 < len(turns) <= len(steps) / LEAST_ROWS:
        before = np.abs(np.delete(steps, turns))
        if gaps.min() < before.min() / 2 or not gaps.min():
            return int(turns[0]) + 1 if turns[0] else 0
    return None if gaps.all() else int(order[1:][gaps == 0].min())


def histogram_of(counts: np.ndarray, axis: dict[str, np.ndarray], fault: Fault, notes: list[str]) -> hist.Hist:
    """``axis`` has the columns of :func:`axis_for`."""
    counts, positions = counts.astype(float), [values.astype(float) for values in axis.values()]
    # Beside a longer spectrum, a shorter one ends in empty cells.
    size = int(np.flatnonzero(~np.isnan([counts, *positions]).all(axis=0)).max(initial=-1)) + 1
    if is_total(counts[:size]):
        size, notes = size - 1, [*notes, "The last row, which is the sum of the others, was left out."]
    counts, positions = counts[:size], [values[:size] for values in positions]
    if not (fine := are_counts(counts)).all():
        if np.isnan(counts[row := int(np.argmin(fine))]):
            raise fault(row, "a count is missing, where an empty bin needs a 0")
        error = fault(row, f"{counts[row]:g} is not a whole count. Give raw counts, or --kind events for charges")
        raise error if np.count_nonzero(~fine) == 1 else ReadError(str(error).partition(" To read")[0])
    if size < 2:
        raise ReadError("it holds a single bin. Check how it was written.")
    if not positions:
        return make_hist(np.arange(size + 1) - 0.5, counts, notes=notes)
    if (stray := _out_of_place(np.where(np.isfinite(positions[-1]), positions[0], np.nan))) is not None:
        raise fault(
            stray,
            "this bin's position is missing, repeated or out of step. If a column tells several histograms apart, "
            "name it with --channel-branch",
        )
    order = np.argsort(positions[0], kind="stable")
    first, title = positions[0][order], next(iter(axis))
    edges, index = _between(first, positions[1][order]) if len(axis) == 2 else _around(first, titles.edge_of(title))
    label = title if len(axis) == 1 and not titles.is_row_number(title) else ""
    return make_hist(edges, np.bincount(index, counts[order], len(edges) - 1), label=label, notes=notes)
