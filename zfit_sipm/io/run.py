"""The spectra of one file or the sum of several, whatever their formats."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import hist
import numpy as np

from ..channel import Channel, tag_of
from ..errors import ReadError
from ..progress import progress_bar
from ..waveforms.windows import Plan
from .columns.base import GRAPH, Columns, Contents, Stack
from .events.reader import POOLED, EventReader
from .faults import is_a_trace
from .formats import series
from .histogram import make_hist, reading_notes
from .meaning import staircases
from .meaning.choice import choose, columns_in, not_read
from .meaning.signals import Signal, find_signals
from .meaning.stacks import channels_of
from .meaning.tables import by_position, read_staircases, read_table
from .request import OF_EVENTS, Request
from .share import Share
from .traces.pulses import Pulses
from .traces.windows import Windows
from .units import unit_of

Spectra = dict[str, hist.Hist]
_Loaders = dict[str, Callable[[], Any]]
_WHOLE = Share()
STACKS = "TH2", "TH3"


def natural_order(name: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name, flags=re.A))]


def _check_units(title: str, first: str) -> None:
    if None not in (units := (unit_of(title), unit_of(first))) and units[0] != units[1]:
        raise ReadError(f"its charges are in {units[0]}, and those before it in {units[1]}. Keep the files apart.")


def _added(first: hist.Hist, second: hist.Hist, refusal: str) -> hist.Hist:
    if "staircase" in reading_notes(first):
        raise ReadError("rates cannot be summed as counts are. Leave out --merge and --pool.")
    _check_units(second.axes[0].label, first.axes[0].label)
    edges, others = first.axes[0].edges, second.axes[0].edges
    if len(edges) != len(others) or not np.allclose(edges, others, rtol=0, atol=1e-6 * np.diff(edges).min()):
        raise ReadError(refusal)
    counts, variances = (
        getattr(first, part)(flow=True) + getattr(second, part)(flow=True) for part in ("values", "variances")
    )
    return make_hist(edges, counts, variances, first.axes[0].label, **reading_notes(first))


def _loaders(contents: Contents, request: Request) -> Iterator[tuple[_Loaders, float]]:
    """In groups, so that only one stack is held. Each says what part of the file has been seen."""
    request.refuse("histograms", "branch", "record_length", *OF_EVENTS)
    if any(item.kind != GRAPH for item in contents.values()):
        request.refuse("histograms", "kind")
    stacks = [key for key, item in contents.items() if item.kind in STACKS]
    if not any(contents[key].kind == "TH2" for key in stacks):
        request.refuse("histograms without exactly two axes", "channel_axis")
    found: _Loaders = {}
    for key, item in contents.items():
        if isinstance(stack := item.kind in STACKS and item.load(), Stack):
            yield found | channels_of(stack, key, request.channel_axis), (stacks.index(key) + 1) / len(stacks)
            found = {}
        else:
            found[key] = item.load
    yield found, 1.0


def histograms_in(contents: Contents, request: Request) -> Spectra:
    loaded = ((name, load()) for group, _ in _loaders(contents, request) for name, load in group.items())
    return {name: spectrum for name, spectrum in loaded if spectrum is not None}


def arrangement(columns: Columns, request: Request) -> Spectra | tuple[Columns, list[Signal]]:
    """The histograms that columns hold, or the signals to read from them. Only the first entries are looked at."""
    request.refuse("a table or a tree", "channel_axis")
    if request.kind == "staircase":
        return read_staircases(columns, request)
    if columns.title:
        return read_table(columns, request)
    if not request.kind and staircases.says_so(columns) and staircases.looks_like_one(columns):
        raise staircases.is_a_staircase()
    if not columns.roles.traces:
        request.refuse("a tree", "record_length")
    return columns, find_signals(columns, request)


def reader_for(
    columns: Columns, signals: list[Signal], request: Request, plan: Plan | None = None, share: Share = _WHOLE
) -> EventReader:
    sample_time = request.sample_time or columns.roles.sample_time
    traces = Pulses(request, sample_time) if request.kind == "pulses" else Windows(request, sample_time, plan)
    return EventReader(signals, request, board_column(columns, request), traces, share)


def plan_of(paths: list[str], request: Request) -> Plan | bool:
    """The window that a source's own traces suggest; failing that, whether it has traces."""
    with series.opened(paths, request) as contents:
        item = next(iter(choose(contents, request).values()))
        if not (columns := columns_in(item, request)):
            return False
        if isinstance(found := arrangement(columns, request), dict):
            return False
        reader = reader_for(*found, request)
        reader.survey(*found)
        plan = reader.traces.plan if isinstance(reader.traces, Windows) else None
        return plan or any(signal.is_traces for signal in found[1])


class Run:
    def __init__(self, request: Request, progress: bool, plan: Plan | None = None, share: Share = _WHOLE) -> None:
        self._share = _WHOLE if request.pool else share
        self.request, self.progress, self._plan = request, progress, plan
        self._events: EventReader | None = None
        self._histograms: Spectra = {}
        self._names: list[str] = []
        self._title = ""
        self._tags: set[str] = set()
        self._notes: list[str] = []
        self._is_table = False

    def add_source(self, name: str, paths: list[str]) -> None:
        with series.opened(paths, self.request) as contents:
            chosen = choose(contents, self.request)
            (key, item), *_ = chosen.items()
            self._tags.add(tag_of(name))
            self._notes += not_read(contents, chosen)
            if columns := columns_in(item, self.request):
                self.add_columns(columns, Path(name).name)
                return
            self._title = self._title or key
            self._add(_loaders({self._title: item} if item.kind == "spectrum" else chosen, self.request))

    def add_columns(self, columns: Columns, label: str = "") -> None:
        if columns.title:  # a table is named after its file, and a sum after the first
            columns.title = self._title = self._title or columns.title
            self.request, self._is_table = by_position(columns, self.request), True
        if self._events and not columns.title:
            found: Any = columns, self._events.signals
        else:
            found = arrangement(columns, self.request)
        if isinstance(found, dict):
            self._add([({name: partial(found.get, name) for name in found}, 1.0)])
            return
        columns, signals = found
        if self._names:
            raise ReadError("it holds events, but the files before hold histograms. Keep the files apart.")
        if not any(signal.is_traces for signal in signals):
            self.request.refuse("charges, which have no samples", "sample_time")
        self._events = self._events or reader_for(columns, signals, self.request, self._plan, self._share)
        if {signal.name for signal in signals} != {signal.name for signal in self._events.signals}:
            raise ReadError("it holds other spectra than the files before. Keep the files apart, or give --branch.")
        for signal, first in zip(signals, self._events.signals, strict=True):
            _check_units(signal.label, first.label)
        with progress_bar(f"Reading {label}", columns.entries or 0, self.progress and bool(columns.entries)) as advance:
            self._events.read(columns, signals, advance)

    def _add(self, groups: Iterable[tuple[_Loaders, float]]) -> None:
        self.request.refuse("a histogram, which has its bins", "axis")
        if self._events:
            raise ReadError("counts and events cannot be summed. Keep the files apart.")
        names, own = list[str](), list[str]()
        for found, seen in groups:
            new = [name for name in found if self.request.wants(name) and self._share.holds(name)]
            names += found
            own += new
            self._share.check(own, seen=seen)
            for name in new:
                self._add_histogram(name, found[name]())
        if self._names and set(names) != set(self._names):
            raise ReadError("it holds other spectra than the files before. Keep the files apart, or give --key.")
        self._names = names

    def _add_histogram(self, name: str, spectrum: hist.Hist | None) -> None:
        if spectrum is not None:
            target = POOLED if self.request.pool else name
            refusal = f"'{name}' is binned otherwise than the spectra before it, so they cannot be summed."
            earlier = self._histograms.get(target)
            self._histograms[target] = spectrum if earlier is None else _added(earlier, spectrum, refusal)

    def ranks(self) -> dict[str, int]:
        """Each channel's place among those of all shares."""
        names = sorted(map(str, self._events.seen), key=natural_order) if self._events else self._names
        return {name: rank for rank, name in enumerate(names)}

    def spectra(self) -> Spectra:
        events, request = self._events, self.request
        names = list[str](events.seen) if events else self._names
        request.check_found(names)
        if not (events and any(signal.is_traces for signal in events.signals)) and request.kind != "staircase":
            request.ignore("charges, whose polarity the fit finds", "polarity")
        spectra = self._histograms
        if events:
            spectra = dict(sorted(events.spectra(), key=lambda item: natural_order(item[0])))
        if not spectra and self._share.count == 1:
            raise ReadError(
                "its spectra are empty after the cut. Check --cut." if request.cut else "it holds no spectrum."
            )
        if self._is_table and spectra and all(reading_notes(one).get("is_trace") for one in spectra.values()):
            raise is_a_trace()
        more = [*(events.notes if events else ()), *self._notes]
        if request.pool and (pooled := sum(map(request.wants, names))) > 1:
            more.append(f"{pooled:,} channels were pooled.")
        for spectrum in spectra.values():
            reading_notes(spectrum)["notes"] = list(dict.fromkeys([*reading_notes(spectrum)["notes"], *more]))
            reading_notes(spectrum).setdefault("entries", round(float(spectrum.values(flow=True).sum())))
            if request.signal:
                reading_notes(spectrum)["signal"] = request.signal
        tag = next(iter(self._tags)) if len(self._tags) == 1 else ""
        return {Channel.of(name).but(tag=tag): spectrum for name, spectrum in spectra.items()}


def board_column(columns: Columns, request: Request) -> str | None:
    """The one that was asked for; or the one that the format knows, if the first entries show several boards."""
    board = columns.roles.board
    return request.group_by or (board if board and np.ptp(columns.preview([board])[board]) else None)
