"""From a table to its histograms, or to the signals that its events hold."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import hist
import numpy as np

from ...channel import Group
from ...errors import ReadError, listing
from ...waveforms.recognition import LEAST_SAMPLES, are_traces
from ..columns.arrays import Matrix
from ..columns.base import ENTRY, Chunk, Columns, InRecords, Roles
from ..columns.expressions import Expression
from ..columns.labels import split
from ..faults import Question, damaged_row
from ..histogram import reading_notes
from ..limits import MAX_BINS, check_limit
from ..request import Request
from ..units import nanoseconds
from . import staircases, titles
from .binned import axis_for, histogram_of
from .kinds import Meaning, channel_column, meaning_of
from .profile import Profile
from .signals import Signal, chosen_columns, find_signals

_SAMPLED_VALUES, _SAMPLED_ROWS = 2_000_000, 70_000  # more rows than a 16-bit ADC has codes
_MOST_ROWS_ACROSS, _MOST_TRIED = 4, 8
_FEWEST_ACROSS = 6  # columns; fewer are the time and the channels of one trace


def _upright(columns: Columns) -> Columns:
    """A few very long rows are columns that were written across."""
    names = columns.numeric
    if len(names) < 5 * _MOST_ROWS_ACROSS or columns.has_titles:
        return columns
    rows = np.column_stack(list(columns.head(names, _MOST_ROWS_ACROSS + 1).values()))
    return Matrix(rows, columns.title, transposed=True) if len(rows) <= _MOST_ROWS_ACROSS else columns


def _groups(
    table: Chunk, columns: Columns, channel: str | None, request: Request
) -> Iterator[tuple[Group | None, tuple[int, ...], np.ndarray]]:
    """Each board and channel, with its rows that pass the cut."""
    rows = (
        np.flatnonzero(Expression(request.cut, columns).passes(table)) if request.cut else np.arange(len(table[ENTRY]))
    )
    board = request.group_by and columns.require(request.group_by)
    for label, own in split(table[board][rows], board) if board else [(0, np.arange(len(rows)))]:
        group: Group | None = (board, label) if board else None
        if not channel:
            yield group, (), rows[own]
            continue
        for number, places in split(table[channel][rows[own]], channel):
            if not isinstance(number, int):
                raise ReadError(
                    f"'{channel}' does not hold whole numbers, so it cannot number channels. Try --group-by."
                )
            yield group, (number,), rows[own][places]


def _rows(columns: Columns, formulas: list[str], most: int, request: Request) -> Chunk:
    labels = [columns.require(name) for name in (request.group_by, request.channel_branch) if name]
    table = columns.head([*filter(columns.number_kind, columns.names), *labels, ENTRY], most)
    return table | {text: Expression(text, columns)(table) for text in formulas if text not in table}


def _name(columns: Columns, meaning: Meaning, spectrum: str) -> str:
    return columns.title if len(meaning.spectra) == 1 else f"{columns.title}[{spectrum}]"


def _quoted(columns: Columns, names: list[str]) -> str:
    return titles.quoted(names, columns.has_titles)


def _how_binned(columns: Columns, axis: list[str], request: Request) -> str:
    where = f"between {_quoted(columns, axis)}" if axis else "by row"
    if len(axis) == 1:
        edges = {-0.5: " as lower edges", 0.5: " as upper edges"}.get(titles.edge_of(axis[0]), "")
        where = f"at {_quoted(columns, axis)}{edges}"
    remedy = "" if request.kind else "; if not so, give --kind events"
    return f"The numbers were read as one count a bin, {where}{remedy}."


def _fault(columns: Columns, rows: np.ndarray, size: int, row: int, fault: str) -> ReadError:
    first = columns.rows[0]
    return damaged_row(f"{columns.place(int(rows[row]))}: {fault}", first + int(rows[row]), first, first + size)


def _histograms(columns: Columns, meaning: Meaning, request: Request) -> dict[str, hist.Hist]:
    request.refuse("a histogram", "window", "baseline", "sample_time")
    table = _rows(columns, meaning.spectra, MAX_BINS + 1, request)
    check_limit(size := len(table[ENTRY]), MAX_BINS, "bins", "If they are charges, give --kind events.")
    found: dict[str, hist.Hist] = {}
    for group, indices, rows in _groups(table, columns, meaning.channel, request):
        own = {name: values[rows] for name, values in table.items()}
        axes = {name: axis_for(name, columns.names, meaning.axes, own) for name in meaning.spectra}
        used = {*meaning.spectra, *(name for axis in axes.values() for name in axis), meaning.channel, request.group_by}
        notes = list(columns.notes)
        if meaning.channel and not request.channel_branch:
            notes.append(f"Channels were told apart by {_quoted(columns, [meaning.channel])}.")
        if left := [name for name in columns.names if name not in used]:
            notes.append(f"Not used: {_quoted(columns, left)}.")
        for name, axis in axes.items():
            signal = Signal(Expression(name, columns), _name(columns, meaning, name))
            found[signal.channel(indices, group)] = histogram_of(
                own[name],
                {title: own[title] for title in axis},
                partial(_fault, columns, rows, size),
                [_how_binned(columns, axis, request), *notes],
            )
    return found


def _as_records(columns: Columns, request: Request) -> Columns:
    """The rows as samples: in records of the user's length, or as one. A column of times is left out."""
    first = columns.preview(columns.numeric)
    times = [name for name in columns.numeric[:1] if columns.numeric[1:] and Profile(first[name]).is_counter]
    names = chosen_columns(columns, request) or [name for name in columns.numeric if name not in times]
    length = request.record_length or sum(len(chunk[ENTRY]) for chunk in columns.chunks([ENTRY]))
    named = {name if columns.has_titles else f"samples_{name}": columns.require(name) for name in names}
    records = InRecords(columns, named if columns.has_titles or names[1:] else {"samples": names[0]}, length)
    unit = times and nanoseconds(times[0])
    records.roles = Roles(
        traces="*", sample_time=unit * float(np.mean(np.diff(first[times[0]][:length]))) if unit else None
    )
    return records


def _traces(columns: Columns, request: Request) -> Columns | None:
    """The table as one trace a row, if that is asked for or what it looks like."""
    names = columns.numeric
    if columns.has_titles and not request.window:  # samples are numbered, and the columns beside them are not
        numbered = [name for name in names if name[-1].isdigit() and not name.startswith("#")]
        names = numbered if len(numbered) >= LEAST_SAMPLES else names
    if request.wants_traces:
        if len(names) < 2:
            raise ReadError("it has one column. If it holds one trace after another, give --record-length.")
        return columns.side_by_side(names)
    if request.kind or request.branches or columns.roles.kind or len(names) < LEAST_SAMPLES:
        return None
    joined = columns.side_by_side(names)
    first = joined.preview([columns.title])[columns.title]
    # The rows of histograms that stand side by side resemble each other too.
    if not are_traces(first) or Profile(first[:, len(first[0]) // 2]).kind() == "counts":
        return None
    joined.notes.append("Each row was read as a waveform; if the columns are channels, give --kind channels.")
    return joined


def _meaning(
    columns: Columns, table: Chunk, groups: list[np.ndarray], chosen: list[str], channel: str | None, request: Request
) -> Meaning:
    """From the rows of one channel, the fullest first. A dead one shows nothing, and a cut may leave no first rows."""
    request = replace(request, kind="events") if request.kind == "channels" else request
    tried = [rows for rows in sorted(groups, key=len, reverse=True)[:_MOST_TRIED] if len(rows) > 1]
    *samples, last = [{name: values[rows] for name, values in table.items()} for rows in tried] or [table]
    for sample in samples:
        with suppress(Question):
            return meaning_of(columns, sample, chosen, channel, request)
    return meaning_of(columns, last, chosen, channel, request)


def by_position(columns: Columns, request: Request) -> Request:
    """Where no channel of a table has the number that is asked for, it is that of a column."""
    if not (columns.title and columns.has_titles and request.channels) or request.branches:
        return request
    names = [columns.title, *(f"{columns.title}[{name}]" for name in columns.names)]
    places = [int(one) for one in request.channels if one.isdecimal() and int(one) < len(columns.names)]
    if len(places) < len(request.channels) or any(map(request.wants, names)):
        return request
    if not columns.numeric or channel_column(columns, columns.preview(columns.numeric), request):
        return request
    return replace(request, branch=[columns.names[place] for place in places], channel=None)


def _read_table(columns: Columns, request: Request) -> dict[str, hist.Hist] | tuple[Columns, list[Signal]]:
    if request.record_length or (request.wants_traces and len(columns.numeric) < _FEWEST_ACROSS and not request.window):
        records = _as_records(columns, request)
        return records, find_signals(records, replace(request, branch=records.names))
    if traces := _traces(columns, request):
        return traces, find_signals(traces, request)
    columns = _upright(columns)
    chosen = chosen_columns(columns, request)
    table = _rows(columns, chosen, min(max(_SAMPLED_VALUES // len(columns.names), 100), _SAMPLED_ROWS), request)
    numbers = {name: values for name, values in table.items() if name != ENTRY and values.dtype.kind != "U"}
    channel = channel_column(columns, numbers, request)
    meaning = _meaning(
        columns, numbers, [rows for *_, rows in _groups(table, columns, channel, request)], chosen, channel, request
    )
    if meaning.kind == "counts":
        return _histograms(columns, meaning, request)
    remedy = "" if request.kind or columns.roles.kind else "; if not so, give --kind counts"
    is_picked = len(meaning.spectra) == 1 < len(columns.names)
    subject = f"The numbers in {_quoted(columns, meaning.spectra)}" if is_picked else "The numbers"
    notes = [f"{subject} were read as one charge an event{remedy}."]
    if channel and not (request.channel_branch or request.pool):
        notes.append(f"Channels were told apart by the column '{channel}'.")
    signals = [
        Signal(Expression(text, columns), _name(columns, meaning, text), channel, notes=list(notes))
        for text in meaning.spectra
    ]
    return columns, signals


def read_staircases(columns: Columns, request: Request) -> dict[str, hist.Hist]:
    chosen = chosen_columns(columns, request)
    table = _rows(columns, chosen, staircases.MOST_POINTS + 1, request)
    numbers = {name: own for name, own in table.items() if name != ENTRY and own.ndim == 1 and own.dtype.kind != "U"}
    if not numbers or not len(table[ENTRY]):
        raise ReadError("it has no columns of thresholds and rates. Check --key, or leave out --kind staircase.")
    channel, found = channel_column(columns, numbers, request), dict[str, hist.Hist]()
    for group, indices, rows in _groups(table, columns, channel, request):
        own = {name: values[rows] for name, values in numbers.items() if name not in (channel, request.group_by)}
        found |= staircases.staircases_in(own, columns, chosen, {"group": group, "indices": indices})
    return found


def read_table(columns: Columns, request: Request) -> dict[str, hist.Hist] | tuple[Columns, list[Signal]]:
    """What looks like a staircase may be a histogram, but is never taken for events or traces."""
    if not columns.numeric:
        raise ReadError(f"it has no column of numbers, only: {listing(columns.names)}.")
    is_open = not (request.kind or columns.roles.kind or request.wants_traces or request.record_length)
    if not (is_open and staircases.looks_like_one(columns)):
        return _read_table(columns, request)
    with suppress(ReadError):
        if not staircases.says_so(columns) and isinstance(found := _read_table(columns, request), dict):
            for about in map(reading_notes, found.values()):
                about["notes"].append("If these are rates against a threshold, give --kind staircase.")
                about["may_be_staircase"] = True
            return found
    raise staircases.is_a_staircase()
