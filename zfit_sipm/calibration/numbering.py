"""A pedestal does not move with the bias, so a first peak that does is a photoelectron. That numbers a scan's runs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..errors import SiPMError
from ..fitting.reference.fit import with_pedestal
from ..fitting.single import fit
from ..fitting.staircase.fit import fit_staircase
from ..fitting.verdict.doubts import unnumbered
from ..results.result import FitResult
from .constants.briefs import Brief
from .machines.workers import local_workers
from .stored.store import StoredResults
from .work.jobs import in_electrons

_STEADY = 0.03  # gains; a real pedestal moves a little with the dark current
_DECIDED = 9.0  # in χ²; against a numbering that also gives one place, times the best's χ²/ndf
_ONE_PLACE = 0.15  # gains, within which every run must put the pedestal
_SHIFTS = np.arange(-3, 7)  # photoelectrons that a run may have taken for its pedestal
_OF_THE_RUN = ("file", "channel", "conditions", "notes", "traces", "integration", "axis_label")


def common_pedestal(briefs: Sequence[Brief]) -> tuple[float, float] | None:
    """With its error, if just one place lies a whole number of gains from every run's pedestal."""
    places, errors, _ = np.array([brief.get("pedestal", doubted=True) for brief in briefs]).T
    gains, gain_errors, _ = np.array([brief.get("gain") for brief in briefs]).T
    steps, trials = briefs[0].polarity * gains, []
    for guess in places[0] - _SHIFTS * steps[0]:
        shifts = np.rint((places - guess) / steps)
        own, variances = places - shifts * steps, errors**2 + (shifts * gain_errors) ** 2 + (_STEADY * gains) ** 2
        place = np.average(own, weights=1 / variances)
        is_one = (np.abs(own - place) < _ONE_PLACE * gains).all()
        trials.append((np.sum((own - place) ** 2 / variances), is_one, place, np.sum(1 / variances) ** -0.5))
    (chi2, is_one, place, error), *others = sorted(trials)
    misfit = max(chi2 / (len(briefs) - 1), 1)
    is_decided = is_one and all(own - chi2 > _DECIDED * (misfit if stands else 1) for own, stands, *_ in others)
    return (float(place), float(error)) if is_decided else None


def _in_its_place(helped: FitResult, alone: FitResult) -> FitResult:
    vars(helped).update({name: getattr(alone, name) for name in _OF_THE_RUN})
    helped.add_flags({"numbered_by_scan"})
    return helped


def _renumbered(work: tuple[int, FitResult, float, float], options: Mapping[str, Any]) -> tuple[int, FitResult]:
    """Failing that, with its numbering doubted."""
    row, alone, place, error = work
    if points := alone.staircase:
        errors = points["errors"] if points["has_errors"] else None
        asked = {"photoelectrons": points["photoelectrons"], "polarity": alone.polarity, "pedestal": place}
        return row, _in_its_place(fit_staircase(points["thresholds"], points["rates"], errors, **asked), alone)
    bins, helped = alone.bins, None
    options = {**options, "gate": alone.gate, "pedestal_run": alone.options.pedestal_run}
    if not alone.slices and bins.variances is None:  # the stored bins have lost the events' order
        with suppress(SiPMError):
            histogram = bins.counts, bins.edges
            helped = with_pedestal(histogram, alone, place, error, alone.polarity, options)
            if not (helped or alone.teeth) and options.get("model", "auto") == "auto":  # no law holds under it
                comb = fit(histogram, **{**options, "model": "comb", "polarity": alone.polarity})
                helped = with_pedestal(histogram, comb, place, error, alone.polarity, options) if comb.valid else None
    if helped is None:
        alone.doubts |= unnumbered(alone.errors)
        alone.notes = [*alone.notes, f"The scan's other runs put the pedestal at {place:.5g}."]
        alone.settle_doubts()
        return row, alone
    return row, _in_its_place(helped, alone)


def number_by_scan(
    results: StoredResults, options: Mapping[str, Any], unit_charge: float | None, jobs: int | None
) -> None:
    """Fit those runs again that doubt their numbering, or contradict the scan's."""
    sensors, wanted = defaultdict(list), list[tuple[int, float, float]]()
    for row, brief in enumerate(results.briefs):
        if brief.get("pedestal", doubted=True)[1] > 0:  # a fixed one is the user's, or the reader's
            sensors[brief.sensor, brief.polarity].append(row)
    for rows in sensors.values():
        briefs = [results.briefs[row] for row in rows]
        if len({dict(brief.conditions)["bias"] for brief in briefs}) > 1 and (common := common_pedestal(briefs)):
            for row, brief in zip(rows, briefs, strict=True):
                is_off = abs(brief.get("pedestal", doubted=True)[0] - common[0]) > brief.get("gain")[0] / 2
                if is_off or dict(brief.doubts).get("pedestal") in ("uncertain_numbering", "first_step_hidden"):
                    wanted.append((row, *common))
    with local_workers(jobs, len(wanted), False) as mapper:
        work = ((row, results[row], place, error) for row, place, error in wanted)
        for row, result in mapper(partial(_renumbered, options=options), work):
            if unit_charge:
                in_electrons(result, unit_charge)
            results[row] = result
