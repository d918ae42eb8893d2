"""Excel's .xlsx. Each sheet is read like the text that it would be saved as."""

import csv
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ....errors import import_extra
from ...columns.base import Columns, Contents, Item
from ...faults import damaged_by
from ...limits import MAX_CELLS, check_limit
from ...request import Request
from ..compressed import check_archive, members
from .table import TextColumns

_FAULTS = (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError)


def recognises(path: Path, head: bytes) -> bool:
    return "xl/workbook.xml" in members(path)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the size that a sheet states may be wrong
    with damaged_by(*_FAULTS):
        yield from sheet.iter_rows(values_only=True)


def _sheet(sheet: Any, folder: str, title: str) -> Columns:
    ragged, path = (Path(tempfile.mkdtemp(dir=folder)) / "sheet" for _ in range(2))
    widths = []
    with ragged.open("w", encoding="utf-8", newline="") as file:
        writer, widest = csv.writer(file, delimiter=";", lineterminator="\n"), 1
        for row in _rows(sheet):
            widths.append(max(len(row), 1))
            widest = max(widest, widths[-1])
            check_limit(len(widths) * widest, MAX_CELLS, "cells", "Save the data alone, as CSV.")
            writer.writerow("" if cell is None else " ".join(str(cell).split()) for cell in row)
    with ragged.open(encoding="utf-8", newline="\n") as lines, path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"{line[:-1]}{';' * (widest - width)}\n" for line, width in zip(lines, widths, strict=True))
    return TextColumns(str(path), title, decimal=".")


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    openpyxl = import_extra("openpyxl", "excel")
    check_archive(Path(path))
    with Path(path).open("rb") as file, tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which do not matter here
        with damaged_by(*_FAULTS):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if len(list(islice(_rows(sheet), 2))) > 1]
            yield {
                sheet.title: Item("sheet", partial(_sheet, sheet, folder, title if len(sheets) == 1 else sheet.title))
                for sheet in sheets
            }
