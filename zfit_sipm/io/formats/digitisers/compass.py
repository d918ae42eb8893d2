"""CAEN CoMPASS's lists, binary and CSV. Of a split run, only the first file says which fields a hit has."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import ReadError
from ...columns.base import Columns, Contents, Item, Roles
from ...limits import MAX_LINE_BYTES
from ...request import Request
from ..encoding import decoded, encoding_of, is_binary
from ..records import Records, fits
from ..text.table import TextColumns

_ALWAYS = [("BOARD", "<u2"), ("CHANNEL", "<u2"), ("TIMETAG", "<u8")]
_BY_BIT = [("ENERGY", "<u2"), ("CALIB_ENERGY", "<f8"), ("ENERGYSHORT", "<u2")]
_HAS_TRACES = 8
_TIME = "TIMETAG", 1e-12
_TITLES, _ROW = re.compile(r"BOARD;CHANNEL;TIMETAG(;\w+)+(?=\n)"), re.compile(r"(\d+;){3}([\d.e+-]+;)*0x[\da-f]+[;\n]")
_USUAL_TITLES = "BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS"


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _is_marked(head: bytes) -> bool:
    return len(head) > 2 and head[1] == 0xCA and head[0] & 0xF0 == 0xE0 and b"\0" in head


def _first_of_run(path: Path) -> bytes:
    """The first bytes of Data.BIN, for Data_1.BIN."""
    first = path.with_stem(re.sub(r"(?<=.)_\d+$", "", path.stem))
    return _head(first) if first != path and first.is_file() else b""


def recognises(path: Path, head: bytes) -> bool:
    if _is_marked(head) or _TITLES.match(text := decoded(head)) or _ROW.match(text):
        return True
    return b"\0" in head and _is_marked(_first_of_run(path))


def _from_text(path: str, title: str) -> Columns:
    """Samples run on past the last title."""
    heads = decoded(_head(Path(path))), decoded(_first_of_run(Path(path)))
    names = next((found[0] for found in map(_TITLES.match, heads) if found), _USUAL_TITLES).strip().split(";")
    with Path(path).open(encoding=encoding_of(_head(Path(path))), errors="replace") as file:
        row = next((line for line in iter(lambda: file.readline(MAX_LINE_BYTES), "") if line[:1].isdigit()), "")
    samples = [f"SAMPLES_{at}" for at in range(row.strip().count(";") + 2 - len(names))]
    has_traces = names[-1] == "SAMPLES"
    table = TextColumns(path, title, ".", titles=[*names[:-1], *samples] if has_traces else names)
    if not table.has_titles:
        raise ReadError("it continues a CoMPASS list. Put the run's first file, which has the titles, beside it.")
    roles = Roles("ENERGY" if "ENERGY" in names else None, "CHANNEL", "BOARD", "events", time_stamp=_TIME)
    if not has_traces:
        table.roles = roles
        return table
    table.title = "SAMPLES"
    columns = table.side_by_side(samples)
    columns.roles = replace(roles, kind=None, traces="SAMPLES")
    return columns


def _from_binary(path: str) -> Columns:
    """The low bits of the first word say which fields there are."""
    head, start = _head(Path(path)), 2
    if not _is_marked(head):
        head, start = _first_of_run(Path(path)), 0
    bits, constant = head[0], {}
    fields: list[Any] = [*_ALWAYS, *(field for bit, field in enumerate(_BY_BIT) if bits >> bit & 1), ("FLAGS", "<u4")]
    length = 0
    if bits & _HAS_TRACES:
        fields += [("PROBE_CODE", "u1"), ("_length", "<u4")]
        length = constant["_length"] = int(np.fromfile(path, fields, 1, offset=start)["_length"].sum())
    if not fits(path, start, np.dtype(fields).itemsize + 2 * length):
        raise ReadError("it ends inside its first hit. Copy it again.")
    layout = np.dtype([*fields, ("SAMPLES", "<u2", (length,))] if length else fields)
    charge = next((name for name, _ in _BY_BIT if name in dict(fields)), None)
    roles = Roles(charge, "CHANNEL", "BOARD", traces="SAMPLES" if length else None, time_stamp=_TIME)
    return Records(path, start, layout, constant, roles, "Read as a CoMPASS list.")


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    is_text = not is_binary(_head(Path(path)))
    yield {
        "": Item("table", partial(_from_text, path, title)) if is_text else Item("hits", partial(_from_binary, path))
    }
