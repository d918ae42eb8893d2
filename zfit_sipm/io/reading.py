"""``read_spectra``: from files of any supported kind to named histograms."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import hist
import numpy as np

from ..errors import ReadError
from ..progress import progress_bar
from . import rootfile
from .arrays import is_numpy, read_arrays
from .columns import Columns
from .histogram import make_hist, reading_notes
from .layout import find_signals
from .memory import as_hist
from .request import TREE_OPTIONS, Request
from .tables import Events, interpret
from .tally import Tally
from .text import read_text
from .trees import TreeReader

Spectra = dict[str, hist.Hist]
_EVENTS_PER_CHUNK = 2**22


def natural_order(name: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name, flags=re.A))]


def is_paths(source: Any) -> bool:
    paths = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def expand(source: Any) -> list[str]:
    """The files that paths, globs and URLs name, each once."""
    paths = []
    for pattern in map(os.fspath, source if isinstance(source, list | tuple) else [source]):
        is_glob = not rootfile.is_url(pattern) and not Path(pattern).exists() and re.search(r"[*?[]", pattern)
        matches = sorted(glob.glob(pattern, recursive=True), key=natural_order) if is_glob else [pattern]
        if not matches:
            raise ReadError(f"{pattern}: no file matches. Check the path.")
        paths += matches
    if not paths:
        raise ReadError("No file was given.")
    return list(dict.fromkeys(paths))


def _added(first: hist.Hist, second: hist.Hist, name: str) -> hist.Hist:
    edges, others = first.axes[0].edges, second.axes[0].edges
    if len(edges) != len(others) or not np.allclose(edges, others, rtol=0, atol=1e-6 * np.diff(edges).min()):
        raise ReadError(f"'{name}' is binned otherwise than in the files before. Keep the files apart.")
    counts, variances = (
        getattr(first, part)(flow=True) + getattr(second, part)(flow=True) for part in ("values", "variances")
    )
    return make_hist(edges, counts, variances, first.axes[0].label, **reading_notes(first))


class _Run:
    """The spectra of one file, or the sum of several."""

    def __init__(self, request: Request, progress: bool) -> None:
        self.request, self.progress = request, progress
        self.trees: TreeReader | None = None
        self.tallies: dict[str, Tally] = {}
        self.histograms: Spectra = {}
        self.names: list[str] = []

    def add_file(self, path: str) -> None:
        if rootfile.is_root(path):
            with rootfile.open_root(path) as directory:
                self._add_root(path, directory)
            return
        self.request.refuse("a text or NumPy file", *TREE_OPTIONS)
        if is_numpy(path):
            found = read_arrays(path, self.request)
        else:
            self.request.refuse("a text file", "key")
            found = interpret(read_text(path), Path(path).stem, self.request)
        if self.names and len(self.names) == len(found):  # they are named after their files
            found = dict(zip(self.names, found.values(), strict=True))
        self._add(found)

    def _add_root(self, path: str, directory: Any) -> None:
        objects = rootfile.choose_objects(directory, self.request)
        if "tree" not in objects.values():
            self.request.refuse("histograms", "branch", "kind", *TREE_OPTIONS)
            self._add(
                dict(item for pair in objects.items() for item in rootfile.read_histograms(directory, *pair).items())
            )
            return
        if self.names:
            raise ReadError("it holds a tree, but the files before do not. Keep the files apart.")
        columns = Columns(directory[next(iter(objects))])
        self.trees = self.trees or TreeReader(find_signals(columns, self.request), self.request)
        with progress_bar(f"Reading {Path(path).name}", columns.entries, self.progress) as advance:
            self.trees.read(columns, advance)

    def _add(self, found: dict[str, Any]) -> None:
        if self.trees or (self.names and set(found) != set(self.names)):
            raise ReadError("it holds other spectra than the files before. Keep the files apart, or give --key.")
        self.names = list(found)
        for name, spectrum in found.items():
            if not self.request.wants(name):
                continue
            if name in (self.histograms if isinstance(spectrum, Events) else self.tallies):
                raise ReadError("counts and events cannot be summed. Keep the files apart.")
            if isinstance(spectrum, Events):
                tally = self.tallies.setdefault(name, Tally(self.request.axis))
                tally.notes = spectrum.notes
                for start in range(0, len(spectrum.values), _EVENTS_PER_CHUNK):
                    tally.add(np.asarray(spectrum.values[start : start + _EVENTS_PER_CHUNK]))
            else:
                self.request.refuse("a histogram, which has its bins", "axis")
                self.histograms[name] = (
                    _added(self.histograms[name], spectrum, name) if name in self.histograms else spectrum
                )

    def spectra(self) -> Spectra:
        self.request.check_found(list(self.trees.seen) if self.trees else self.names)
        tallies = self.trees.tallies if self.trees else self.tallies
        spectra = self.histograms | {name: tallies.pop(name).to_hist() for name in sorted(tallies, key=natural_order)}
        if not spectra:
            raise ReadError("it holds no spectrum" + (" that passes the cut." if self.request.cut else "."))
        return spectra


def read_run(paths: Sequence[str], request: Request, progress: bool = True) -> Spectra:
    """The spectra of these files, summed."""
    run = _Run(request, progress)
    for path in paths:
        with rootfile.naming(path):
            run.add_file(path)
    with rootfile.naming(paths[0]):
        return run.spectra()


def read_spectra(
    source: Any,
    *,
    key: str | None = None,
    branch: str | Sequence[str] | None = None,
    channel: int | str | Iterable[int | str] | None = None,
    cut: str | None = None,
    window: tuple[int, int] | None = None,
    baseline: tuple[int, int] | None = None,
    polarity: int | None = None,
    channel_branch: str | None = None,
    group_by: str | None = None,
    kind: str | None = None,
    axis: Any = None,
    merge: bool = False,
    chunk_entries: int | None = None,
    progress: bool = True,
) -> Spectra:
    """Read charge spectra from ROOT, text or NumPy files.

    Args:
        source: A path, a glob, a URL or a list of them; or one histogram or array in memory.
        key: The tree, histogram, directory or array to read. Histograms can be matched with ``*``.
        branch: The branch, column, pattern or formula that gives the charge, or a list of them.
        channel: Keep only these channels, given by number or by name.
        cut: Keep only the entries, or hits, for which this formula is true.
        window: Sum the samples START … STOP-1 of each waveform.
        baseline: Subtract the mean of these samples from each waveform.
        polarity: The sign of a waveform's pulses. By default it is found.
        channel_branch: The branch that gives each hit's channel number.
        group_by: A branch, such as a board number, whose values are kept apart.
        kind: Settles a doubt: ``"counts"`` or ``"events"`` for a table, ``"channels"`` or
            ``"waveform"`` for an array branch.
        axis: A ``hist`` axis for events, instead of the automatic one.
        merge: Sum several files into one run. Otherwise each name starts with ``file:``.
        chunk_entries: Entries to read at a time. It changes only speed and memory.
        progress: Show a progress bar, on a terminal.

    Returns:
        A histogram for each channel. Its ``metadata`` says what was assumed and left out.

    Raises:
        ReadError: A file is missing, damaged or ambiguous, or an option does not suit it.
    """
    request = Request(
        key, branch, channel, cut, window, baseline, polarity, channel_branch, group_by, kind, axis, chunk_entries
    )
    if not is_paths(source):
        request.refuse("data in memory", "key", "branch", "channel", "kind", *TREE_OPTIONS)
        return {"spectrum": as_hist(source, axis)}
    paths = expand(source)
    if merge or len(paths) == 1:
        return read_run(paths, request, progress)
    return {f"{path}:{name}": one for path in paths for name, one in read_run([path], request, progress).items()}
