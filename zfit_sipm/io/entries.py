"""Each entry's charges with their channels, in the file's own order and shape."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import awkward as ak
import numpy as np

from ..errors import ReadError
from ..waveforms.integration import Integrator
from .columns.base import Chunk, Columns
from .events.reader import channels_in, entries_by_board
from .formats import series
from .meaning.choice import choose
from .meaning.signals import Signal
from .request import Request
from .run import arrangement, board_column
from .traces.windows import Rows, as_rows, integrated

#: From a channel's name and its charges, or its traces, to one number for each.
Converter = Callable[[str, Signal, Any], np.ndarray]


def charges_of(rows: Rows, integration: Mapping[str, Any]) -> np.ndarray:
    """With a result's ``integration``. A trace that is clipped or too short gives NaN."""
    found = integrated(Integrator(**integration), rows)
    return np.where(found.clipped, np.nan, found.values)


def _shaped_like(lists: ak.Array, flat: Any) -> Any:
    for axis in range(lists.ndim - 1, 0, -1):
        flat = ak.unflatten(flat, ak.ravel(ak.num(lists, axis=axis)))
    return flat


def _numbered(values: Any) -> tuple[np.ndarray, Any]:
    """All values in a row, and each one's place there in the values' own shape."""
    if isinstance(values, np.ndarray):
        return values.ravel(), np.arange(values.size).reshape(values.shape)
    flat = ak.to_numpy(ak.ravel(values))
    return flat, _shaped_like(values, np.arange(len(flat)))


def _converted(signal: Signal, chunk: Chunk, board: str | None, convert: Converter) -> Any:
    source, numbers = (as_rows if signal.is_traces else _numbered)(signal.expression(chunk))
    found = np.full(len(source.traces if isinstance(source, Rows) else source), np.nan)
    for prefix, entries in entries_by_board(chunk, None, board):
        part = chunk if entries is None else {name: array[entries] for name, array in chunk.items()}
        for name, own in channels_in(signal, numbers if entries is None else numbers[entries], part, None):
            given = source._replace(chosen=own) if isinstance(source, Rows) else source[own]
            found[own] = convert(prefix + name, signal, given)
    return found[numbers] if isinstance(numbers, np.ndarray) else _shaped_like(numbers, found)


def converted_entries(paths: list[str], request: Request, convert: Converter) -> Iterator[Chunk]:
    """A chunk at a time, by the signals' names. No entry is left out."""
    with series.opened(paths, request) as contents:
        item = next(iter(choose(contents, request).values()))
        found = isinstance(columns := item.has_columns and item.load(), Columns) and arrangement(columns, request)
        if not isinstance(found, tuple):
            raise ReadError("it holds histograms, which have no entries to convert. Give the file of the events.")
        columns, signals = found
        board = (board := board_column(columns, request)) and columns.require(board)
        needed = [name for signal in signals for name in (*signal.expression.branches, signal.channel_branch, board)]
        for chunk in columns.chunks(filter(None, needed), request.chunk_entries):
            yield {signal.name: _converted(signal, chunk, board, convert) for signal in signals}
