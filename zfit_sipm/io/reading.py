"""``read_spectra``: from files of any supported kind to named histograms."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..errors import ReadError
from .faults import naming
from .formats.root import is_url
from .memory import as_hist, is_frame, read_frame
from .request import OF_EVENTS, Request
from .run import Run, Spectra, natural_order


def is_paths(source: Any) -> bool:
    paths = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def expand(source: Any) -> list[str]:
    """The files that paths, globs and URLs name, each once."""
    paths = []
    for pattern in map(os.fspath, source if isinstance(source, list | tuple) else [source]):
        is_glob = not is_url(pattern) and not Path(pattern).exists() and re.search(r"[*?[]", pattern)
        matches = sorted(glob.glob(pattern, recursive=True), key=natural_order) if is_glob else [pattern]
        if not matches:
            raise ReadError(f"{pattern}: no file matches. Check the path.")
        paths += matches
    if not paths:
        raise ReadError("No file was given.")
    return list(dict.fromkeys(paths))


def read_run(paths: Sequence[str], request: Request, progress: bool = True) -> Spectra:
    """The spectra of these files, summed."""
    run = Run(request, progress)
    for path in paths:
        with naming(path):
            run.add_file(path)
    with naming(paths[0]):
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
    pool: bool = False,
    channel_axis: str | None = None,
    decimal: str | None = None,
) -> Spectra:
    """Read charge spectra from files of any supported format. Every option works for every format.

    Args:
        source: A path, a glob, a URL or a list of them; or one histogram, array or data frame in memory.
        key: The tree, histogram, directory, array or sheet to read. Histograms can be matched with ``*``.
        branch: The branch, column, pattern or formula that gives the charge, or a list of them.
        channel: Keep only these channels, given by number or by name.
        cut: Keep only the entries, or hits, for which this formula is true.
        window: Sum the samples START … STOP-1 of each waveform.
        baseline: Subtract the mean of these samples from each waveform.
        polarity: The sign of a waveform's pulses. By default it is found.
        channel_branch: The branch that gives each hit's channel number.
        group_by: A branch, such as a board number, whose values are kept apart.
        kind: Settles a doubt: ``"counts"`` or ``"events"`` for a table, ``"channels"``,
            ``"waveform"`` or, for the hits of one sensor, ``"events"`` for an array branch.
        axis: A ``hist`` axis for events, instead of the automatic one.
        merge: Sum several files into one run. Otherwise each name starts with ``file:``.
        chunk_entries: Entries to read at a time. It changes only speed and memory.
        progress: Show a progress bar, on a terminal.
        pool: Put all channels, or all hits, in one spectrum.
        channel_axis: ``"x"`` or ``"y"``, the axis of a two-dimensional histogram that numbers the channels.
        decimal: ``"."`` or ``","``, the decimal mark of a text file that can be read with either.

    Returns:
        A histogram for each channel. Its ``metadata`` says what was assumed and left out.

    Raises:
        ReadError: A file is missing, damaged or ambiguous, or an option does not suit it.
    """
    request = Request(
        key,
        branch,
        channel,
        cut,
        window,
        baseline,
        polarity,
        channel_branch,
        group_by,
        kind,
        axis,
        chunk_entries,
        pool,
        channel_axis,
        decimal,
    )
    if not is_paths(source):
        request.refuse("data in memory", "key", "decimal", "channel_axis")
        if is_frame(source):
            return read_frame(source, request)
        request.refuse("one spectrum in memory", "branch", "channel", "kind", *OF_EVENTS)
        request.ignore("charges, whose polarity the fit finds", "polarity")
        return {"spectrum": as_hist(source, axis)}
    paths = expand(source)
    if merge or len(paths) == 1:
        return read_run(paths, request, progress)
    return {f"{path}:{name}": one for path in paths for name, one in read_run([path], request, progress).items()}
