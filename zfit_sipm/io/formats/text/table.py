"""Tables of text, streamed in blocks. NumPy parses a block; one that it refuses is read line by line."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.base import Chunk, Columns, Contents, Item, Roles
from ...limits import MAX_LINE_BYTES, MAX_TEXT_BYTES, check_limit
from ...request import Request
from .cells import COMMENT, MISSING, NUMBER, is_blank, sort_of, split
from .dialect import Line, conforms, damaged, recognise
from .encoding import encoding_of, is_binary, normalised

_BLOCK = 2**20  # characters
_FIRST_BLOCK, _SAMPLED_LINES = 2**17, 2000
_COMPASS = ["BOARD", "CHANNEL", "TIMETAG"]


def _whole_if_possible(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return whole if (whole == values).all() else np.ascontiguousarray(values)


def _distinct(titles: list[str]) -> list[str]:
    """A title that is missing or repeated is told apart by its column's number."""
    times = Counter(titles)
    return [
        title if title and times[title] == 1 else f"{title}_{index}" if title else f"#{index}"
        for index, title in enumerate(titles)
    ]


class TextColumns(Columns):
    """``prepare`` rewrites a block of whole lines, and must keep their number."""

    def __init__(self, path: str, title: str, decimal: str | None, prepare: Callable[[str], str] = str) -> None:
        check_limit(Path(path).stat().st_size, MAX_TEXT_BYTES, "bytes of text", "Convert the file to ROOT or .npy.")
        self._path, self.title, self._prepare = path, title, prepare
        with Path(path).open("rb") as file:
            self._encoding = encoding_of(head := file.read(_FIRST_BLOCK))
        if is_binary(head):
            raise ReadError(
                "it is neither text nor a format that zfit-sipm knows. If it is a WaveDump file without headers, give "
                "--record-length; if not, convert it to CSV, ROOT or NumPy."
            )
        first = "".join(islice(self._blocks(), 1))
        self._dialect = dialect = recognise(first.split("\n")[:_SAMPLED_LINES], decimal)
        cells = [index for index, sort in enumerate(dialect.sorts) if sort != MISSING]
        self.has_titles, self.notes = any(dialect.titles), list(dialect.notes)
        self.names = (
            _distinct([dialect.titles[cell] for cell in cells])
            if self.has_titles
            else list(map(str, range(len(cells))))
        )
        self._cells = dict(zip(self.names, cells, strict=True))
        if self.names[:3] == _COMPASS and "ENERGY" in self.names:
            self.roles = Roles("ENERGY", "CHANNEL", "BOARD", "events")

    def number_kind(self, name: str) -> str:
        return "f" * (self._dialect.sorts[self._cells[name]] == NUMBER)

    def _blocks(self) -> Iterator[str]:
        """Of whole lines."""
        with Path(self._path).open(encoding=self._encoding, errors="replace") as file:
            size = _FIRST_BLOCK
            while block := file.read(size):
                rest = file.readline(MAX_LINE_BYTES + 1)
                check_limit(len(rest), MAX_LINE_BYTES, "characters in a line", "Store one event or one bin a line.")
                # The dialect needs a few lines, however long they are.
                more = "".join(file.readline(MAX_LINE_BYTES) for _ in range(4 * (size == _FIRST_BLOCK)))
                yield self._prepare(normalised(block + rest + more))
                size = min(2 * size, _BLOCK)

    def _numbered_blocks(self) -> Iterator[tuple[int, str]]:
        """From the first row of data on, each with the number of its first line."""
        number = self._dialect.first_line
        for index, block in enumerate(self._blocks()):
            block = block if index else block.split("\n", number - 1)[-1]
            yield number, block
            number += block.count("\n")

    def _in_bulk(self, block: str, cells: list[int]) -> np.ndarray | None:
        """None unless every line is a plain row of the right width."""
        spelling, sorts = self._dialect.spelling, self._dialect.sorts
        if spelling.separator == "\t\t" or (spelling.decimal == "," and ("." in block or spelling.separator == ",")):
            return None
        fields = [(str(cell), "f8" if cell in cells else "U1") for cell in range(len(sorts))]
        lines = (block.replace(",", ".") if spelling.decimal == "," else block).split("\n")
        try:
            with warnings.catch_warnings(action="ignore"):  # of a block without rows
                return np.loadtxt(lines, fields, comments=None, delimiter=spelling.separator, quotechar='"', ndmin=1)
        except ValueError:
            return None

    def _rows(self, first: int, block: str, strays: list[Line]) -> Iterator[tuple[Line, list[str]]]:
        """Lines that are no rows go to ``strays``. They are a footer if no row follows them."""
        sorts = self._dialect.sorts
        for line in enumerate(block.split("\n"), first):
            if is_blank(line[1]) or COMMENT.match(line[1]):
                continue
            if not conforms(row := split(line[1], self._dialect.spelling.separator), sorts):
                if strays or sort_of(next(filter(None, row), "")) != NUMBER:
                    strays.append(line)
                    continue
            elif not strays:
                yield line, row
                continue
            raise damaged(strays[0] if strays else line, sorts.count(NUMBER))

    def _by_line(self, first: int, block: str, cells: list[int], strays: list[Line]) -> np.ndarray:
        rows, spelling = [], self._dialect.spelling
        for line, row in self._rows(first, block, strays):
            try:
                rows.append(tuple(spelling.number(row[cell]) for cell in cells))
            except ValueError:
                raise damaged(line, self._dialect.sorts.count(NUMBER)) from None
        return np.array(rows, [(str(cell), "f8") for cell in cells])

    def chunks(self, names: Iterable[str], entries: int | None = None) -> Iterator[Chunk]:
        names = list(dict.fromkeys(names))
        cells, strays = [self._cells[name] for name in names], []  # type: ignore[var-annotated]
        for first, block in self._numbered_blocks():
            table = None if strays or any(mark in block for mark in ("#", "%", "//")) else self._in_bulk(block, cells)
            table = self._by_line(first, block, cells, strays) if table is None else table
            if len(table):
                yield {name: _whole_if_possible(table[str(cell)]) for name, cell in zip(names, cells, strict=True)}
        if strays and (note := f"The text from line {strays[0][0]} on was left out.") not in self.notes:
            self.notes.append(note)

    def place(self, row: int) -> str:
        rows = (line for first, block in self._numbered_blocks() for line, _ in self._rows(first, block, []))
        return f"line {next(islice(rows, row, None))[0]}"


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    yield {"": Item("table", lambda: TextColumns(path, title, request.decimal))}
