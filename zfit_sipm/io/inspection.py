"""What a file holds, and the commands that would fit it."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import awkward as ak
import numpy as np

from ..errors import ReadError
from . import formats
from .columns.base import Columns, Contents, Item, count
from .faults import Question, naming
from .formats import series
from .histogram import reading_notes
from .meaning import titles
from .meaning.choice import LEAST_ENTRIES, without_parts
from .meaning.profile import LEAST_ROWS, Profile
from .meaning.signals import Signal, boards_of, candidates
from .reading import expand
from .request import Request
from .run import Spectra, arrangement, histograms_in, reader_for
from .traces.pulses import Pulses

_MOST_QUESTIONS = 3  # in a row, about one reading
_MOST_ANSWERS = 3
_MOST_FAMILIES = 24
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
        about = (
            f"{spectrum.values().sum():,.0f} events in {len(edges) - 1:,} bins from {edges[0]:.6g} to {edges[-1]:.6g}"
        )
        self.objects.append((name, kind, about))
        self.notes += reading_notes(spectrum)["notes"]


def _can_be_fitted(spectra: Spectra) -> bool:
    counts = [spectrum.values() for spectrum in spectra.values()]
    return any(len(one) > 1 and one.any() and one.min() >= 0 for one in counts)


def _varies(columns: Columns, signal: Signal) -> bool:
    values = signal.expression(columns.preview(signal.expression.branches))
    flat = ak.to_numpy(ak.ravel(values)).astype(float) if count(values) else np.zeros(0)
    profile = Profile(flat)
    return not (profile.is_constant or (len(flat) >= LEAST_ROWS and profile.is_monotonic and not signal.is_traces))


def _try(found: Inspection, contents: Contents, key: str, options: dict[str, Any], depth: int = 0) -> None:
    """Suggest these options if they give a spectrum, or else each answer to the question that they raise."""
    try:
        if "decimal" in options:
            with formats.opened(found.file, Request(**options)) as again:
                _try_columns(found, again[key].load(), options)
        elif contents[key].has_columns:
            _try_columns(found, contents[key].load(), options)
        elif _can_be_fitted(histograms_in({key: contents[key]}, Request(**options))):
            found.suggest(options)
    except ReadError as error:
        found.notes.append(re.sub("^(?!uproot).", lambda first: first[0].upper(), str(error)))
        for answer in error.answers[:_MOST_ANSWERS] if isinstance(error, Question) and depth < _MOST_QUESTIONS else ():
            _try(found, contents, key, options | dict(answer), depth + 1)


def _try_columns(found: Inspection, columns: Any, options: dict[str, Any]) -> None:
    arranged = arrangement(columns, Request(**options))
    if isinstance(arranged, dict):
        for name, spectrum in arranged.items():
            found.add_spectrum(name, "spectrum", spectrum)
        if _can_be_fitted(arranged):
            found.suggest(options)
        return
    columns, signals = arranged
    if not any(_varies(columns, signal) for signal in signals):
        return
    found.notes += signals[0].notes * bool(columns.title)
    boards = [name for name in boards_of(columns) if np.ptp(columns.preview([name])[name])]
    options = options | ({"group_by": boards[0]} if boards and boards[0] != columns.roles.board else {})
    reader = reader_for(columns, signals, Request(**options))
    reader.survey(columns, signals)
    if isinstance(traces := reader.traces, Pulses):
        if any(channel.finder for channel in traces.channels.values()):
            found.suggest(options)
        return
    found.suggest(options)
    views = {name: about for name in reader.seen if "traces" in (about := traces.about(name))}
    found.traces |= {name: about["traces"] for name, about in views.items()}
    found.notes += [f"{name}: {note}" for name, about in list(views.items())[:_MOST_ANSWERS] for note in about["notes"]]
    if traces.plan and len(traces.plan.pulse.shape) > _LONG_RECORD * traces.plan.pulse.length:
        found.notes.append("The records are long. If they were taken without light, --kind pulses uses every pulse.")
        found.suggest(options | {"kind": "pulses"})


def _list_columns(found: Inspection, key: str, kind: str, columns: Columns) -> None:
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


def _suggest_for(found: Inspection, contents: Contents, key: str, columns: Columns) -> None:
    options = _key_option(contents, key)
    if columns.title:
        _try(found, contents, key, options)
    elif (columns.entries or LEAST_ENTRIES) >= LEAST_ENTRIES or len(contents) == 1:
        families: dict[str, list[str]] = {}
        for name in candidates(columns):
            families.setdefault(re.sub(r"\d+", "*", name), []).append(name)
        loaded = {key: Item(contents[key].kind, lambda: columns)}
        for pattern, names in list(families.items())[:_MOST_FAMILIES]:
            branch = (
                {"branch": pattern if len(names) > 1 else names[0]} if "key" in options or len(families) > 1 else {}
            )
            _try(found, loaded, key, options | branch)


def _add_histograms(found: Inspection, contents: Contents, keys: list[str]) -> None:
    fittable = []
    for key in keys:
        try:
            spectra = histograms_in({key: contents[key]}, Request())
        except ReadError:
            found.objects.append((key, contents[key].kind, ""))
            _try(found, contents, key, {"key": key})
            continue
        if contents[key].kind == "TH2":
            found.objects.append((key, "TH2", f"{len(spectra):,} channels"))
        for name, spectrum in spectra.items() if contents[key].kind != "TH2" else ():
            found.add_spectrum(name, contents[key].kind, spectrum)
        fittable += [key] * _can_be_fitted(spectra)
    if fittable:
        found.suggest({} if len(fittable) == len(contents) else {"key": fittable[0]})


def _listed(found: Inspection, contents: Contents) -> dict[str, Columns]:
    """Describe the items with columns, and return those that can be opened."""
    loaded = {}
    for key, item in contents.items():
        try:
            if isinstance(columns := item.has_columns and item.load(), Columns):
                _list_columns(found, key, item.kind, columns)
                loaded[key] = columns
        except Question:
            _try(found, contents, key, _key_option(contents, key))
        except ReadError as error:
            if len(contents) == 1:
                raise
            found.notes.append(f"{key}: {error}")
    return loaded


def inspect_file(path: Any) -> Inspection:
    """List a file's contents without reading its events in full."""
    found, (name, paths), *others = Inspection(str(path)), *series.sources(expand(path)).items()
    found.notes += [f"This describes {name}, the first of {len(others) + 1:,}."] * bool(others)
    with naming(name), series.opened(paths, Request()) as contents:
        contents = without_parts(contents)
        loaded = _listed(found, contents)
        # Beside the charges, the other trees and tables hold a run's settings.
        for key in [key for key, columns in loaded.items() if _names_a_charge(key, columns)] or loaded:
            _suggest_for(found, contents, key, loaded[key])
        _add_histograms(found, contents, [key for key, item in contents.items() if not item.has_columns])
    found.notes = list(dict.fromkeys(found.notes))
    return found
