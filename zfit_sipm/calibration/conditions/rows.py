"""The rows of a small table that a person has typed, such as one of runs or of positions."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from ...errors import ReadError
from ...io.formats.compressed import unpacked
from ...io.formats.encoding import decoded
from ...io.formats.text.cells import COMMENT, is_blank, split

_SUMMARY = re.compile(r"(total|sum|mean|average):?|```\w*", re.I)
_UNIT = re.compile(r"[\[(]?[-#°a-zA-Z]{0,3}[\])]?")


class Row(NamedTuple):
    number: int
    text: str
    cells: list[str]


def _all_rows(path: str | Path, what: str) -> list[Row]:
    """A comment counts only before the others, where it may hold the titles."""
    try:
        with unpacked(Path(path)) as file:
            lines = decoded(file.read_bytes()).split("\n")
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror}. Check the path of the {what}.") from error
    if any("\0" in line for line in lines):
        raise ReadError(f"{path} is not text. Save the {what} as CSV.")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if not is_blank(line)]
    body = [line for _, line in numbered if not COMMENT.match(line)]
    marks = Counter(next((mark for mark in ";\t|," if mark in line), None) for line in body if re.search(r"\d", line))
    separator = marks.most_common(1)[0][0] if marks else None
    if separator == "," and all(re.fullmatch(r"\s*[^\s,]+\s+\d+,\d+\s*", line) for line in body[1:] or body):
        separator = None  # the commas are decimal marks
    first = next((number for number, line in numbered if not COMMENT.match(line)), 0)
    return [
        Row(number, line, split(line.lstrip("#/% ") if COMMENT.match(line) else line, separator))
        for number, line in numbered
        if number <= first or not COMMENT.match(line)
    ]


def read_rows(path: str | Path, what: str) -> list[Row]:
    """Without a row of sums. ``what`` names the table in messages."""
    return [row for row in _all_rows(path, what) if not _SUMMARY.fullmatch(next(filter(None, row.cells), ""))]


def after_titles(rows: list[Row]) -> list[Row]:
    """The rows that follow a line of titles, without comments and without a row of units."""
    body = [row for row in rows if not COMMENT.match(row.text)]
    return body[bool(body) and all(map(_UNIT.fullmatch, body[0].cells)) :]
