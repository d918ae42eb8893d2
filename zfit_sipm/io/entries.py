"""Each entry's charges with their channels, in the file's own order and shape."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ReadError
from ..waveforms.integration import Integrator
from .columns.base import Chunk
from .events.channels import by_group, channels_in, numbered, shaped_like
from .formats import series
from .meaning.choice import choose, columns_in
from .meaning.signals import Signal
from .request import Request
from .run import arrangement, board_column
from .traces.windows import Rows, integrated

#: From a channel's name and its charges, or its traces, to one number for each.
Converter = Callable[[str, Signal, Any], np.ndarray]
_PLACES = ""  # no column has this name


def charges_of(rows: Rows, integration: Mapping[str, Any]) -> np.ndarray:
    """With a result's ``integration``. A trace that is clipped or too short gives NaN."""
    found = integrated(Integrator(**integration).knowing_clip(rows.traces, rows.chosen), rows)
    return np.where(found.clipped, np.nan, found.values)


def _converted(signal: Signal, chunk: Chunk, board: str | None, convert: Converter) -> Any:
    source, numbers = numbered(signal, chunk)
    found = np.full(len(source.traces if isinstance(source, Rows) else source), np.nan)
    for group, part, _ in by_group(chunk | {_PLACES: numbers}, None, board):
        for name, own in channels_in(signal, part[_PLACES], part, None, group):
            found[own] = convert(name, signal, source._replace(chosen=own) if isinstance(source, Rows) else source[own])
    return shaped_like(numbers, found)


def converted_entries(paths: list[str], request: Request, convert: Converter) -> Iterator[Chunk]:
    """A chunk at a time, by the signals' names. No entry is left out."""
    with series.opened(paths, request) as contents:
        item = next(iter(choose(contents, request).values()))
        found = (columns := columns_in(item, request)) and arrangement(columns, request)
        if not isinstance(found, tuple):
            raise ReadError("it holds histograms, which have no entries to convert. Give the file of the events.")
        columns, signals = found
        board = (board := board_column(columns, request)) and columns.require(board)
        needed = [name for signal in signals for name in (*signal.expression.branches, signal.channel_branch, board)]
        for chunk in columns.chunks(filter(None, needed), request.chunk_entries):
            yield {signal.name: _converted(signal, chunk, board, convert) for signal in signals}
