"""``read_spectra``: from files of any supported kind to named histograms."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..channel import Channel
from ..errors import ReadError
from ..waveforms.windows import Plan
from .faults import naming
from .formats.containers.root import is_url
from .formats.series import sources
from .memory import as_hist, is_frame, read_frame
from .request import OF_EVENTS, Request
from .run import Run, Spectra, natural_order, plan_of

Sources = dict[str, list[str]]
_MOST_SURVEYED_RUNS = 6


def is_paths(source: Any) -> bool:
    paths = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def expand(source: Any) -> list[str]:
    """The files that paths, globs, URLs and folders of single traces name, each once."""
    paths = []
    for pattern in map(os.fspath, source if isinstance(source, list | tuple) else [source]):
        is_glob = not is_url(pattern) and not Path(pattern).exists() and re.search(r"[*?[]", pattern)
        matches = sorted(glob.glob(pattern, recursive=True), key=natural_order) if is_glob else [pattern]
        if not is_url(pattern) and Path(pattern).is_dir():
            files = sorted((str(path) for path in Path(pattern).iterdir() if path.is_file()), key=natural_order)
            matches = [path for series in sources(files).values() if len(series) > 1 for path in series] or matches
        if not matches:
            raise ReadError(f"{pattern}: no file matches. Check the path.")
        paths += matches
    if not paths:
        raise ReadError("No file was given.")
    return list(dict.fromkeys(paths))


def runs_of(paths: Sequence[str], merge: bool) -> dict[str, Sources]:
    """By name. Unless they are merged, each file and each series of single traces is a run."""
    found = sources(paths)
    return {"+".join(found): found} if merge else {name: {name: files} for name, files in found.items()}


def _suggested(paths: list[str], request: Request) -> Plan | bool:
    """Or, without a plan, whether other files are worth a look."""
    try:
        with naming(paths[0]):
            return plan_of(paths, request)
    except ReadError:
        return True


def common_plan(runs: dict[str, Sources], request: Request, mapper: Callable[..., Any] = map) -> Plan | None:
    """One window for the traces of several runs, from the one with the clearest pulse."""
    if len(runs) < 2 or request.window or request.kind not in (None, "waveform"):
        return None
    firsts = [next(iter(run.values())) for run in runs.values()]
    tried = [firsts[index] for index in np.unique(np.linspace(0, len(firsts) - 1, _MOST_SURVEYED_RUNS).astype(int))]
    suggest = partial(_suggested, request=request)
    (first,) = mapper(suggest, tried[:1])
    plans = [plan for plan in (first, *(mapper(suggest, tried[1:]) if first else ())) if isinstance(plan, Plan)]
    return max(plans, key=lambda plan: plan.pulse.strength, default=None)


def read_run(sources: Sources, run: Run) -> Spectra:
    """The spectra of these sources, summed."""
    for name, paths in sources.items():
        with naming(name):
            run.add_source(name, paths)
    with naming(next(iter(sources))):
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
    sample_time: float | None = None,
    record_length: int | None = None,
    rows: tuple[int, int] | None = None,
    signal: str | None = None,
) -> Spectra:
    """Read charge spectra from files of any supported format. Every option works for every format.

    Args:
        source: A path, a glob, a URL, a folder of single traces or a list of them;
            or one histogram, array or data frame in memory.
        key: The tree, histogram, directory, array or sheet to read. Histograms can be matched with ``*``.
        branch: The branch, column, pattern or formula that gives the charge, or a list of them.
        channel: Keep only these channels, given by number or by name.
        cut: Keep only the entries, or hits, for which this formula is true.
        window: Sum the samples START … STOP-1 of each waveform. By default it and the baseline are chosen.
        baseline: Subtract the mean of these samples from each waveform.
        polarity: The sign of a waveform's pulses. By default it is found.
        channel_branch: The branch that gives each hit's channel number.
        group_by: A branch, such as a board number, whose values are kept apart.
        kind: Settles a doubt: ``"counts"`` or ``"events"`` for a table, ``"channels"``,
            ``"waveform"`` or, for the hits of one sensor, ``"events"`` for an array branch.
            ``"pulses"`` finds every pulse in records without light, and ``"staircase"`` reads rates against a
            threshold, which :func:`fit` then fits as such.
        axis: A ``hist`` axis for events, instead of the automatic one.
        merge: Sum several files into one run. Otherwise each name starts with ``file:``.
        chunk_entries: Entries to read at a time. It changes only speed and memory.
        progress: Show a progress bar, on a terminal.
        pool: Put all channels, or all hits, in one spectrum.
        channel_axis: ``"x"`` or ``"y"``, the axis of a two-dimensional histogram that numbers the channels.
        decimal: ``"."`` or ``","``, the decimal mark of a text file that can be read with either.
        sample_time: The ns between two samples of a waveform, if the file does not say.
        record_length: The samples in each trace of a file that does not say: WaveDump without headers, or a column.
        rows: Read only the rows or entries FIRST … STOP-1, which count from 0.
        signal: ``"height"`` takes each trace's height instead of its ``"charge"``. The fit is told so.

    Returns:
        A histogram for each :class:`Channel`, which is also its name. Its ``metadata`` says what was assumed and left
        out.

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
        sample_time,
        record_length,
        rows,
        signal,
    )
    if not is_paths(source):
        request.refuse("data in memory", "key", "decimal", "channel_axis", "record_length")
        if is_frame(source):
            return read_frame(source, request)
        request.refuse("one spectrum in memory", "branch", "channel", "kind", *OF_EVENTS)
        request.ignore("charges, whose polarity the fit finds", "polarity")
        return {Channel("spectrum"): as_hist(source, axis)}
    runs = runs_of(expand(source), merge)
    plan = common_plan(runs, request)
    return {
        Channel.of(name).but(run=run) if len(runs) > 1 else name: spectrum
        for run, files in runs.items()
        for name, spectrum in read_run(files, Run(request, progress, plan)).items()
    }
