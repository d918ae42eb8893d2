"""An oscilloscope's text export: a column of times and one of voltages for each channel, perhaps in segments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.arrays import Arrays
from ...columns.base import Columns, Contents, Item, Roles
from ...faults import damaged_row
from ...limits import MAX_OBJECT_BYTES, check_limit
from ...request import Request
from ...units import factor_between, nanoseconds, unit_of
from ..encoding import decoded

_TITLES = re.compile(
    r"^(?:time|second)[^,;\t\n]*?([,;\t ]) *(?:ampl|volt|ch(?:annel)?[ _]?[\dA-H]\b)[^\n]*\n(?:[^\d\n]*\n)*",
    re.I | re.M,
)
_SEGMENTS = re.compile(r"^Segments.\d+.SegmentSize.(\d{1,12})|^\W*Points per Segment\W+(\d{1,12})", re.M | re.I)
_SLOWEST = 1000.0  # ns between samples; with more, the rows are events with their times
_PROBED_ROWS = 10
_JUMP = 20.0  # sample times, which no rounding of the times gives


def numbers_in(lines: list[str], separator: str) -> np.ndarray:
    """A ValueError says that some line holds more than numbers."""
    lines = [(line if separator == "," else line.replace(",", ".")).rstrip(f"{separator} ") for line in lines]
    return np.loadtxt(lines, delimiter=None if separator == " " else separator, ndmin=2, comments=None)


def _column_titles(titles: re.Match[str]) -> list[str]:
    """Each with its unit, which may stand on the next line."""
    pattern = r"(?:channel )?\S+(?: +[\[(]\S*[\])])?" if titles[1] == " " else f"[^{titles[1]}]+"
    names, *others = (re.findall(pattern, line, re.I) for line in titles[0].split("\n") if line.strip())
    units = others[0] if others and len(others[0]) == len(names) else [""] * len(names)
    return [f"{name.strip()} {unit.strip()}".strip() for name, unit in zip(names, units, strict=True)]


def _sample_time(titles: re.Match[str], times: np.ndarray) -> float:
    return float((times[-1] - times[0]) / (len(times) - 1) * (nanoseconds(_column_titles(titles)[0]) or 1e9))


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(b"LECROY"):
        return True
    if not (titles := _TITLES.search(text := decoded(head))):
        return False
    lines = [line for line in text[titles.end() :].split("\n")[:-1] if line.strip()][:_PROBED_ROWS]
    try:
        times = numbers_in(lines, titles[1])[:, 0] if len(lines) == _PROBED_ROWS else np.zeros(2)
    except ValueError:
        return False
    is_even = np.isfinite(times).all() and np.ptp(np.diff(times)) <= np.diff(times).mean() / 2
    return bool(is_even and 0 < _sample_time(titles, times) < _SLOWEST)


def _table(lines: list[str], separator: str, length: int | None) -> np.ndarray:
    try:
        return numbers_in(lines, separator)
    except ValueError as error:
        fault = f"a row of its traces holds more than numbers ({str(error).partition(';')[0].rstrip('.')})"
        row = re.search(r"at row (\d+)", fault)
        if row and length and (trace := (int(row[1]) - 1) // length) > 0:
            raise damaged_row(fault, trace) from error
        raise ReadError(f"{fault}. Save the trace again.") from error


def _names(titles: list[str], count: int) -> list[str]:
    """By the channels' own numbers, if the titles have them."""
    numbers = [found[1] for title in titles if (found := re.search(r"ch(?:annel)?[ _]?(\d+)", title, re.I))]
    if count == 1:
        return ["samples"]
    return [f"samples_{number}" for number in (numbers if len(set(numbers)) == count else range(1, count + 1))]


def _traces(path: str, request: Request) -> Columns:
    check_limit(Path(path).stat().st_size, MAX_OBJECT_BYTES, "bytes of text", "Save the traces in binary form.")
    titles = _TITLES.search(text := decoded(Path(path).read_bytes()))
    if not titles or len(lines := [line for line in text[titles.end() :].split("\n") if line.strip()]) < 2:
        raise ReadError("it has no rows under Time and Ampl. Save the traces with their times and the header.")
    stated = _SEGMENTS.search(text, 0, titles.start())
    length = request.record_length or (stated and int(stated[1] or stated[2]))
    if length is not None and not 1 < length <= len(lines):
        raise ReadError("it ends inside its first trace. Copy it again.")
    kept = min(len(lines) // length, request.rows[1] if request.rows else len(lines)) * length if length else None
    table = _table(lines[:kept], titles[1], length)
    if table.shape[1] < 2:
        raise ReadError("it has times, but no voltages. Check how it was written.")
    if not length:  # between segments, the clock jumps or starts again
        steps = np.diff(table[:, 0])
        length = int(np.argmax(np.append(np.abs(steps) > _JUMP * steps[: _PROBED_ROWS - 1].mean(), True))) + 1
    table = table[: len(table) // length * length]
    own = _column_titles(titles)[1:]
    units = list(map(unit_of, own)) if len(own) == table.shape[1] - 1 else [None] * (table.shape[1] - 1)
    names = zip(_names(own, len(units)), units, table.T[1:], strict=True)
    traces = {name: (factor_between(unit, units[0]) or 1) * volts.reshape(-1, length) for name, unit, volts in names}
    columns, step = Arrays(traces), _sample_time(titles, table[:length, 0])
    columns.roles = Roles(traces="samples*", sample_time=step if 0 < step < np.inf else None, unit=units[0])
    columns.notes = [f"Read as an oscilloscope's traces, in {units[0] or 'its own unit'}."]
    if len(lines) % length:
        columns.notes.append("The run ends inside a trace, which was left out.")
    return columns


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    yield {"": Item("traces", lambda: _traces(path, request))}
