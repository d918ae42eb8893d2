"""What a file holds, and the commands that would fit it."""

import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from ..errors import DataError, ReadError
from .columns.base import Columns, Contents, count
from .faults import Question, naming
from .formats import series
from .histogram import reading_notes
from .meaning import titles
from .meaning.choice import LEAST_ENTRIES, choose, columns_in, without_parts
from .meaning.profile import LEAST_ROWS, Profile
from .meaning.signals import Signal, boards_of, candidates
from .meaning.staircases import falls
from .reading import expand
from .request import Request
from .run import STACKS, Run, Spectra, arrangement, histograms_in, reader_for
from .traces.pulses import Pulses

_MOST_QUESTIONS = 3  # in a row, about one reading
_MOST_ANSWERS = 3
_MOST_FAMILIES = 24
_TRIED_BYTES, _TRIED_ROWS = 2**26, 1_000_000
_NOTHING = "Nothing in it varies as a charge does, so there is no command to fit it."
_LONG_RECORD = 20  # pulse lengths


@dataclass
class Inspection:
    """``objects`` has the name, the type and a description of each thing in the file.

    ``traces`` has what :func:`zfit_sipm.plot.plot_traces` draws, by channel.
    """

    file: str
    objects: list[tuple[str, str, str]] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    traces: dict[str, dict[str, Any]] = field(default_factory=dict)

    def suggest(self, options: Mapping[str, Any]) -> None:
        words = ["zfit-sipm", "fit", f"./{self.file}" if self.file.startswith("-") else self.file]
        for name, value in options.items():
            values = [] if value is True else value if isinstance(value, tuple) else [value]
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
        self.commands.append(shlex.join(words))

    def add_spectrum(self, name: str, kind: str, spectrum: Any) -> None:
        edges = spectrum.axes[0].edges
        if "staircase" in reading_notes(spectrum):
            self.objects += [(name, "staircase", f"{len(edges) - 1:,} thresholds")] if spectrum.values().any() else []
            self.notes += reading_notes(spectrum)["notes"]
            return
        about = (
            f"{spectrum.values().sum():,.0f} events in {len(edges) - 1:,} bins from {edges[0]:.6g} to {edges[-1]:.6g}"
        )
        self.objects.append((name, kind, about))
        self.notes += reading_notes(spectrum)["notes"]


@dataclass
class _Trial(Inspection):
    """While it is made. ``share`` is how much of the file is tried, and ``later`` has options that are still to be."""

    paths: list[str] = field(default_factory=list)
    share: float = 1.0
    has_several: bool = False
    later: list[dict[str, Any]] = field(default_factory=list)


def _can_be_fitted(spectra: Spectra) -> bool:
    counts = [spectrum.values() for spectrum in spectra.values()]
    return any(len(one) > 1 and one.any() and one.min() >= 0 for one in counts)


def _varies(columns: Columns, signal: Signal) -> bool:
    values = signal.expression(columns.preview(signal.expression.branches))
    flat = ak.to_numpy(ak.ravel(values)).astype(float) if count(values) else np.zeros(0)
    profile = Profile(flat)
    return not (profile.is_constant or (len(flat) >= LEAST_ROWS and profile.is_monotonic and not signal.is_traces))


def _try(found: _Trial, options: dict[str, Any], depth: int = 0) -> None:
    """Suggest these options if they give a spectrum, or else each answer to the question that they raise."""
    first = len(found.notes)
    try:
        request = Request(**options)
        with series.opened(found.paths, request) as contents:
            chosen = choose(contents, request)
            if columns := columns_in(next(iter(chosen.values())), request):
                _try_columns(found, columns, options)
            elif _can_be_fitted(histograms_in(chosen, request)):
                found.suggest(options)
    except ReadError as error:
        before, commands = len(found.notes), len(found.commands)
        for answer in error.answers[:_MOST_ANSWERS] if isinstance(error, Question) and depth < _MOST_QUESTIONS else ():
            if not answer.keys() & options.keys() - {"cut"}:
                _try(found, options | dict(answer), depth + 1)
        if not depth or len(found.commands) > commands:  # an answer that leads nowhere needs no word
            found.notes.insert(before, re.sub("^(?!uproot).", lambda letter: letter[0].upper(), str(error)))
    if not depth and "key" in options and found.has_several:
        found.notes[first:] = [f"{options['key']}: {note}" for note in found.notes[first:]]


def _try_columns(found: _Trial, columns: Columns, options: dict[str, Any]) -> None:
    """The command is promised, so the file is read as it would be; of a large one, only the start."""
    request = Request(**options)
    if not isinstance(arranged := arrangement(columns, request), dict):
        if not any(_varies(arranged[0], signal) for signal in arranged[1]):
            return
        if any(signal.is_traces for signal in arranged[1]):
            _describe_traces(found, *arranged, options)
    if found.share < 1 and not isinstance(arranged, dict):
        rows = columns.entries or len(columns.head(columns.numeric[:1], _TRIED_ROWS)[columns.numeric[0]]) / found.share
        columns.rows = columns.rows[0], min(columns.rows[1], columns.rows[0] + int(found.share * rows) + LEAST_ROWS)
        found.notes.append("The file is large, so only its start was tried.")
    (run := Run(request, progress=False)).add_columns(columns)
    spectra = run.spectra()
    for name, spectrum in spectra.items() if isinstance(arranged, dict) else ():
        found.add_spectrum(name, "spectrum", spectrum)
    if columns.title or not _can_be_fitted(spectra):
        found.notes += reading_notes(next(iter(spectra.values())))["notes"]
    if any(reading_notes(spectrum).get("may_be_staircase") for spectrum in spectra.values()):
        found.later.append(options | {"kind": "staircase"})
    if _can_be_fitted(spectra):
        found.suggest(options)


def _describe_traces(found: _Trial, columns: Columns, signals: list[Signal], options: dict[str, Any]) -> None:
    reader = reader_for(columns, signals, Request(**options))
    reader.survey(columns, signals)
    if isinstance(traces := reader.traces, Pulses):
        return
    views = {name: about for name in reader.seen if "traces" in (about := traces.about(name))}
    found.traces |= {name: about["traces"] for name, about in views.items()}
    found.notes += [f"{name}: {note}" for name, about in list(views.items())[:_MOST_ANSWERS] for note in about["notes"]]
    if traces.plan and len(traces.plan.pulse.shape) > _LONG_RECORD * traces.plan.pulse.length:
        found.notes.append("The records are long. If they were taken without light, --kind pulses uses every pulse.")
        found.later.append(options | {"kind": "pulses"})


def _list_columns(found: _Trial, key: str, kind: str, columns: Columns) -> None:
    size = "" if columns.entries is None else f"{columns.entries:,} {'entry' if columns.entries == 1 else 'entries'}"
    found.objects.append((key or columns.title, kind, size))
    for name in columns.names if columns.has_titles else ():
        about = "" if not columns.title else "numbers" if columns.number_kind(name) else "text"
        if columns.number_kind(name) and columns.entries and not columns.title:
            try:
                about = str(ak.type(columns.head([name], 1)[name]).content)
            except ReadError:
                about = "cannot be read"
        found.objects.append((f"  {name}", "column" if columns.title else "branch", about))


def _key_option(contents: Contents, key: str) -> dict[str, Any]:
    return {"key": key or "/"} if len(contents) > 1 or contents[key].kind == "tree" else {}


def _names_a_charge(key: str, columns: Columns) -> bool:
    return any(map(titles.is_charge, [key, *columns.numeric]))


def _suggest_for(found: _Trial, contents: Contents, key: str, columns: Columns) -> None:
    options = _key_option(contents, key)
    boards = (
        [name for name in boards_of(columns) if np.ptp(columns.preview([name])[name])] if columns.entries != 0 else []
    )
    board = {"group_by": boards[0]} if boards and boards[0] != columns.roles.board else {}
    if columns.title:
        _try(found, options | board)
    elif (columns.entries or LEAST_ENTRIES) >= LEAST_ENTRIES or len(contents) == 1:
        families: dict[str, list[str]] = {}
        for name in candidates(columns):
            families.setdefault(re.sub(r"\d+", "*", name), []).append(name)
        for pattern, names in list(families.items())[:_MOST_FAMILIES]:
            branch = (
                {"branch": pattern if len(names) > 1 else names[0]} if "key" in options or len(families) > 1 else {}
            )
            _try(found, options | branch | board)


def _add_histograms(found: _Trial, contents: Contents, keys: list[str]) -> None:
    fittable = []
    for key in keys:
        try:
            spectra = histograms_in({key: contents[key]}, Request())
        except ReadError:
            found.objects.append((key, contents[key].kind, ""))
            _try(found, {"key": key})
            continue
        if contents[key].kind in STACKS:
            found.objects.append((key, contents[key].kind, f"{len(spectra):,} channels"))
        for name, spectrum in spectra.items() if contents[key].kind not in STACKS else ():
            found.add_spectrum(name, contents[key].kind, spectrum)
        if _can_be_fitted(spectra):
            fittable.append(key)
    if fittable:
        found.suggest({} if len(fittable) == len(contents) else {"key": fittable[0]})


def _try_graphs(found: _Trial) -> None:
    request = Request(kind="staircase")
    with suppress(ReadError, DataError), series.opened(found.paths, request) as contents:
        if any(falls(graph.values()) for graph in histograms_in(choose(contents, request), request).values()):
            found.suggest({"kind": "staircase"})


def _listed(found: _Trial, contents: Contents) -> dict[str, Columns]:
    """Describe the items with columns, and return those that can be opened."""
    loaded = {}
    for key, item in contents.items():
        try:
            if isinstance(columns := item.has_columns and item.load(), Columns):
                _list_columns(found, key, item.kind, columns)
                loaded[key] = columns
        except Question:
            _try(found, _key_option(contents, key))
        except ReadError as error:
            if len(contents) == 1:
                raise
            found.notes.append(f"{key}: {error}")
    return loaded


def inspect_file(path: Any) -> Inspection:
    """List a file's contents, with the commands that read it. Of a large file only the start is tried."""
    (name, paths), *others = series.sources(expand(path)).items()
    size = sum(Path(one).stat().st_size if Path(one).is_file() else 100 * _TRIED_BYTES for one in paths)
    found = _Trial(str(path), paths=paths, share=_TRIED_BYTES / max(size, 1))
    if others:
        found.notes.append(f"This describes {name}, the first of {len(others) + 1:,}.")
    with naming(name), series.opened(paths, Request()) as whole:
        contents = {key: item for key, item in without_parts(whole).items() if not item.refusal}
        found.has_several = len(contents) > 1
        loaded = _listed(found, contents)
        if any(item.kind.startswith("TGraph") for item in whole.values()):
            _try_graphs(found)
        # Beside the charges, the other trees and tables hold a run's settings.
        for key in [key for key, columns in loaded.items() if _names_a_charge(key, columns)] or loaded:
            try:
                _suggest_for(found, contents, key, loaded[key])
            except ReadError:  # of a damaged line among the first
                _try(found, _key_option(contents, key))
        _add_histograms(found, contents, [key for key, item in contents.items() if not item.has_columns])
        while found.later:
            _try(found, found.later.pop())
        unread = {key: item for key, item in whole.items() if item.refusal}
        found.objects += [(key, item.kind, "cannot be read") for key, item in unread.items()]
        found.notes += {item.kind: f"'{key}' {item.refusal}." for key, item in reversed(unread.items())}.values()
    if not found.commands:
        found.notes.append("So there is no command to fit it." if found.notes else _NOTHING)
    return Inspection(found.file, found.objects, found.commands, list(dict.fromkeys(found.notes)), found.traces)
