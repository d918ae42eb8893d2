"""Each entry's charges with their channels, in the file's own order and shape."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import awkward as ak
import numpy as np

from ..channel import Channel
from ..errors import ReadError
from .columns.base import Chunk, Columns
from .columns.expressions import Expression
from .events.channels import by_group, channels_in, flat, numbered, shaped_like
from .formats import series
from .meaning.choice import choose, columns_in
from .meaning.signals import Signal
from .request import Request
from .run import arrangement, board_column
from .traces.windows import Rows

#: From a channel and its charges, or its traces, to one number for each.
Converter = Callable[[Channel, Signal, Any], np.ndarray]
_PLACES = ""  # no column has this name


def _for_a_tree(signal: Signal, chunk: Chunk, converted: Any) -> Any:
    """Lists stay lists also where a chunk's happen to be equally long, and a TTree holds no lists of lists."""
    if isinstance(values := signal.expression(chunk), ak.Array) and values.ndim > (2 if signal.is_traces else 1):
        converted = ak.from_regular(converted, axis=None)
        while converted.ndim > 2:
            converted = ak.flatten(converted, axis=2)
    return converted


@dataclass
class Entries:
    """Converts every entry of a file. What fails the request's cut, or has no number, becomes ``fill``.

    Attributes:
        watched: Another cut, whose failures are only counted. It becomes None if the file lacks its branches.
        failed: The values that failed the request's cut, and ``outside`` those of the rest that failed the watched one.
    """

    request: Request
    convert: Converter
    fill: float
    watched: str | None
    values: int = 0
    failed: int = 0
    outside: int = 0
    notes: list[str] = field(default_factory=list)

    def _watched(self, columns: Columns) -> Expression | None:
        try:
            return Expression(self.watched, columns) if self.watched else None
        except ReadError:
            self.watched = None
            return None

    def _converted(self, signal: Signal, chunk: Chunk, board: str | None, cuts: list[Expression | None]) -> Any:
        source, numbers = numbered(signal, chunk)
        found = np.full(len(source.traces if isinstance(source, Rows) else source), np.nan)
        passed, is_inside = (flat(numbers, cut.passes(chunk))[1] if cut else np.ones(len(found), bool) for cut in cuts)
        if not len(passed) == len(is_inside) == len(found):
            raise ReadError(f"The cut gives more values an entry than '{signal.name}' has. Pick one with [index].")
        for group, part, _ in by_group(chunk | {_PLACES: numbers}, None, board):
            for name, own in channels_in(signal, part[_PLACES], part, None, group):
                own = own[passed[own]]
                values = source._replace(chosen=own) if isinstance(source, Rows) else source[own]
                found[own] = self.convert(name, signal, values)
        self.values, self.failed = self.values + len(found), self.failed + int(np.sum(~passed))
        self.outside += int(np.sum(passed & ~is_inside))
        return _for_a_tree(signal, chunk, shaped_like(numbers, np.where(np.isnan(found), self.fill, found)))

    def chunks(self, paths: list[str]) -> Iterator[Chunk]:
        """By the signals' names. No entry is left out."""
        request = self.request
        with series.opened(paths, request) as contents:
            item = next(iter(choose(contents, request).values()))
            found = (columns := columns_in(item, request)) and arrangement(columns, request)
            if not isinstance(found, tuple):
                raise ReadError("it holds histograms, which have no entries to convert. Give the file of the events.")
            columns, signals = found
            board = (board := board_column(columns, request)) and columns.require(board)
            cuts = [None if request.cut is None else Expression(request.cut, columns), self._watched(columns)]
            needed = [name for one in signals for name in (*one.expression.branches, one.channel_branch, board)]
            needed += [name for cut in cuts if cut for name in cut.branches]
            for chunk in columns.chunks(filter(None, needed), request.chunk_entries):
                yield {signal.name: self._converted(signal, chunk, board, cuts) for signal in signals}
            self.notes += columns.notes
