"""From a table to its histograms, or to the signals that its events hold."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import hist
import numpy as np

from ...errors import ReadError, listing
from ...waveforms.recognition import LEAST_SAMPLES, are_traces
from ..columns.arrays import Matrix
from ..columns.base import Chunk, Columns
from ..columns.expressions import Expression
from ..limits import MAX_BINS, check_limit
from ..request import Request
from . import titles
from .binned import axis_for, histogram_of
from .kinds import Meaning, channel_column, meaning_of
from .profile import Profile
from .signals import Signal, chosen_columns, find_signals

_SAMPLED_VALUES, _SAMPLED_ROWS = 2_000_000, 70_000  # more rows than a 16-bit ADC has codes
_MOST_ROWS_ACROSS = 4


def _upright(columns: Columns) -> Columns:
    """A few very long rows are columns that were written across."""
    names = columns.numeric
    if len(names) < 5 * _MOST_ROWS_ACROSS or columns.has_titles:
        return columns
    rows = np.column_stack(list(columns.head(names, _MOST_ROWS_ACROSS + 1).values()))
    return Matrix(rows, columns.title, transposed=True) if len(rows) <= _MOST_ROWS_ACROSS else columns


def _groups(
    table: Chunk, columns: Columns, channel: str | None, request: Request
) -> Iterator[tuple[str, str, np.ndarray]]:
    """What goes before and after each group's name, and its rows that pass the cut."""
    size = len(next(iter(table.values())))
    rows = np.flatnonzero(Expression(request.cut, columns)(table) != 0) if request.cut else np.arange(size)
    board = request.group_by and columns.require(request.group_by)
    keys = np.column_stack([table[name][rows] if name else np.zeros(len(rows)) for name in (board, channel)])
    distinct, group = (
        np.unique(keys, axis=0, return_inverse=True) if board or channel else (keys[:1], np.zeros(len(rows)))
    )
    for index, (number, own) in enumerate(distinct):
        yield f"{board}={number:g}/" * bool(board), f"[{own:g}]" * bool(channel), rows[group.ravel() == index]


def _rows(columns: Columns, formulas: list[str], most: int) -> Chunk:
    table = columns.head(columns.numeric + [name for name in columns.names if columns.number_kind(name) == "b"], most)
    return table | {text: Expression(text, columns)(table) for text in formulas if text not in table}


def _name(columns: Columns, meaning: Meaning, spectrum: str) -> str:
    return columns.title if len(meaning.spectra) == 1 else f"{columns.title}[{spectrum}]"


def _quoted(columns: Columns, names: list[str]) -> str:
    return listing((f"'{name}'" if columns.has_titles else f"column {name}" for name in names), 8)


def _unused(columns: Columns, used: list[str | None], request: Request) -> list[str]:
    left = [name for name in columns.names if name not in (*used, request.group_by)]
    return [f"Not read as a spectrum: {_quoted(columns, left)}."] if left and not request.branches else []


def _how_binned(columns: Columns, axis: list[str], request: Request) -> str:
    where = f"between {_quoted(columns, axis)}" if axis else "by row"
    if len(axis) == 1:
        edges = {-0.5: " as lower edges", 0.5: " as upper edges"}.get(titles.edge_of(axis[0]), "")
        where = f"at {_quoted(columns, axis)}{edges}"
    remedy = "" if request.kind else "; if not so, give --kind events"
    return f"The numbers were read as one count a bin, {where}{remedy}."


def _place(columns: Columns, rows: np.ndarray, row: int) -> str:
    return columns.place(int(rows[row]))


def _histograms(columns: Columns, meaning: Meaning, request: Request) -> dict[str, hist.Hist]:
    request.refuse("a histogram", "window", "baseline", "sample_time")
    table = _rows(columns, meaning.spectra, MAX_BINS + 1)
    check_limit(len(table[meaning.spectra[0]]), MAX_BINS, "bins", "If they are charges, give --kind events.")
    found = {}
    for before, after, rows in _groups(table, columns, meaning.channel, request):
        own = {name: values[rows] for name, values in table.items()}
        axes = {name: axis_for(name, columns.names, meaning.axes, own) for name in meaning.spectra}
        used = [*meaning.spectra, *(name for axis in axes.values() for name in axis), meaning.channel]
        for name, axis in axes.items():
            notes = [_how_binned(columns, axis, request), *columns.notes, *_unused(columns, used, request)]
            found[before + _name(columns, meaning, name) + after] = histogram_of(
                own[name],
                {title: own[title] for title in axis},
                partial(_place, columns, rows),
                notes,
            )
    return found


def _traces(columns: Columns, request: Request) -> Columns | None:
    """The table as one trace a row, if that is asked for or what it looks like."""
    names = columns.numeric
    if columns.has_titles and not request.window:  # samples are numbered, and the columns beside them are not
        numbered = [name for name in names if name[-1].isdigit() and not name.startswith("#")]
        names = numbered if len(numbered) >= LEAST_SAMPLES else names
    if request.wants_traces:
        if len(names) < 2:
            raise ReadError("it has one column, and so no waveforms. Store one trace a row, or leave out the option.")
        return columns.side_by_side(names)
    if request.kind or request.branches or len(names) < LEAST_SAMPLES:
        return None
    joined = columns.side_by_side(names)
    first = joined.preview([columns.title])[columns.title]
    # The rows of histograms that stand side by side resemble each other too.
    if not are_traces(first) or Profile(first[:, len(first[0]) // 2]).kind() == "counts":
        return None
    joined.notes.append("Each row was read as a waveform; if the columns are channels, give --kind channels.")
    return joined


def read_table(columns: Columns, request: Request) -> dict[str, hist.Hist] | tuple[Columns, list[Signal]]:
    if not columns.numeric:
        raise ReadError(f"it has no column of numbers, only: {listing(columns.names)}.")
    if traces := _traces(columns, request):
        return traces, find_signals(traces, request)
    columns = _upright(columns)
    chosen = chosen_columns(columns, request)
    table = _rows(columns, chosen, min(max(_SAMPLED_VALUES // len(columns.names), 100), _SAMPLED_ROWS))
    channel = channel_column(columns, table, request)
    # A cut may leave one channel of several, or nothing of the first rows.
    rows = max((rows for *_, rows in _groups(table, columns, channel, request)), key=len, default=np.zeros(0, int))
    sample = {name: values[rows] for name, values in table.items()} if len(rows) > 1 else table
    meaning = meaning_of(
        columns, sample, chosen, channel, replace(request, kind="events") if request.kind == "channels" else request
    )
    if meaning.kind == "counts":
        return _histograms(columns, meaning, request)
    remedy = "" if request.kind or columns.roles.kind else "; if not so, give --kind counts"
    is_picked = len(meaning.spectra) == 1 < len(columns.names)
    subject = f"The numbers in {_quoted(columns, meaning.spectra)}" if is_picked else "The numbers"
    notes = [f"{subject} were read as one charge an event{remedy}."]
    if channel and not (request.channel_branch or request.pool):
        notes.append(f"Channels were told apart by the column '{channel}'.")
    notes += meaning.notes + _unused(columns, [*meaning.spectra, channel], request)
    signals = [
        Signal(Expression(text, columns), _name(columns, meaning, text), channel, notes=list(notes))
        for text in meaning.spectra
    ]
    return columns, signals
