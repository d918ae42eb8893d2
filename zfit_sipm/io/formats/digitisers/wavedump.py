"""CAEN WaveDump's binary files: for each event six words, unless headers are off, and the 16-bit samples."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.base import Contents, Item, Roles
from ...request import Request
from ..records import Records, fits

_HEADER = [(name, "<u4") for name in ("_size", "board", "pattern", "channel", "event", "time_tag")]
_HEADER_BYTES = 24
_ALIKE = 0.2  # standard deviations
_MOST_CHANNELS = 128
_NOISY_BYTES, _NOISY_WORDS = 16, 4096  # codes between neighbours, more than any digitiser has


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
    """Neighbouring samples are alike. Here instead the two bytes of each are, or the halves of a float are not."""
    low, high = (np.median(np.abs(np.diff(part.astype(int)))) for part in (samples & 255, samples >> 8))
    apart = np.median(np.abs((samples & 255).astype(int) - (samples >> 8)))
    is_bytes = high > 0 and apart <= 2 * max(low, high) < _NOISY_BYTES
    lows, highs = samples & 255, samples >> 8
    # Quiet ones differ little, but have the same mean and the same scatter.
    is_bytes |= max(abs(lows.mean() - highs.mean()), abs(lows.std() - highs.std())) < _ALIKE * highs.std()
    if is_bytes or np.median(np.abs(np.diff(samples.astype(int)))) > _NOISY_WORDS:
        raise ReadError(
            "it is a WaveDump file of 8-bit or floating-point samples, which is not read. Save it as ASCII."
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
    if layout["samples"].shape[0] > 1:
        _check_sample_type(records.read("samples", 0, min(records.entries, 20)))
    yield {"": Item("traces", lambda: records)}
