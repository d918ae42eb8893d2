"""CAEN WaveDump's binary files: for each event six words, unless headers are off, and the 16-bit samples."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import ReadError
from ..columns import Contents, Item, Roles
from ..request import Request
from .records import Records, fits

_HEADER = [(name, "<u4") for name in ("_size", "board", "pattern", "channel", "event", "time_tag")]
_HEADER_BYTES = 24
_MOST_CHANNELS = 128
_ROUGHER = 4.0  # times


def recognises(path: Path, head: bytes) -> bool:
    """There is no magic number, but the size comes again one event later."""
    size, channel = (int.from_bytes(head[at : at + 4], "little") for at in (0, 12))
    if size <= _HEADER_BYTES or size % 2 or channel >= _MOST_CHANNELS or not fits(path, 0, size):
        return False
    with path.open("rb") as file:
        file.seek(size)
        following = file.read(4)
    return following == head[: len(following)]


def _check_sample_type(samples: np.ndarray) -> None:
    """Two bytes that are each a sample, or half a float, give themselves away."""

    def roughness(values: np.ndarray, lag: int) -> float:
        return float(np.abs(values[:, lag:].astype(int) - values[:, :-lag]).mean())

    if samples.shape[1] > 8:
        as_bytes = np.ascontiguousarray(samples).view(np.uint8)
        is_float = roughness(samples, 1) > _ROUGHER * roughness(samples, 2) > 0 and samples.max() >= 2**14
        is_byte = roughness(as_bytes, 1) < _ROUGHER * roughness(as_bytes, 2) and roughness(samples, 1) > 64
        if is_float or (is_byte and roughness(as_bytes, 1) < 8):
            raise ReadError(
                "it is a WaveDump file of 8-bit or floating-point samples, which is not read. Let WaveDump write ASCII."
            )


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    if length := request.record_length:
        if not fits(path, 0, 2 * length):
            raise ReadError(f"it is shorter than one record of {length:,} samples. Check --record-length.")
        layout, constant, roles = np.dtype([("samples", "<u2", (length,))]), {}, Roles(traces="samples")
    else:
        size = int(np.fromfile(path, "<u4", 1)[0])
        layout = np.dtype([*_HEADER, ("samples", "<u2", ((size - _HEADER_BYTES) // 2,))])
        constant, roles = {"_size": size}, Roles(channel="channel", traces="samples")
    records = Records(path, 0, layout, constant, roles, "Read as 16-bit WaveDump traces.")
    _check_sample_type(records.read("samples", 0, min(records.entries, 20)))
    yield {"": Item("traces", lambda: records)}
