"""CAEN WaveDump 2's binary files: a packed header, then 32-bit floats by channel and sample."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...columns.base import Contents, Item, Roles
from ...request import Request
from ..records import Records, fits

_HEADER = [("event", "<u4"), ("time_stamp", "<u8"), ("_samples", "<u4"), ("_step", "<u8")]
_LONGEST_STEP = 100_000  # ns
_MOST_CHANNELS = 4096


def _layout(path: Path, head: bytes) -> np.dtype | None:
    """A file of one channel lacks their number. The next event's header shows which it is."""
    if len(head) < 28:
        return None
    samples, step, channels = struct.unpack_from("<IQi", head, 12)
    for counted, shape in (([("_channels", "<i4")], (channels, samples)), ([], (1, samples))):
        size = 24 + 4 * len(counted) + 4 * shape[0] * samples
        if samples and 0 < step < _LONGEST_STEP and 0 < shape[0] <= _MOST_CHANNELS and fits(path, 0, size):
            with path.open("rb") as file:
                file.seek(size + 12)
                if file.read(12) == head[12:24] or path.stat().st_size == size:
                    return np.dtype([*_HEADER, *counted, ("samples", "<f4", shape)])
    return None


def recognises(path: Path, head: bytes) -> bool:
    return _layout(path, head) is not None


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with Path(path).open("rb") as file:
        layout = _layout(Path(path), head := file.read(28))
    assert layout
    samples, step = struct.unpack_from("<IQ", head, 12)
    roles = Roles(traces="samples", sample_time=float(step))
    records = Records(path, 0, layout, {"_samples": samples, "_step": step}, roles, "Read as WaveDump 2 traces.")
    yield {"": Item("traces", lambda: records)}
