"""A line of text as cells, and a cell as a number."""

import csv
import math
import re
from dataclasses import dataclass
from functools import lru_cache

#: What a cell holds: a number, nothing, or text such as a word or a date.
NUMBER, MISSING, TEXT = "n", "m", "t"
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>"}
_TRUTH = {"true": 1.0, "false": 0.0}
_ANY_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d+|\.)?|[.,]\d+)(e[-+]?\d+)?"
    r"|\d{1,3}([.,' ]\d{3})+([.,]\d+)?|inf(inity)?|0x[\da-f]{1,16})|true|false",
    re.I | re.A,
)
_GROUPS = {".": re.compile(r"[-+]?\d{1,3}([,' ]\d{3})+(\.\d+)?"), ",": re.compile(r"[-+]?\d{1,3}([.' ]\d{3})+(,\d+)?")}
MOST_QUOTED_LINES = 50  # of one cell; a longer one is a quote that nobody closed
_OPENING, _CLOSING = re.compile(r'(^|[,;|\s])"([^"]|"")*$'), re.compile(r'([^"]|"")*"\s*([,;|\t]|$)')
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|%)")  # but not a spreadsheet's error


def is_blank(line: str) -> bool:
    return not line.strip("\"';,| \t\0\x1a\f")


@lru_cache(maxsize=2**14)
def sort_of(cell: str) -> str:
    return MISSING if cell.lower() in _MISSING else NUMBER if _ANY_NUMBER.fullmatch(cell) else TEXT


def split(line: str, separator: str | None) -> list[str]:
    """None stands for white space, and a pair of tabs for any run of them."""
    if separator == "\t\t":
        cells = re.split(r"\t+", line.strip())
    elif '"' in line:
        try:
            spaced = line if separator else " ".join(line.split())
            cells = next(csv.reader([spaced], delimiter=separator or " ", skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def without_quoted_words(line: str) -> str:
    """With one plain word for each quoted comment, whose separators and numbers mean nothing."""
    return re.sub(r'"([^"]*)"', lambda found: "word" if sort_of(found[1].strip()) == TEXT else found[0], line)


def has_open_quote(text: str) -> bool:
    return text.count('"') % 2 == 1


def with_joined_cells(block: str) -> str:
    """A line break inside a quoted cell moves to the row's end, so that the lines keep their numbers."""
    if '"' not in block or not any(map(has_open_quote, lines := block.split("\n"))):
        return block
    for first, line in enumerate(lines):
        if has_open_quote(line) and _OPENING.search(line):
            following = lines[first + 1 : first + MOST_QUOTED_LINES]
            count = next((at for at, one in enumerate(following, 1) if has_open_quote(one)), 0)
            if count and _CLOSING.match(following[count - 1]):
                lines[first : first + count + 1] = [" ".join([line, *following[:count]]), *[""] * count]
    return "\n".join(lines)


@dataclass(frozen=True)
class Spelling:
    separator: str | None
    decimal: str

    def number(self, cell: str) -> float:
        """NaN for a missing value. Raises ValueError for anything else that is no number in this spelling."""
        sort, lower = sort_of(cell), cell.lower()
        if sort != NUMBER:
            return math.nan if sort == MISSING else float("text")
        if lower in _TRUTH or "x" in lower:
            return _TRUTH[lower] if lower in _TRUTH else float(int(cell, 16))
        if _GROUPS[self.decimal].fullmatch(cell):
            cell = "".join(mark for mark in cell if mark not in ".,' " or mark == self.decimal)
        return float(cell.replace(self.decimal, "."))
