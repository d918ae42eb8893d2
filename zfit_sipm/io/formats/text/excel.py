"""Excel's .xlsx. Each sheet is read like the text that it would be saved as."""

import csv
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ....errors import import_extra
from ...columns.base import Columns, Contents, Item
from ...faults import damaged_by
from ...request import Request
from ..compressed import members
from .table import TextColumns

_FAULTS = (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError)


def recognises(path: Path, head: bytes) -> bool:
    return "xl/workbook.xml" in members(path)


def _sheet(sheet: Any, folder: str, title: str) -> Columns:
    path = Path(tempfile.mkdtemp(dir=folder)) / "sheet"
    with path.open("w", encoding="utf-8", newline="") as file, damaged_by(*_FAULTS):
        writer = csv.writer(file, delimiter=";", lineterminator="\n")
        for row in sheet.iter_rows(values_only=True):
            writer.writerow("" if cell is None else " ".join(str(cell).split()) for cell in row)
    return TextColumns(str(path), title, decimal=".")


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    openpyxl = import_extra("openpyxl", "excel")
    with Path(path).open("rb") as file, tempfile.TemporaryDirectory() as folder:
        with damaged_by(*_FAULTS), warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if sheet.max_row != 1]
            yield {
                sheet.title: Item("sheet", partial(_sheet, sheet, folder, title if len(sheets) == 1 else sheet.title))
                for sheet in sheets
            }
