"""``calibrate``: every channel of one or many files."""

import hashlib
import json
from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import DataError, ParameterError, ReadError
from ..files import check_outputs
from ..fitting.request import Request as FitRequest
from ..gate import Gate
from ..io.memory import as_hist
from ..io.reading import expand, is_paths, runs_of
from ..io.request import Request
from ..knowledge import Knowledge
from ..parameters import Options
from ..results.records import strict
from ..window import as_ranges
from .acceptance.outliers import mark_outliers
from .acceptance.requirement import Requirement
from .conditions.describer import Describer
from .conditions.names import Stated
from .machines.dispatch import Work
from .numbering import number_by_scan
from .stored.collection import Calibration, as_calibration
from .work.jobs import fit_jobs
from .work.journal import Journal
from .work.ledger import Ledger
from .work.pedestal_runs import PedestalRuns

_KNOWLEDGE = tuple(field.name for field in fields(Knowledge))
_FIT_OPTIONS = ("model", "range", "underflow", "response", "trigger", "cells", "signal", *_KNOWLEDGE)


@dataclass(frozen=True)
class Scanning:
    """What :func:`bias_scan` gives as ``joint``: every spectrum needs a bias, from ``runs`` if there is a table."""

    runs: Mapping[str, Stated] | None
    joins_all: bool


def _described(path: str) -> dict[str, Any]:
    status = Path(path).stat() if Path(path).is_file() else None
    return {"path": path, "size": status and status.st_size, "modified_ns": status and status.st_mtime_ns}


def _of_a_staircase(options: Mapping[str, Any], fitting: Mapping[str, Any]) -> dict[str, Any]:
    own = {name: value for name, value in fitting.items() if value and value != "auto"}
    return own | {name: options[name] for name in ("polarity", "photoelectrons") if options.get(name) is not None}


def _split_options(options: Mapping[str, Any], has_pedestal_run: bool) -> tuple[Request, dict[str, Any]]:
    """Checked here, since an impossible option would otherwise fail once for each channel."""
    reading = {field.name for field in fields(Request)}
    if unknown := sorted(set(options) - reading - {*_FIT_OPTIONS, "photoelectrons"}):
        raise ParameterError(f"There is no option '{unknown[0]}'. See those of read_spectra and of fit.")
    fitting = {name: options[name] for name in _FIT_OPTIONS if options.get(name) is not None}
    asked = {name: fitting[name] for name in ("model", "trigger", "signal") if name in fitting}
    if options.get("kind") == "staircase":
        return Request(**{name: options[name] for name in reading & set(options)}), _of_a_staircase(options, fitting)
    if options.get("photoelectrons") is not None:
        raise ParameterError("--photoelectrons sets a staircase's threshold. Give --kind staircase, or leave it out.")
    request = FitRequest(**asked, has_pedestal_run=has_pedestal_run)
    request.check(Knowledge(*(fitting.get(name, {}) for name in _KNOWLEDGE)))
    Options(response=fitting.get("response", "gamma"), cells=fitting.get("cells"))
    if "range" in fitting:
        as_ranges(fitting["range"])
    return Request(**{name: options[name] for name in reading & set(options)}), fitting


def _in_memory(source: Any) -> dict[str, Any]:
    named = source.items() if isinstance(source, Mapping) else enumerate(source)
    return {str(name): as_hist(spectrum) for name, spectrum in named}


def check_unit_charge(unit_charge: float | None) -> None:
    if unit_charge is not None and not 0 < unit_charge < 1e-6:
        raise ParameterError(f"The unit charge is {unit_charge:g}. Give it in coulomb, such as 2.5e-15 for 2.5 fC.")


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
    joint: bool | Scanning = False,
    reference: Calibration | str | Path | None = None,
    unit_charge: float | None = None,
    on_disk: bool = False,
    pedestal_run: Any = None,
    require: str | None = None,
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
            for the spectra and the options that have not changed.
        progress: Show progress bars, on a terminal.
        dedicated: This process does nothing else, so its linear algebra may be held to one thread.
        group: ``group(file, channel)`` tells which channels are alike, such as those at one bias.
            Outliers are sought within each group.
        joint: Fit the spectra of each channel together, such as several light levels and a dark run. Those whose
            names give another bias or temperature stay apart.
        reference: An earlier calibration of these channels. It says which peak is the pedestal where a spectrum does
            not, and gives the cross-talk with which unresolved peaks still yield a gain.
        unit_charge: The charge at the sensor, in C, for one unit of the file. It adds ``gain_electrons``.
        on_disk: Keep the results in a temporary file, and only their numbers in memory. For a large detector.
        pedestal_run: Files or histograms by name, taken with the light off and matched by channel; or one histogram
            for all channels. Each result stores the shape that it used.
        require: A specification, such as ``"gain > 45 && crosstalk < 0.2"``. A channel that fails it is flagged
            ``out_of_spec``; one whose number is doubted, or within its error of the limit, ``spec_undecided``.
        **options: Those of :func:`zfit_sipm.read_spectra` and :func:`zfit_sipm.fit`. ``polarity`` is
            the reader's for waveforms, whose charges come out positive; the fit finds its own.
            With ``kind="staircase"``, those of :func:`zfit_sipm.fit_staircase`.

    Raises:
        ReadError: No input could be read. If only some could not, they are listed in ``refused``.
        DataError: No channel could be fitted.
    """
    request, fitting = _split_options(options, pedestal_run is not None)
    if jobs is not None and (jobs < 1 or client is not None):
        raise ParameterError("Give either a number of jobs from 1, or a Dask scheduler.")
    if request.kind == "staircase" and reference is not None:
        raise ParameterError("A staircase takes no reference. Leave it out, and compare the two afterwards.")
    check_unit_charge(unit_charge)
    requirement = None if require is None else Requirement(require)
    paths = expand(source) if is_paths(source) else []
    reference_file = None if reference is None or isinstance(reference, Calibration) else str(reference)
    dark_files = expand(pedestal_run) if pedestal_run is not None and is_paths(pedestal_run) else []
    check_outputs([(output, "calibration")], [*paths, *dark_files, *filter(None, [reference_file])])
    known = [] if reference is None else as_calibration(reference).briefs
    axis = None if request.axis is None else request.axis.edges
    settings = {"gate": gate and asdict(gate), "merge": merge, **fitting, **vars(request), "axis": axis}
    settings = strict(settings | {"joint": bool(joint), "reference": reference_file, "unit_charge": unit_charge})
    runs = runs_of(paths, merge) if paths else {"": {}}
    darks = None if pedestal_run is None else PedestalRuns(pedestal_run, request, runs, merge)
    if darks:
        settings["pedestal_run"] = dark_files or "in memory"
    scanning = joint if isinstance(joint, Scanning) else Scanning(None, True)
    spectra = None if paths else _in_memory(source)
    describer = Describer(list(runs), scanning.runs, scanning.joins_all, list(spectra or ())) if joint else None
    fit = partial(fit_jobs, options=fitting | {"gate": gate}, unit_charge=unit_charge)

    identity = hashlib.sha256(json.dumps([__version__, settings], sort_keys=True).encode()).hexdigest()
    with Journal(output, identity) as journal:
        describe = describer.with_bias if describer and joint is scanning else describer
        ledger = Ledger(list(runs), journal, describe, group, known, darks)
        work = Work(runs, request, describer, fit, ledger, progress)
        work.run(spectra, jobs, client, dedicated)
        results, groups = ledger.finish()
        refused = [ledger.refused[run] for run in runs if run in ledger.refused]
        if refused and not results:
            raise ReadError("\n".join(refused))
        if all("failed" in brief.flags for brief in results.briefs):
            journal.discard()
            failures = ([brief.file, brief.channel, brief.message] for brief in results.briefs)
            raise DataError(": ".join(filter(None, next(failures, ["No spectrum was given."]))))
        ledger.check_matched()
        if joint is scanning:
            number_by_scan(results, fitting, unit_charge, jobs)
        mark_outliers(results, groups)
        if requirement:  # it is no part of the identity, so that a run may resume with another
            requirement.mark(results, results.briefs)
            settings["require"] = require
        created = datetime.now(UTC).isoformat(timespec="seconds")
        calibration = Calibration(results, settings, list(map(_described, paths)), refused, created=created)
        calibration.resumed = ledger.resumed
        if output is not None:
            calibration.save(output)
        journal.discard()
    if not on_disk:
        calibration.results = list(results)
    return calibration
