"""LeCroy's binary .trc files, with one trace or a sequence of segments.

The readers on PyPI load a file whole, trust its size fields, and bring a library for instrument control with them.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.base import Chunk, Contents, Derived, Item, Roles
from ...request import Request
from ..records import Records, fits

_MARK, _LATEST_START, _DESCRIPTOR = b"WAVEDESC", 64, 180


def recognises(path: Path, head: bytes) -> bool:
    return _MARK in head[:_LATEST_START]


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with Path(path).open("rb") as file:
        head = file.read(_LATEST_START + _DESCRIPTOR)
    descriptor = head[(start := head.find(_MARK)) :].ljust(_DESCRIPTOR, b"\0")
    order = "<" if descriptor[34] else ">"

    def field(code: str, at: int) -> tuple[int, ...]:
        return struct.unpack_from(order + code, descriptor, at)

    kind, blocks = np.dtype(order + ("i2" if any(field("h", 32)) else "i1")), field("6i", 36)
    (points,), (segments,), (gain, zero), (step,) = field("i", 116), field("i", 144), field("2f", 156), field("f", 176)
    length, offset = points // max(segments, 1), start + sum(blocks)
    if min(blocks) < 0 or not fits(path, offset, length * kind.itemsize) or not np.isfinite([gain, zero, step]).all():
        raise ReadError("its LeCroy descriptor is damaged, or it ends inside its first trace. Copy it again.")
    roles = Roles(traces="samples", sample_time=1e9 * step if step > 0 else None, unit="V")
    codes = Records(path, offset, np.dtype([("samples", kind, (length,))]), {}, roles, "Read as LeCroy traces, in V.")
    if codes.entries >= segments:  # what follows the last segment is no trace
        codes.entries, codes.notes = max(segments, 1), codes.notes[:1]

    def volts(chunk: Chunk) -> Chunk:
        return {"samples": chunk["samples"].astype(float) * gain - zero}

    columns = Derived(codes, {"samples": ["samples"]}, volts)
    columns.roles = roles
    yield {"": Item("traces", lambda: columns)}
