"""Where each channel lies on a map: by its board and its number, or by a table of positions."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...channel import Channel, boards_and_numbers
from ...errors import ReadError, listing
from ...io.formats.text.cells import COMMENT
from ..conditions.names import number_in
from ..conditions.rows import after_titles, read_rows

Positions = str | Path | Mapping[Any, tuple[float, float]]
_BOARD = re.compile(r"board|mac|module|feb|asic|tile|slot")
_WIDEST_BOARD = 64  # channels in one row
_MOST_GAPS = 4  # places for each channel, beyond which numbers are not used as places
_MOST_NAMED_ROWS = 32


class Layout(NamedTuple):
    """The centres of cells of one ``size``, NaN for a channel without a place. ``rows`` names some values of y."""

    x: np.ndarray
    y: np.ndarray
    size: tuple[float, float]
    rows: dict[float, str]
    titles: tuple[str, str]
    is_downwards: bool


def boards_of(labels: Sequence[str]) -> dict[str, dict[int, int]]:
    """For each board, its channels' positions by their numbers. Names that show no boards make one, in their order."""
    boards: dict[str, dict[int, int]] = defaultdict(dict)
    for position, channel in enumerate(map(Channel.of, labels)):
        boards[channel.place][-1 if channel.number is None else channel.number] = position
    is_whole = sum(map(len, boards.values())) == len(labels) and all(min(own) >= 0 for own in boards.values())
    return dict(boards) if is_whole and 2 * len(boards) <= len(labels) else {"": dict(enumerate(range(len(labels))))}


def _by_boards(labels: Sequence[str], columns: int | None) -> Layout:
    boards = boards_of(labels)
    if max(max(own) for own in boards.values()) >= _MOST_GAPS * max(*map(len, boards.values()), _WIDEST_BOARD // 4):
        boards = {board: dict(enumerate(own[number] for number in sorted(own))) for board, own in boards.items()}
    span = max(max(own) for own in boards.values()) + 1
    wide = 2 ** math.ceil(math.log2(4 * span * len(boards)) / 2)  # a map is some four times as wide as high
    width = columns or min(span, max(wide, _WIDEST_BOARD if len(boards) > 1 else 16))
    height, abreast = math.ceil(span / width), max(wide // (width + 1), 1) if len(boards) > _MOST_NAMED_ROWS else 1
    (x, y), rows = np.zeros((2, len(labels))), dict[float, str]()
    for index, (board, own) in enumerate(boards.items()):
        top, left = index // abreast * (height + 1 if height > 1 else 1), index % abreast * (width + 1)
        numbers, positions = np.array(list(own.items())).T
        x[positions], y[positions] = left + numbers % width, top + numbers // width
        rows |= {float(top): board} if not left else {}
    titles = ("Channel" if height == 1 else "Channel, counted along the rows", "Board")
    if len(boards) == 1:
        rows = {float(row): str(row * width) for row in range(height)}
        titles = ("Channel", "") if height == 1 else ("Channel, from the first of its row", "First channel")
    elif abreast > 1:
        titles = (f"{abreast} boards in each row", "First board")
    every = math.ceil(4 * len(rows) / _MOST_NAMED_ROWS) if len(rows) > _MOST_NAMED_ROWS else 1
    named = dict(list(rows.items())[::every])
    return Layout(x, y, (1.0, 1.0), named if titles[1] else {}, titles, True)


def read_positions(path: str | Path) -> dict[Any, tuple[float, float]]:
    """A line for each channel: its name, its number or its board and number, and x and y. Titles may reorder them."""
    rows, columns = read_rows(path, "table of positions"), None
    for index, row in enumerate(rows):
        titles = [re.split(r"[^a-z]", cell.lower())[0] for cell in row.cells]
        if {"x", "y"} < set(titles):
            others = [at for at, title in enumerate(titles) if title not in ("x", "y", "")] or [0]
            first = next((at for at in others if titles[at] in ("channel", "ch", "name")), others[0])
            board = [at for at in others if at != first and _BOARD.fullmatch(titles[at])][:1]
            rows, columns = after_titles(rows[index + 1 :]), [*board, first, titles.index("x"), titles.index("y")]
            break
    if columns is None:
        rows, columns = [row for row in rows if not COMMENT.match(row.text)], [0, 1, 2]
        if rows and all(number_in(cell) is None for cell in rows[0].cells):
            rows = rows[1:]
        if all(len(row.cells) == 4 for row in rows) and len({row.cells[0] for row in rows}) < len(rows):
            columns = [0, 1, 2, 3]
    found: dict[Any, tuple[float, float]] = {}
    for number, text, cells in rows:
        *names, across, up = (cells[at] if at < len(cells) else "" for at in columns)
        names = [re.sub(r"^(\d+)[.,]0+$", r"\1", name) for name in names]  # whole numbers that were saved as floats
        name, x, y = tuple(names) if names[1:] else names[0], number_in(across, "[cm]?m"), number_in(up, "[cm]?m")
        if x is None or y is None or name in found:
            raise ReadError(
                f"{path}, line {number}: expected a new channel with its x and y, but found '{text[:60]}'. "
                "Mend or remove it."
            )
        found[name] = x, y
    if not found:
        raise ReadError(f"{path} lists no positions. Write one a line, such as: qdc[0],12.5,-3")
    return found


def _by_positions(labels: Sequence[str], positions: Positions) -> Layout:
    from scipy.spatial import KDTree

    table = positions if isinstance(positions, Mapping) else read_positions(positions)
    table = {":".join(map(str, key)) if isinstance(key, tuple) else str(key): place for key, place in table.items()}
    pairs = boards_and_numbers(channels := list(map(Channel.of, labels)))
    are_unique = len({channel.number for channel in channels}) == len(labels)

    def place_of(channel: Channel, pair: tuple[int, int]) -> tuple[float, float]:
        keys = [channel, f"{pair[0]}:{pair[1]}", *([str(channel.number)] if are_unique else [])]
        return next((table[key] for key in keys if key in table), (np.nan, np.nan))

    places = np.array(list(map(place_of, channels, pairs)), dtype=float)
    if not len(known := np.unique(places[np.isfinite(places[:, 0])], axis=0)):
        raise ReadError(f"The positions are for {listing(table, 3)}, but the channels are {listing(labels, 3)}.")
    pitch = float(np.median(KDTree(known).query(known, 2, p=np.inf)[0][:, 1])) if len(known) > 1 else 1.0
    return Layout(places[:, 0], places[:, 1], (pitch, pitch), {}, ("x", "y"), False)


def layout_of(labels: Sequence[str], positions: Positions | None = None, columns: int | None = None) -> Layout:
    return _by_boards(labels, columns) if positions is None else _by_positions(labels, positions)
