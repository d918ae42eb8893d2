"""The table of runs, which gives each one's bias, and perhaps its temperature and its light."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from ..errors import ReadError, listing
from ..io.formats.cells import COMMENT, is_blank, split
from ..io.formats.compressed import unpacked
from ..io.formats.encoding import decoded
from .names import BIAS, LIGHT, NOT_THE_BIAS, TEMPERATURE, VOLTAGE, Stated, celsius, number_in

_RUN = re.compile(r"file|run|key|name|path|hist", re.I)
_SUMMARY = re.compile(r"(total|sum|mean|average):?|```\w*", re.I)
_UNIT = re.compile(r"[\[(]?[-#°a-zA-Z]{0,3}[\])]?")


class _Row(NamedTuple):
    number: int
    text: str
    cells: list[str]


def _rows(path: str | Path) -> list[_Row]:
    """A comment counts only before the others, where it may hold the titles."""
    try:
        with unpacked(Path(path)) as file:
            lines = decoded(file.read_bytes()).split("\n")
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror}. Check the path of the table of runs.") from error
    if any("\0" in line for line in lines):
        raise ReadError(f"{path} is not text. Save the table of runs as CSV.")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if not is_blank(line)]
    body = [line for _, line in numbered if not COMMENT.match(line)]
    marks = Counter(next((mark for mark in ";\t|," if mark in line), None) for line in body if re.search(r"\d", line))
    separator = marks.most_common(1)[0][0] if marks else None
    if separator == "," and all(re.fullmatch(r"\s*[^\s,]+\s+\d+,\d+\s*", line) for line in body[1:] or body):
        separator = None  # the commas are decimal marks
    first = next((number for number, line in numbered if not COMMENT.match(line)), 0)
    return [
        _Row(number, line, split(line.lstrip("#/% ") if COMMENT.match(line) else line, separator))
        for number, line in numbered
        if number <= first or not COMMENT.match(line)
    ]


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


def _titles_and_body(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    for index, row in enumerate(rows):
        if _are_titles(row.cells):
            body = [row for row in rows[index + 1 :] if not COMMENT.match(row.text)]
            has_units = bool(body) and all(map(_UNIT.fullmatch, body[0].cells))
            return row.cells, body[has_units:]
    body = [row for row in rows if not COMMENT.match(row.text)]
    is_data = [sum(map(bool, row.cells)) > 1 and any(number_in(cell) is not None for cell in row.cells) for row in body]
    return [], body[is_data.index(True) :] if any(is_data) else []


def _stated(volts: float, titles: list[str], cells: list[str], used: tuple[int, int]) -> Stated:
    others = [pair for index, pair in enumerate(zip(titles, cells, strict=False)) if index not in used]
    temperatures = (celsius(cell, title) for title, cell in others if TEMPERATURE.search(title))
    light = " ".join(cell for title, cell in others if LIGHT.search(title))
    return Stated(volts, next(temperatures, None), light)


def read_runs(path: str | Path, bias_column: str | None = None) -> dict[str, Stated]:
    """A CSV file with a run's file, key or number and its bias in volts, with or without titles."""
    titles, body = _titles_and_body(
        [row for row in _rows(path) if not _SUMMARY.fullmatch(next(filter(None, row.cells), ""))]
    )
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
        if runs.setdefault(cells[run], _stated(volts, titles, cells, (run, bias))).bias != volts:
            raise ReadError(f"{path}, line {number}: '{cells[run]}' is given a second bias. Keep one.")
    return runs
