"""Streaming the entries of any columns into one tally for each channel."""

from collections.abc import Callable, Iterator
from typing import Any

import hist
import numpy as np

from ...channel import Channel
from ...errors import ReadError
from ..binning.tally import Tally
from ..columns.base import ENTRY, Chunk, Columns, count
from ..columns.expressions import Expression
from ..histogram import reading_notes
from ..limits import MAX_CHANNELS, check_limit
from ..meaning.signals import Signal, holds_whole_numbers
from ..request import Request
from ..share import TALLY, Share
from ..traces.pulses import Pulses
from ..traces.windows import MOST_SHOWN, MOST_SURVEYED, Windows, as_rows
from .channels import by_group, channels_in
from .unused import Unused

POOLED = "pooled"
_SURVEYED_VALUES, _MOST_SURVEYED_VALUES = 2_000_000, 16_000_000  # samples of a channel, and of all

_Part = tuple[Channel, Signal, Any]


class _Reading:
    """What is read from one file's columns."""

    def __init__(self, columns: Columns, signals: list[Signal], request: Request, board: str | None) -> None:
        self.signals, self.board = signals, board and columns.require(board)
        self.cut = Expression(request.cut, columns) if request.cut is not None else None
        numbering = [signal.channel_branch for signal in signals if signal.channel_branch]
        for name in dict.fromkeys(numbering):
            if not holds_whole_numbers(columns, name):
                raise ReadError(f"'{name}' does not hold whole numbers, so it cannot number channels. Try --group-by.")
        charges = [name for signal in signals for name in signal.expression.branches]
        self.needed = [*charges, *numbering, *filter(None, [self.board]), *(self.cut.branches if self.cut else ())]
        self._stamp = columns.roles.time_stamp if request.kind == "pulses" else None
        self.needed += [self._stamp[0]] if self._stamp else []
        self.offered = self.passed = 0

    def parts(self, chunk: Chunk) -> Iterator[_Part]:
        """Each channel's charges, or its :class:`Rows` of traces."""
        passed = self.cut.passes(chunk) if self.cut else None
        if passed is not None:
            self.offered, self.passed = self.offered + count(passed), self.passed + int(np.sum(passed))
        for group, part, hits in by_group(chunk, passed, self.board):
            for signal in self.signals:
                values = signal.expression(part)
                if not signal.is_traces:
                    yield from ((name, signal, own) for name, own in channels_in(signal, values, part, hits, group))
                    continue
                rows, numbers = as_rows(values)
                if self._stamp and numbers.ndim == 1:
                    rows = rows._replace(stamps=self._stamp[1] * part[self._stamp[0]])
                for name, index in channels_in(signal, numbers, part, hits, group):
                    yield name, signal, rows if len(index) == len(rows.traces) else rows._replace(chosen=index)


class EventReader:
    """Fills tallies from the same signals in one file after another. ``board`` names the column to group by."""

    def __init__(
        self, signals: list[Signal], request: Request, board: str | None, traces: Windows | Pulses, share: Share
    ) -> None:
        self._share, self._held = share, dict[str, bool]()
        self.signals, self.request, self.traces, self._board = signals, request, traces, board
        self.seen: dict[Channel, bool] = {}
        self.notes: list[str] = []
        self._tallies: dict[Channel, Tally] = {}
        self._members: dict[Channel, dict[Channel, None]] = {}

    def _wanted(self, reading: _Reading, chunk: Chunk) -> list[_Part]:
        return [part for part in reading.parts(chunk) if self._wants(part[0])]

    def _prepare(self, parts: list[_Part]) -> None:
        new: dict[str, np.ndarray] = {
            name: values.whole()[:MOST_SURVEYED]
            for name, signal, values in parts
            if signal.is_traces and not self.traces.knows(name)
        }
        if new := {name: traces for name, traces in new.items() if traces.size}:
            self.traces.prepare(new)

    def survey(self, columns: Columns, signals: list[Signal]) -> None:
        """Look at the first traces. Their number does not depend on the chunks, so neither do the windows."""
        reading = _Reading(columns, signals, self.request, self._board)
        if any(signal.is_traces for signal in signals):
            first = columns.head(reading.needed, 10)
            seen = {name for name, *_ in self._wanted(reading, first)}
            channels = max(len(seen), 8 if any(one.channel_branch for one in signals) else 1)
            width = sum(map(count, first.values())) / max(len(first[reading.needed[0]]), 1)
            budget = min(_SURVEYED_VALUES * channels, _MOST_SURVEYED_VALUES) / max(width, 1)
            entries = int(np.clip(budget, 10, 8 * MOST_SURVEYED))
            self._prepare(self._wanted(reading, columns.head(reading.needed, entries)))

    def _fill(self, parts: list[_Part]) -> None:
        self._prepare(parts)
        for name, signal, values in self._own(parts):
            tally = self._tally(name, signal)
            if not signal.is_traces:
                tally.add(values)
            elif isinstance(self.traces, Pulses):
                self.traces.add(name, values)
            else:
                tally.add(*self.traces.charges(name, values))

    def read(self, columns: Columns, signals: list[Signal], advance: Callable[[int], None]) -> None:
        if not self.seen:
            self.survey(columns, signals)
        reading = _Reading(columns, signals, self.request, self._board)
        unused, chunks = Unused(columns, signals, reading.needed, self.request), 0
        names = [*reading.needed, *unused.watched, ENTRY] if unused.watched else reading.needed
        for chunks, chunk in enumerate(columns.chunks(names, self.request.chunk_entries), 1):
            if unused.watched:
                unused.add(chunk)
            if chunks == 2:  # a long file need not be read to its end for a question
                unused.check(reading.cut, reading.board)
            self._fill(self._wanted(reading, {name: chunk[name] for name in reading.needed}))
            advance(len(chunk[names[0]]))
        self.notes += [*columns.notes, *unused.check(reading.cut, reading.board)]
        if reading.cut:
            self.notes.append(f"The cut kept {reading.passed:,} of {reading.offered:,}.")

    def _own(self, parts: list[_Part]) -> list[_Part]:
        """Those of this share. The others have helped to choose the window, which is thus the same in every share."""
        if new := {name: self._share.holds(name) for name, *_ in parts if name not in self._held}:
            self._held.update(new.items())
            self._share.check([name for name, is_held in self._held.items() if is_held], TALLY)
        return [part for part in parts if self._held[part[0]]]

    def _wants(self, name: Channel) -> bool:
        if name not in self.seen:
            check_limit(len(self.seen) + 1, MAX_CHANNELS, "channels", "Check the branches that number them.")
            self.seen[name] = self.request.wants(name)
        return self.seen[name]

    def _tally(self, channel: Channel, signal: Signal) -> Tally:
        name = channel
        if self.request.pool:
            name = signal.channel() if len(self.signals) == 1 else Channel(POOLED)
        if name not in self._tallies:
            self._tallies[name] = Tally(self.request.axis, is_in_order=not self.request.pool, label=signal.label)
            self._tallies[name].notes = signal.notes
        self._members.setdefault(name, {})[channel] = None
        return self._tallies[name]

    def spectra(self) -> Iterator[tuple[Channel, hist.Hist]]:
        """Each tally is given up as it becomes a histogram."""
        for index, name in enumerate(list(self._tallies)):
            tally, channels = self._tallies.pop(name), list[str](self._members[name])
            if isinstance(self.traces, Pulses):
                signal_notes, (tally, about) = tally.notes, self.traces.counted(channels, index < MOST_SHOWN)
                tally.notes = signal_notes
            else:
                about = self.traces.about(channels[0])
            tally.notes = [*tally.notes, *about.get("notes", ())]
            spectrum = tally.to_hist()
            reading_notes(spectrum).update({key: value for key, value in about.items() if key != "notes" and value})
            yield name, spectrum
