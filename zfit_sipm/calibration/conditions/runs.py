"""The table of runs, which gives each one's bias, and perhaps its temperature and its light."""

import re
from collections import Counter
from pathlib import Path

from ...errors import ReadError, listing
from ...io.formats.text.cells import COMMENT
from .names import BIAS, LIGHT, NOT_THE_BIAS, TEMPERATURE, VOLTAGE, Stated, celsius, number_in
from .rows import Row, after_titles, read_rows

_RUN = re.compile(r"file|run|key|name|path|hist", re.I)


def _bias_among(numeric: list[int], titles: list[str]) -> list[int]:
    """The columns that may be the bias."""
    if not titles:
        return numeric
    possible = [index for index in numeric if not NOT_THE_BIAS.search(titles[index])]
    voltages = [index for index in possible if VOLTAGE.search(titles[index])]
    named = [index for index in possible if BIAS.search(titles[index])]
    return (
        [index for index in named if index in voltages or "bias" in titles[index].lower()]
        or voltages
        or named
        or possible
    )


def _run_among(filled: list[int], numeric: list[int], titles: list[str]) -> int:
    """The column that names the runs."""
    if not titles:
        return next((index for index in filled if index not in numeric), filled[0])
    others = [index for index in filled if titles[index] and not BIAS.search(titles[index])]
    files = [index for index in others if "file" in titles[index].lower()]
    named = [index for index in others if _RUN.search(titles[index])]
    return (files or named or [index for index in others if not VOLTAGE.search(titles[index])] or filled)[0]


def _columns(path: str | Path, titles: list[str], rows: list[list[str]], asked: str | None) -> tuple[int, int]:
    """Those of the run and of the bias."""
    names = titles or [str(index) for index in range(_width(titles, rows))]
    cells = [["".join(row[index : index + 1]) for row in rows] for index in range(len(names))]
    filled = [index for index, column in enumerate(cells) if any(column)]
    numeric = [index for index in filled if 2 * sum(number_in(cell) is not None for cell in cells[index]) >= len(rows)]
    run = _run_among(filled, numeric, titles)
    if asked is not None:
        if asked not in names and not (asked.isdecimal() and int(asked) < len(names)):
            raise ReadError(f"{path} has no column '{asked}'. Choose from: {listing(names)}.")
        bias = names.index(asked) if asked in names else int(asked)
        return run if run != bias else next((index for index in filled if index != bias), run), bias
    others = [index for index in (range(len(names)) if titles else filled) if index != run]
    found = _bias_among(others, titles)
    found = [index for index in found if index in numeric] or found
    if len(found) != 1:
        choices = listing(names[index] for index in others)
        raise ReadError(f"{path}: say which column holds the bias, with --bias-column. Choose from: {choices}.")
    return run, found[0]


def _width(titles: list[str], rows: list[list[str]]) -> int:
    return len(titles) or Counter(map(len, rows)).most_common(1)[0][0]


def _are_titles(cells: list[str]) -> bool:
    names_a_quantity = any(pattern.search(cell) for cell in cells for pattern in (BIAS, VOLTAGE, NOT_THE_BIAS, _RUN))
    has_data = any(number_in(cell) is not None or re.search(r"\d\.\w", cell) for cell in cells)
    return len(cells) > 1 and names_a_quantity and not has_data


def _titles_and_body(rows: list[Row]) -> tuple[list[str], list[Row]]:
    for index, row in enumerate(rows):
        if _are_titles(row.cells):
            return row.cells, after_titles(rows[index + 1 :])
    body = [row for row in rows if not COMMENT.match(row.text)]
    is_data = [sum(map(bool, row.cells)) > 1 and any(number_in(cell) is not None for cell in row.cells) for row in body]
    return [], body[is_data.index(True) :] if any(is_data) else []


def _stated(place: str, volts: float, titles: list[str], cells: list[str], used: tuple[int, int]) -> Stated:
    others = [pair for index, pair in enumerate(zip(titles, cells, strict=False)) if index not in used]
    title, cell = next((pair for pair in others if TEMPERATURE.search(pair[0])), ("", ""))
    if (temperature := celsius(cell, title)) is None and re.search(r"\d", cell):
        raise ReadError(f"{place}: '{cell[:30]}' is no temperature. Write a number, or leave the cell empty.")
    light = " ".join(cell for title, cell in others if LIGHT.search(title))
    return Stated(volts, temperature, light)


def read_runs(path: str | Path, bias_column: str | None = None) -> dict[str, Stated]:
    """A CSV file with a run's file, key or number and its bias in volts, with or without titles."""
    titles, body = _titles_and_body(read_rows(path, "table of runs"))
    if not body:
        raise ReadError(f"{path} lists no runs. Write one a line, such as: run217.root,52.24")
    run, bias = _columns(path, titles, [row.cells for row in body], bias_column)
    width = _width(titles, [row.cells for row in body])
    runs: dict[str, Stated] = {}
    for number, line, cells in body:
        volts = number_in(cells[bias]) if max(run, bias) < len(cells) and not any(cells[width:]) else None
        if volts is None:
            raise ReadError(
                f"{path}, line {number}: expected a run and its bias, but found '{line[:60]}'. Mend or remove it."
            )
        if (
            runs.setdefault(cells[run], _stated(f"{path}, line {number}", volts, titles, cells, (run, bias))).bias
            != volts
        ):
            raise ReadError(f"{path}, line {number}: '{cells[run]}' is given a second bias. Keep one.")
    return runs
