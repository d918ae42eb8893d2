"""What a worker does: fit one spectrum, or those of one sensor together."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from ...errors import SiPMError
from ...fitting.joint import fit_joint
from ...fitting.reference.fit import Reference, fit_with_reference
from ...fitting.single import fit
from ...fitting.staircase.fit import fit_from_reader
from ...io.histogram import reading_notes
from ...results.result import FitResult
from ..stored.store import Packed
from .parts import Entry

ELEMENTARY_CHARGE = 1.602176634e-19  # C


class Task(NamedTuple):
    """``position`` is that of the spectrum in its part. ``digest`` changes with all that its result depends on."""

    position: int
    entry: Entry
    digest: str
    conditions: dict[str, Any]
    reference: Reference | None
    pedestal_run: Any


#: Spectra that are fitted together; mostly there is one.
Job = list[Task]


def _alone(task: Task, spectrum: Any, options: Mapping[str, Any]) -> FitResult:
    try:
        if "staircase" in reading_notes(spectrum):
            return fit_from_reader(spectrum, options)
        return fit_with_reference(spectrum, task.reference, **options) if task.reference else fit(spectrum, **options)
    except Exception as error:  # one channel must not stop ten thousand
        message = str(error) if isinstance(error, SiPMError) else f"{type(error).__name__}: {error}"[:500]
        return FitResult(flags=["failed"], message=message, notes=reading_notes(spectrum).get("notes", []))


def _labels(job: Job) -> list[str]:
    entries = [task.entry for task in job]
    choices = (
        [task.conditions["light"] for task in job],
        [entry.channel for entry in entries],
        [PurePath(entry.file).name for entry in entries],
        [f"{entry.file}:{entry.channel}" for entry in entries],
    )
    return next(labels for labels in choices if all(labels) and len(set(labels)) == len(labels))


def _jointly(spectra: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, FitResult]:
    """The results that stand. Spectra whose gain is not that of most others are left out, and stay not valid."""
    usable = {label: spectrum for label, spectrum in spectra.items() if spectrum.values().any()}
    if len(usable) < 2 or options.get("model") == "comb":
        return {}
    try:
        joint = fit_joint(usable, **options)
    except Exception:  # each spectrum's own fit will say what is wrong with it
        return {}
    if 0 < len(joint.disagreeing) < len(usable) - 1:
        others = {label: spectrum for label, spectrum in usable.items() if label not in joint.disagreeing}
        return {label: joint[label] for label in joint.disagreeing} | _jointly(others, options)
    for part in joint.results.values():
        part.notes = [*part.notes, f"Fitted jointly: {', '.join(usable)}."]
    return {label: part for label, part in joint.results.items() if part.valid or joint.disagreeing}


def in_electrons(result: FitResult, unit_charge: float) -> None:
    if "gain" in result.values:
        for found, of in ((result.derived, result.values), (result.derived_errors, result.errors)):
            found["gain_electrons"] = of["gain"] * unit_charge / ELEMENTARY_CHARGE
        result.settle_doubts()


def fit_jobs(
    jobs: Sequence[Job], spectra: Any, options: Mapping[str, Any], unit_charge: float | None
) -> list[tuple[str, Packed]]:
    """Each result with its digest. ``spectra`` has each task's by its position."""
    finished = []
    for job in jobs:
        tasks = dict(zip(_labels(job), job, strict=True)) if len(job) > 1 else {"": job[0]}
        together = {label: spectra[task.position] for label, task in tasks.items()}
        parts = _jointly(together, {**options, "pedestal_run": job[0].pedestal_run}) if job[1:] else {}
        for label, task in tasks.items():
            result = parts.get(label)
            if result is None or (task.reference and "pedestal" in result.doubts and result.valid):
                result = _alone(task, spectra[task.position], {**options, "pedestal_run": task.pedestal_run})
                if len(job) > 1:
                    result.notes = [*result.notes, "This spectrum could not join the others, and was fitted alone."]
            result.file, result.channel, result.conditions = task.entry.file, task.entry.channel, task.conditions
            if unit_charge:
                in_electrons(result, unit_charge)
            finished.append((task.digest, Packed.of(result)))
    return finished
