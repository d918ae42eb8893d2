"""An oscilloscope's text export: a column of times and one of voltages for each channel. LeCroy's can have segments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.arrays import Arrays
from ...columns.base import Columns, Contents, Item, Roles
from ...limits import MAX_OBJECT_BYTES, check_limit
from ...request import Request
from ..text.encoding import decoded

_TITLES = re.compile(
    r"^(?:time|second)[^,;\t\n]*([,;\t]) *(?:ampl|volt|ch(?:annel)?[ _]?[\dA-H]\b)[^\n]*\n(?:[^\d\n]*\n)*", re.I | re.M
)
_SEGMENTS = re.compile(r"^Segments.\d+.SegmentSize.(\d{1,12})", re.M)
_UNITS = {"p": 1e-3, "n": 1.0, "u": 1e3, "µ": 1e3, "μ": 1e3, "m": 1e6, "": 1e9}  # in ns
_SLOWEST = 1000.0  # ns between samples; with more, the rows are events with their times
_PROBED_ROWS = 10


def _table(titles: re.Match[str], lines: list[str]) -> np.ndarray:
    separator = titles[1]
    lines = [(line if separator == "," else line.replace(",", ".")).rstrip(f"{separator} ") for line in lines]
    return np.loadtxt(lines, delimiter=separator, ndmin=2, comments=None)


def _sample_time(titles: re.Match[str], times: np.ndarray) -> float:
    unit = re.search(r"[\[(]([pnuµμm]?)s[\])]", titles[0])
    return float((times[-1] - times[0]) / (len(times) - 1) * _UNITS[unit[1] if unit else ""])


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(b"LECROY"):
        return True
    if not (titles := _TITLES.search(text := decoded(head))):
        return False
    lines = [line for line in text[titles.end() :].split("\n")[:-1] if line.strip()][:_PROBED_ROWS]
    try:
        times = _table(titles, lines)[:, 0] if len(lines) == _PROBED_ROWS else np.zeros(2)
    except ValueError:
        return False
    is_even = np.isfinite(times).all() and np.ptp(np.diff(times)) <= np.diff(times).mean() / 2
    return bool(is_even and 0 < _sample_time(titles, times) < _SLOWEST)


def _traces(path: str) -> Columns:
    check_limit(Path(path).stat().st_size, MAX_OBJECT_BYTES, "bytes of text", "Save the traces in binary form.")
    titles = _TITLES.search(text := decoded(Path(path).read_bytes()))
    if not titles or len(lines := [line for line in text[titles.end() :].split("\n") if line.strip()]) < 2:
        raise ReadError("it has no rows under Time and Ampl. Save the traces with their times and the header.")
    length = int(found[1]) if (found := _SEGMENTS.search(text, 0, titles.start())) else len(lines)
    if not 1 < length <= len(lines):
        raise ReadError("it ends inside its first trace. Copy it again.")
    try:
        table = _table(titles, lines[: len(lines) // length * length])
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise ReadError(f"a row of its trace holds more than numbers ({cause}). Mend or remove it.") from error
    if table.shape[1] < 2:
        raise ReadError("it has times, but no voltages. Check how it was written.")
    names = ["samples"] if table.shape[1] == 2 else [f"samples_{column}" for column in range(1, table.shape[1])]
    columns = Arrays({name: table[:, column].reshape(-1, length) for column, name in enumerate(names, 1)})
    step = _sample_time(titles, table[:length, 0])
    columns.roles = Roles(traces="samples*", sample_time=step if 0 < step < np.inf else None)
    columns.notes = ["Read as an oscilloscope's traces."]
    columns.notes += ["The run ends inside a trace, which was left out."] * bool(len(lines) % length)
    return columns


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    yield {"": Item("traces", lambda: _traces(path))}
