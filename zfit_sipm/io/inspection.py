"""What a file holds, and the commands that would fit it."""

import re
import shlex
from dataclasses import dataclass, field
from typing import Any

import awkward as ak

from ..errors import ReadError
from . import rootfile
from .columns import Columns
from .histogram import reading_notes
from .layout import candidates, find_signals, ungrouped_boards
from .reading import read_run
from .request import Request


@dataclass
class Inspection:
    """``objects`` has the name, the type and a description of each thing in the file."""

    file: str
    objects: list[tuple[str, str, str]] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def suggest(self, *options: Any) -> None:
        self.commands.append(shlex.join(["zfit-sipm", "fit", self.file, *map(str, options)]))

    def add_spectrum(self, name: str, kind: str, spectrum: Any) -> None:
        edges = spectrum.axes[0].edges
        about = (
            f"{spectrum.values().sum():,.0f} events in {len(edges) - 1:,} bins from {edges[0]:.6g} to {edges[-1]:.6g}"
        )
        self.objects.append((name, kind, about))
        self.notes += reading_notes(spectrum)["notes"]


def _add_tree(found: Inspection, key: str, tree: Any) -> None:
    columns = Columns(tree)
    found.objects.append((key, "tree", f"{columns.entries:,} {'entry' if columns.entries == 1 else 'entries'}"))
    for name in columns.names:
        readable = columns.number_kind(name) and columns.entries
        found.objects.append((f"  {name}", "branch", str(ak.type(columns.preview(name)).content) if readable else ""))
    if columns.entries < rootfile.LEAST_ENTRIES:
        return
    grouping = [word for board in ungrouped_boards(columns)[:1] for word in ("--group-by", board)]
    families: dict[str, list[str]] = {}
    for name in candidates(columns):
        families.setdefault(re.sub(r"\d+", "*", name), []).append(name)
    for pattern, names in families.items():
        try:
            integrator = find_signals(columns, Request(branch=names[0]))[0].integrator
        except ReadError as error:
            found.notes.append(str(error))
            continue
        window = ["--window", *integrator.window] if integrator else []
        found.suggest("--key", key, "--branch", pattern if len(names) > 1 else names[0], *window, *grouping)


def inspect_file(path: Any) -> Inspection:
    """List a file's contents without reading its trees in full."""
    found = Inspection(str(path))
    with rootfile.naming(found.file):
        if rootfile.is_root(found.file):
            with rootfile.open_root(found.file) as directory:
                _add_root(found, directory)
            return found
    for name, spectrum in read_run([found.file], Request()).items():
        found.add_spectrum(name, "spectrum", spectrum)
    found.suggest()
    return found


def _add_root(found: Inspection, directory: Any) -> None:
    objects = rootfile.contents(directory)
    for key, kind in objects.items():
        if kind == "tree":
            _add_tree(found, key, directory[key])
        elif kind == "TH2":
            found.objects.append((key, kind, f"{len(rootfile.read_histograms(directory, key, kind)):,} channels"))
        else:
            for name, spectrum in rootfile.read_histograms(directory, key, kind).items():
                found.add_spectrum(name, kind, spectrum)
    histograms = [key for key, kind in objects.items() if kind != "tree"]
    if histograms:
        found.suggest(*(["--key", histograms[0]] if len(histograms) < len(objects) else []))
    if not objects:
        found.notes.append("The file holds no histogram and no tree.")
