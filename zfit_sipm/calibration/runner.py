"""``calibrate``: every channel of one or many files."""

import hashlib
import json
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import DataError, ParameterError, ReadError, SiPMError
from ..files import check_writable
from ..fitting.models import check_request
from ..fitting.single import fit
from ..gate import Gate
from ..io.histogram import reading_notes
from ..io.memory import as_hist
from ..io.reading import Sources, common_plan, expand, is_paths, read_run, runs_of
from ..io.request import Request
from ..io.run import Spectra
from ..knowledge import Knowledge
from ..parameters import Options
from ..progress import progress_bar
from ..results.records import strict
from ..results.result import FitResult
from .collection import Calibration
from .journal import Journal
from .outliers import mark_outliers
from .workers import Mapper, dask_workers, local_workers

_LARGEST_BATCH = 16
_KNOWLEDGE = tuple(field.name for field in fields(Knowledge))
_FIT_OPTIONS = ("model", "range", "underflow", "response", "trigger", "cells", *_KNOWLEDGE)

Task = tuple[str, str, Any]


def _fit_channel(task: Task, options: Mapping[str, Any]) -> FitResult:
    file, channel, spectrum = task
    try:
        result = fit(spectrum, **options)
    except Exception as error:  # one channel must not stop ten thousand
        message = str(error) if isinstance(error, SiPMError) else f"{type(error).__name__}: {error}"[:500]
        result = FitResult(flags=["failed"], message=message, notes=reading_notes(spectrum).get("notes", []))
    result.file, result.channel = file, channel
    return result


def _fit_batch(batch: list[Task], options: Mapping[str, Any]) -> list[FitResult]:
    return [_fit_channel(task, options) for task in batch]


def _read(run: tuple[str, Sources], request: Request, progress: bool, plan: Any) -> tuple[str, Spectra | str]:
    """The run's name, with its spectra or the reason why there are none."""
    try:
        return run[0], read_run(run[1], request, progress, plan)
    except ReadError as error:
        return run[0], str(error)


def _described(path: str) -> dict[str, Any]:
    status = Path(path).stat() if Path(path).is_file() else None
    return {"path": path, "size": status and status.st_size, "modified_ns": status and status.st_mtime_ns}


def _identity(tasks: list[Task], options: Mapping[str, Any]) -> str:
    """From the spectra themselves, so that any change of the input shows, also behind a URL."""
    digest = hashlib.sha256(json.dumps([__version__, options], sort_keys=True).encode())
    for file, channel, spectrum in tasks:
        digest.update(json.dumps([file, channel]).encode())
        digest.update(spectrum.axes[0].edges.tobytes() + spectrum.view(flow=True).tobytes())
    return digest.hexdigest()


def _batches(tasks: list[Task]) -> Iterator[list[Task]]:
    """Takes the tasks out of the list, so that a spectrum's memory is freed once it is fitted."""
    size = min(len(tasks) // 64 + 1, _LARGEST_BATCH)
    while tasks:
        yield tasks[:size]
        del tasks[:size]


def _split_options(options: Mapping[str, Any]) -> tuple[Request, dict[str, Any]]:
    """Checked here, since an impossible option would otherwise fail once for each channel."""
    reading = {field.name for field in fields(Request)}
    if unknown := sorted(set(options) - reading - set(_FIT_OPTIONS)):
        raise ParameterError(f"There is no option '{unknown[0]}'. See those of read_spectra and of fit.")
    fitting = {name: options[name] for name in _FIT_OPTIONS if options.get(name) is not None}
    check_request(
        fitting.get("model", "auto"), Knowledge(*(fitting.get(name, {}) for name in _KNOWLEDGE)), fitting.get("trigger")
    )
    Options(response=fitting.get("response", "gamma"), cells=fitting.get("cells"))
    if "range" in fitting and not fitting["range"][0] < fitting["range"][1]:
        raise ParameterError(f"The range is {tuple(fitting['range'])}. Give the lower limit first.")
    return Request(**{name: options[name] for name in reading & set(options)}), fitting


def _gather(
    source: Any, request: Request, merge: bool, read: Mapper, progress: bool
) -> tuple[list[Task], list[str], list[str]]:
    """The spectra in order, the input files, and the messages of those that were refused."""
    if not is_paths(source):
        spectra = source.items() if isinstance(source, Mapping) else enumerate(source)
        return [("", str(name), as_hist(spectrum)) for name, spectrum in spectra], [], []
    paths = expand(source)
    runs = runs_of(paths, merge)
    plan = common_plan(runs, request, read)
    found = dict(read(partial(_read, request=request, progress=progress, plan=plan), runs.items()))
    tasks: list[Task] = []
    refused = []
    for file in runs:
        if isinstance(spectra := found[file], str):
            refused.append(spectra)
        else:
            tasks += [(file, *item) for item in spectra.items()]
    if not tasks:
        raise ReadError("\n".join(refused))
    return tasks, paths, refused


def calibrate(
    source: Any,
    *,
    gate: Gate | None = None,
    merge: bool = False,
    jobs: int | None = None,
    client: Any = None,
    output: str | Path | None = None,
    progress: bool = True,
    dedicated: bool = False,
    group: Callable[[str, str], Hashable] | None = None,
    **options: Any,
) -> Calibration:
    """Fit every channel. One that fails becomes a flagged row, and outliers are marked.

    Args:
        source: Paths, globs or URLs; or histograms, by name or in a list.
        gate: The readout window.
        merge: Sum the files into one run.
        jobs: Local processes. By default all cores are used once there are enough channels.
        client: A Dask ``Client`` or a scheduler's address; its workers then read and fit.
        output: Where to save the result. An interrupted run resumes from ``output + ".partial"``,
            unless the spectra or the options have changed.
        progress: Show progress bars, on a terminal.
        dedicated: This process does nothing else, so its linear algebra may be held to one thread.
        group: ``group(file, channel)`` tells which channels are alike, such as those at one bias.
            Outliers are sought within each group.
        **options: Those of :func:`zfit_sipm.read_spectra` and :func:`zfit_sipm.fit`. ``polarity`` is
            the reader's for waveforms, whose charges come out positive; the fit finds its own.

    Raises:
        ReadError: No input could be read. If only some could not, they are listed in ``refused``.
        DataError: No channel could be fitted.
    """
    request, fitting = _split_options(options)
    if jobs is not None and (jobs < 1 or client is not None):
        raise ParameterError("Give either a number of jobs from 1, or a Dask scheduler.")
    if output is not None:
        check_writable(output, expand(source) if is_paths(source) else ())
    axis = None if request.axis is None else request.axis.edges
    settings = strict({"gate": gate and asdict(gate), "merge": merge, **fitting, **vars(request), "axis": axis})
    with ExitStack() as stack:
        cluster = None if client is None else stack.enter_context(dask_workers(client))
        tasks, paths, refused = _gather(source, request, merge, cluster or map, progress and cluster is None)
        order = [task[:2] for task in tasks]
        groups = [group(*key) if group else None for key in order]  # it may refuse one, so before the fits
        journal = Journal(output, _identity(tasks, settings))
        done = journal.resume()
        tasks = [task for task in tasks if task[:2] not in done]
        run = cluster or stack.enter_context(local_workers(jobs, len(tasks), dedicated))
        advance = stack.enter_context(progress_bar("Fitting", len(order), progress))
        advance(len(done))
        for results in run(partial(_fit_batch, options=fitting | {"gate": gate}), _batches(tasks)):
            journal.add(results)
            done |= {(result.file, result.channel): result for result in results}
            advance(len(results))

    calibration = Calibration([done[key] for key in order], settings, list(map(_described, paths)), refused)
    if all("failed" in result.flags for result in calibration):
        journal.discard()
        first = next(iter(calibration), FitResult(message="No spectrum was given."))
        raise DataError(": ".join(filter(None, [first.file, first.channel, first.message])))
    mark_outliers(calibration.results, groups)
    if output is not None:
        calibration.save(output)
    journal.discard()
    return calibration
