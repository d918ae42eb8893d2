"""ORTEC Maestro's .Spe: sections that start with $, of which $DATA: has the first and last channel and their counts."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.base import Contents, Item
from ...histogram import make_hist
from ...limits import MAX_OBJECT_BYTES, check_limit
from ...request import Request
from ..encoding import decoded


def recognises(path: Path, head: bytes) -> bool:
    return re.match(r"\s*\$(SPEC_ID|SPEC_REM|DATE_MEA|MEAS_TIM|DATA):", decoded(head)) is not None


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    check_limit(Path(path).stat().st_size, MAX_OBJECT_BYTES, "bytes", "Check that it is a Maestro spectrum.")
    words = decoded(Path(path).read_bytes()).partition("$DATA:")[2].partition("$")[0].split()
    if len(words) < 3 or not all(word.isascii() and word.isdigit() and len(word) < 16 for word in words):
        raise ReadError("its $DATA: section is missing, or holds more than whole counts. Save it again from Maestro.")
    first, last, *counts = map(int, words)
    if len(counts) != last - first + 1:
        raise ReadError(f"it has {len(counts):,} counts for the channels {first} to {last}. Copy it again.")
    spectrum = make_hist(np.arange(first, last + 2) - 0.5, counts, notes=["Read as a Maestro spectrum, by channel."])
    yield {title: Item("spectrum", lambda: spectrum, has_columns=False)}
