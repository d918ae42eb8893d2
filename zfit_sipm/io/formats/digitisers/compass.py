"""CAEN CoMPASS's binary lists. The low bits of the first word say which fields a hit has."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import ReadError
from ...columns.base import Contents, Item, Roles
from ...request import Request
from ..records import Records, fits

_ALWAYS = [("BOARD", "<u2"), ("CHANNEL", "<u2"), ("TIMETAG", "<u8")]
_BY_BIT = [("ENERGY", "<u2"), ("CALIB_ENERGY", "<f8"), ("ENERGYSHORT", "<u2")]
_HAS_TRACES = 8


def recognises(path: Path, head: bytes) -> bool:
    return len(head) > 2 and head[1] == 0xCA and head[0] & 0xF0 == 0xE0 and b"\0" in head


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    bits, constant = int(np.fromfile(path, "u1", 1)[0]), {}
    fields: list[Any] = [*_ALWAYS, *(field for bit, field in enumerate(_BY_BIT) if bits >> bit & 1), ("FLAGS", "<u4")]
    length = 0
    if bits & _HAS_TRACES:
        fields += [("PROBE_CODE", "u1"), ("_length", "<u4")]
        length = constant["_length"] = int(np.fromfile(path, fields, 1, offset=2)["_length"].sum())
    if not fits(path, 2, np.dtype(fields).itemsize + 2 * length):
        raise ReadError("it ends inside its first hit. Copy it again.")
    layout = np.dtype(fields + [("SAMPLES", "<u2", (length,))] * bool(length))
    charge = next((name for name, _ in _BY_BIT if name in dict(fields)), None)
    roles = Roles(charge, "CHANNEL", "BOARD", traces="SAMPLES" if length else None)
    yield {"": Item("hits", lambda: Records(path, 2, layout, constant, roles, "Read as a CoMPASS list."))}
