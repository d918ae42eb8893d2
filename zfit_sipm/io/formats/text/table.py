"""Tables of text, streamed in blocks. NumPy parses a block; one that it refuses is read line by line."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.base import Chunk, Columns, Contents, Item, Roles
from ...faults import damaged_row
from ...limits import MAX_LINE_BYTES, MAX_TEXT_BYTES, check_limit
from ...request import Request
from ..encoding import encoding_of, is_binary, normalised
from .cells import (
    COMMENT,
    MISSING,
    MOST_QUOTED_LINES,
    NUMBER,
    TEXT,
    has_open_quote,
    is_blank,
    sort_of,
    split,
    with_joined_cells,
)
from .dialect import Line, conforms, fault_of, recognise

_BLOCK = 2**20  # characters
_FIRST_BLOCK, _SAMPLED_LINES = 2**17, 2000
_COMPASS = ["BOARD", "CHANNEL", "TIMETAG"]  # also after a spreadsheet has saved the list in its own way
_WORD = "U32"  # labels are short


def _whole_if_possible(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "U":
        return np.char.strip(values)
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return whole if (whole == values).all() else np.ascontiguousarray(values)


def _rows_in(first: int, block: str) -> list[Line]:
    """Damaged ones count too."""
    return [line for line in enumerate(block.split("\n"), first) if not (is_blank(line[1]) or COMMENT.match(line[1]))]


def _distinct(titles: list[str]) -> list[str]:
    """A title that is missing or repeated is told apart by its column's number."""
    times = Counter(titles)
    return [
        title if title and times[title] == 1 else f"{title}_{index}" if title else f"#{index}"
        for index, title in enumerate(titles)
    ]


class TextColumns(Columns):
    """``prepare`` rewrites a block of whole lines, and must keep their number. ``titles`` are a known format's."""

    seeks = True

    def __init__(
        self,
        path: str,
        title: str,
        decimal: str | None,
        prepare: Callable[[str], str] = str,
        titles: list[str] | None = None,
    ) -> None:
        check_limit(Path(path).stat().st_size, MAX_TEXT_BYTES, "bytes of text", "Convert the file to ROOT or .npy.")
        self._path, self.title, self._prepare, self.notes = path, title, prepare, []
        with Path(path).open("rb") as file:
            self._encoding = encoding_of(head := file.read(_FIRST_BLOCK))
        if is_binary(head):
            raise ReadError(
                "it is neither text nor a format that zfit-sipm knows. If it is a WaveDump file without headers, give "
                "--record-length; if not, convert it to CSV, ROOT or NumPy."
            )
        first = "".join(islice(self._blocks(), 1))
        dialect = recognise(first.split("\n")[:_SAMPLED_LINES], decimal)
        if titles and len(titles) == len(dialect.sorts):
            dialect = replace(dialect, titles=titles, sorts=[NUMBER] * len(titles))
        cells = [index for index, sort in enumerate(dialect.sorts) if sort != MISSING]
        self._dialect, self.has_titles = dialect, any(dialect.titles)
        self.notes += dialect.notes
        self.names = (
            _distinct([dialect.titles[cell] for cell in cells])
            if self.has_titles
            else list(map(str, range(len(cells))))
        )
        self._cells = dict(zip(self.names, cells, strict=True))
        if self.names[:3] == _COMPASS and "ENERGY" in self.names:
            self.roles = Roles("ENERGY", "CHANNEL", "BOARD", "events")

    def number_kind(self, name: str) -> str:
        return "" if self.is_text(name) else "f"

    def is_text(self, name: str) -> bool:
        return self._dialect.sorts[self._cells[name]] != NUMBER

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _blocks(self) -> Iterator[str]:
        """Of whole lines."""
        with Path(self._path).open(encoding=self._encoding, errors="replace") as file:
            size = _FIRST_BLOCK
            while block := file.read(size):
                block += (rest := file.readline(MAX_LINE_BYTES + 1))
                check_limit(len(rest), MAX_LINE_BYTES, "characters in a line", "Store one event or one bin a line.")
                if size == _FIRST_BLOCK:  # the dialect needs a few lines, however long they are
                    block += "".join(file.readline(MAX_LINE_BYTES) for _ in range(4))
                for _ in range(MOST_QUOTED_LINES if '"' in block else 0):
                    block += file.readline(MAX_LINE_BYTES) if has_open_quote(block) else ""
                if (joined := with_joined_cells(block)) != block:
                    self._note("Line breaks between quotes were taken for part of a cell.")
                yield self._prepare(normalised(joined))
                size = min(2 * size, _BLOCK)

    def _numbered_blocks(self) -> Iterator[tuple[int, str]]:
        """From the first row of data on, each with the number of its first line."""
        number = self._dialect.first_line
        for index, block in enumerate(self._blocks()):
            block = block if index else block.split("\n", number - 1)[-1]
            yield number, block
            number += block.count("\n")

    def _type_of(self, cell: int) -> str:
        return "f8" if self._dialect.sorts[cell] == NUMBER else _WORD

    def _in_bulk(self, block: str, cells: list[int]) -> np.ndarray | None:
        """None unless every line is a plain row of the right width."""
        spelling, sorts = self._dialect.spelling, self._dialect.sorts
        if spelling.separator == "\t\t" or (spelling.decimal == "," and ("." in block or spelling.separator == ",")):
            return None
        fields = [(str(cell), self._type_of(cell) if cell in cells else "U1") for cell in range(len(sorts))]
        lines = (block.replace(",", ".") if spelling.decimal == "," else block).split("\n")
        try:
            with warnings.catch_warnings(action="ignore"):  # of a block without rows
                return np.loadtxt(lines, fields, comments=None, delimiter=spelling.separator, quotechar='"', ndmin=1)
        except ValueError:
            return None

    def _by_line(self, lines: list[Line], cells: list[int], row: int, strays: list[tuple[int, Line]]) -> np.ndarray:
        """The first line is this ``row``. Lines that are no rows go to ``strays``: a footer, if no row follows."""
        found, spelling, sorts = [], self._dialect.spelling, self._dialect.sorts
        for index, line in enumerate(lines, row):
            if not (is_row := conforms(own := split(line[1], spelling.separator), sorts)):
                in_table = (cell for cell, sort in zip_longest(own, sorts) if cell and sort != TEXT)
                if strays or sort_of(next(in_table, "")) != NUMBER:
                    strays.append((index, line))
                    continue
            try:
                if is_row and not strays:
                    own += [""] * (len(sorts) - len(own))
                    found.append(tuple(spelling.number(own[at]) if sorts[at] == NUMBER else own[at] for at in cells))
                    continue
            except ValueError:
                pass
            index, line = strays[0] if strays else (index, line)
            raise damaged_row(fault_of(line, sorts), index, self.rows[0], min(self.rows[1], self._about_rows()))
        return np.array(found, [(str(cell), self._type_of(cell)) for cell in cells])

    def _about_rows(self) -> int:
        """At least as many as there are."""
        return sum(block.count("\n") + 1 for _, block in self._numbered_blocks())

    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]:
        cells, strays = [self._cells[name] for name in names], list[tuple[int, Line]]()
        (first, stop), row = self.rows, 0
        for number, block in self._numbered_blocks():
            table = None if strays or any(mark in block for mark in ("#", "%", "//")) else self._in_bulk(block, cells)
            wanted = slice(max(first - row, 0), stop - row)
            if table is None:
                lines = _rows_in(number, block)
                size, table = len(lines), self._by_line(lines[wanted], cells, row + wanted.start, strays)
            else:
                size, table = len(table), table[wanted]
            if len(table):
                yield {name: _whole_if_possible(table[str(cell)]) for name, cell in zip(names, cells, strict=True)}
            if (row := row + size) >= stop:
                break
        if row <= first:
            raise ReadError(f"--rows starts at {first:,}, but there are only {row:,}. Rows count from 0.")
        if strays:
            self._note(f"The text from line {strays[0][1][0]} on was left out.")

    def place(self, row: int) -> str:
        lines = (line for number, block in self._numbered_blocks() for line in _rows_in(number, block))
        return f"line {next(islice(lines, self.rows[0] + row, None))[0]}"


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    yield {"": Item("table", lambda: TextColumns(path, title, request.decimal))}
