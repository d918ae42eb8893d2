"""The spectra of one file or the sum of several, whatever their formats."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import hist
import numpy as np

from ..errors import ReadError
from ..progress import progress_bar
from . import formats
from .choice import choose
from .columns import Columns, Contents, Plane
from .events import POOLED, EventReader
from .histogram import make_hist, reading_notes
from .layout import Signal, find_signals
from .planes import channels_of
from .request import OF_EVENTS, Request
from .tables import read_table

Spectra = dict[str, hist.Hist]


def natural_order(name: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name, flags=re.A))]


def _added(first: hist.Hist, second: hist.Hist, refusal: str) -> hist.Hist:
    edges, others = first.axes[0].edges, second.axes[0].edges
    if len(edges) != len(others) or not np.allclose(edges, others, rtol=0, atol=1e-6 * np.diff(edges).min()):
        raise ReadError(refusal)
    counts, variances = (
        getattr(first, part)(flow=True) + getattr(second, part)(flow=True) for part in ("values", "variances")
    )
    return make_hist(edges, counts, variances, first.axes[0].label, **reading_notes(first))


def histograms_in(contents: Contents, request: Request) -> Spectra:
    request.refuse("histograms", "branch", "kind", *OF_EVENTS)
    loaded = {key: item.load() for key, item in contents.items()}
    if not any(isinstance(one, Plane) for one in loaded.values()):
        request.refuse("histograms of one axis", "channel_axis")
    found: Spectra = {}
    for key, one in loaded.items():
        found |= (
            channels_of(one, key, request.channel_axis) if isinstance(one, Plane) else {} if one is None else {key: one}
        )
    return found


def arrangement(columns: Columns, request: Request) -> Spectra | tuple[Columns, list[Signal]]:
    """The histograms that columns hold, or the signals to read from them. Only the first entries are looked at."""
    request.refuse("a table or a tree", "channel_axis")
    return read_table(columns, request) if columns.title else (columns, find_signals(columns, request))


class Run:
    def __init__(self, request: Request, progress: bool) -> None:
        self.request, self.progress = request, progress
        self._events: EventReader | None = None
        self._histograms: Spectra = {}
        self._names: list[str] = []
        self._title = ""

    def add_file(self, path: str) -> None:
        with formats.opened(path, self.request) as contents:
            chosen = choose(contents, self.request)
            (key, item), *_ = chosen.items()
            if not item.has_columns:
                self._title = self._title or key
                self._add(histograms_in({self._title: item} if item.kind == "spectrum" else chosen, self.request))
                return
            columns = item.load()
            assert isinstance(columns, Columns)
            self.add_columns(columns, Path(path).name)

    def add_columns(self, columns: Columns, label: str = "") -> None:
        if columns.title:  # a table is named after its file, and a sum after the first
            columns.title = self._title = self._title or columns.title
        if self._events and not columns.title:
            found: Any = columns, self._events.signals  # the same window for every file's traces
        else:
            found = arrangement(columns, self.request)
        if isinstance(found, dict):
            self._add(found)
            return
        columns, signals = found
        if self._names:
            raise ReadError("it holds events, but the files before hold histograms. Keep the files apart.")
        self._events = self._events or EventReader(
            signals, self.request, self.request.group_by or _several_boards(columns)
        )
        if {signal.name for signal in signals} != {signal.name for signal in self._events.signals}:
            raise ReadError("it holds other spectra than the files before. Keep the files apart, or give --branch.")
        known = {signal.name: signal.integrator for signal in self._events.signals}
        with progress_bar(f"Reading {label}", columns.entries or 0, self.progress and bool(columns.entries)) as advance:
            self._events.read(columns, [replace(signal, integrator=known[signal.name]) for signal in signals], advance)

    def _add(self, found: Spectra) -> None:
        self.request.refuse("a histogram, which has its bins", "axis")
        if self._events:
            raise ReadError("counts and events cannot be summed. Keep the files apart.")
        if self._names and set(found) != set(self._names):
            raise ReadError("it holds other spectra than the files before. Keep the files apart, or give --key.")
        self._names = list(found)
        for name, spectrum in found.items():
            if self.request.wants(name):
                target = POOLED if self.request.pool else name
                refusal = f"'{name}' is binned otherwise than the spectra before it, so they cannot be summed."
                self._histograms[target] = (
                    _added(self._histograms[target], spectrum, refusal) if target in self._histograms else spectrum
                )

    def spectra(self) -> Spectra:
        events, request = self._events, self.request
        names = list(events.seen) if events else self._names
        request.check_found(names)
        if not (events and any(signal.integrator for signal in events.signals)):
            request.ignore("charges, whose polarity the fit finds", "polarity")
        spectra = self._histograms
        if events:
            spectra = {name: events.tallies.pop(name).to_hist() for name in sorted(events.tallies, key=natural_order)}
        if not spectra:
            raise ReadError("it holds no spectrum" + (" that passes the cut." if request.cut else "."))
        pooled = sum(map(request.wants, names)) * request.pool
        for spectrum in spectra.values():
            more = [*(events.notes if events else ()), *[f"{pooled:,} channels were pooled."] * (pooled > 1)]
            reading_notes(spectrum)["notes"] = list(dict.fromkeys([*reading_notes(spectrum)["notes"], *more]))
        return spectra


def _several_boards(columns: Columns) -> str | None:
    """The column of the boards, where the format knows it and the first entries show several."""
    board = columns.roles.board
    return board if board and np.ptp(columns.preview([board])[board]) else None
