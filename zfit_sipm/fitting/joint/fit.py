"""``fit_joint``: several spectra with shared parameters."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import DataError, ParameterError
from ...gate import Gate
from ...io.histogram import charges_in_order, reading_notes
from ...io.memory import as_hist
from ...knowledge import Knowledge, base_name, joint_name
from ...likelihood.goodness import chi2_and_ndf
from ...likelihood.uncertainty import covariance, upper_limit
from ...model.arrays import quietly
from ...parameters import DOMAIN, check_names
from ...results.flags import FLAGS
from ...results.joint import JointResult
from ...results.result import FitResult
from ..misfit import shape_at
from ..request import Request
from ..single import checked_options, fit_histogram
from ..verdict import doubts
from ..verdict.assumptions import assumptions_of
from ..verdict.estimates import from_pedestal_run, result_at
from ..verdict.from_reader import gate_of
from .agreement import Agreement
from .search import JointFit, JointFitter

#: What belongs to the SiPM, and not to the light or the readout.
SIPM_PARAMETERS = (
    "gain",
    "gain_sigma",
    "crosstalk",
    "afterpulse",
    "afterpulse_shape",
    "afterpulse_recovery",
    "mean_dark",
    "decay_time",
)
SHARED = (*SIPM_PARAMETERS, "light_spread")
_OF_THE_SPECTRUM = {
    "saturated",
    "excluded_bins",
    "self_triggered",
    "threshold",
    "clipped",
    "uneven_spacing",
    "unstable",
    "comb_moved",
}
_KEPT_DOUBTS = ("uncertain_numbering", "unstable")


def _by_spectrum(given: Mapping[str, Any], labels: list[str], shared: Collection[str]) -> dict[str, dict[str, Any]]:
    """What applies to each spectrum: a plain name to all of them, and ``name[label]`` to one."""
    local: dict[str, dict[str, Any]] = {label: {} for label in labels}
    for full_name in sorted(given, key=len):
        name = base_name(full_name)
        targets = [label for label in labels if full_name in (name, joint_name(name, label, shared))]
        if not targets:
            raise ParameterError(
                f"'{full_name}' names no parameter. The labels are {', '.join(labels)}; a shared one takes none."
            )
        for label in targets:
            local[label][name] = given[full_name]
    return local


def _separate_fits(
    spectra: Mapping[str, Any],
    known: Mapping[str, Mapping[str, Any]],
    shared: Collection[str],
    request: Request,
    **options: Any,
) -> tuple[dict[str, FitResult], list[FitResult]]:
    """Each spectrum alone, and those that stand alone, the best known gain first. Any other leans on that gain."""

    def alone(label: str, **held: float) -> FitResult:
        given = {kind: known[kind][label] for kind in known}
        knowledge = Knowledge(**given | {"fixed": held | given["fixed"]})
        request.check(knowledge)
        return fit_histogram(spectra[label], knowledge, request=request, **options)

    fits = {label: alone(label) for label in spectra}
    standing = sorted(
        (one for one in fits.values() if one.valid), key=lambda one: one.errors["gain"] / one.values["gain"]
    )
    for label, result in fits.items() if "gain" in shared and standing else ():
        if not result.valid:
            leaning = alone(label, gain=standing[0].values["gain"])
            # Peaks that refuse the others' gain are a reason; a lack of peaks is none.
            kept = {*_OF_THE_SPECTRUM, *_KEPT_DOUBTS, "not_converged"}
            fits[label] = replace(leaning, flags=[flag for flag in leaning.flags if flag in kept])
    return fits, standing


def _parts(
    fit: JointFit,
    matrix: np.ndarray,
    alone: Mapping[str, FitResult],
    shared: Collection[str],
    request: Request,
    least_errors: Any,
) -> tuple[dict[str, FitResult], np.ndarray]:
    """Each spectrum's view of the fit, and the covariance. A doubt on a shared number holds for all."""
    minimum, parts = fit.minimum, {}
    shapes = [shape_at(minimum, index) for index in range(len(alone))]
    factors = np.ones(len(minimum.vector))
    for term, columns, shape in zip(minimum.likelihood.terms, minimum.likelihood.columns, shapes, strict=True):
        if request.model == "auto":
            factors[columns] = np.maximum(factors[columns], doubts.widening(shape, list(term.local_names)))
    matrix, limits = matrix * np.outer(factors, factors), dict[str, float]()
    for size, larger in fit.larger.items():
        theirs = dict(zip(larger.values, np.diag(covariance(larger)), strict=True))
        widened = [theirs[name] + (larger.values[name] - value) ** 2 for name, value in minimum.values.items()]
        least_errors = np.maximum(least_errors, np.sqrt(widened))
        limits |= (
            {size: min(upper_limit(larger.values[size], theirs[size] ** 0.5), DOMAIN[size][1])}
            if size in shared
            else {}
        )
    own_variances = np.diag(matrix)
    matrix = matrix + np.diag(np.maximum(least_errors**2 - own_variances, 0) * (own_variances > 0))
    for index, (label, own) in enumerate(alone.items()):
        part = parts[label] = result_at(minimum, matrix, index, fit.models[label], own.gate, own.fitted_window())
        part.limits |= limits
        part.doubts = doubts.from_misfit(minimum, index, request.is_free, "pedestal" not in own.doubts) | part.doubts
        part.doubts |= {
            name: flag
            for name, flag in own.doubts.items()
            if flag in _KEPT_DOUBTS and (name not in shared or flag == "unstable")
        }
        for rival in fit.rivals:
            rivals = {
                base_name(name): value
                for name, value in rival.minimum.values.items()
                if name == joint_name(base_name(name), label, shared)
            }
            for name, error in part.errors.items():
                if error and name != "gain" and doubts.disagree(name, part.values, rivals, error):
                    part.doubts[name] = "uncertain_light"
        part.add_flags(flag for flag in own.flags if flag in _OF_THE_SPECTRUM or FLAGS[flag].spoils_gain)
        part.add_flags(() if minimum.converged else {"not_converged"})
        part.bic, part.channel = {part.model: minimum.bic}, label
        part.knowledge, part.notes, part.slices, part.table = own.knowledge, own.notes, own.slices, own.table
        part.traces, part.integration, part.axis_label = own.traces, own.integration, own.axis_label
    common = {name: flag for part in parts.values() for name, flag in part.doubts.items() if name in shared}
    if all(own.doubts.get("crosstalk") == "uncertain_numbering" for own in alone.values()):
        common["crosstalk"] = "uncertain_numbering"
    for part in parts.values():
        part.doubts |= common
    return parts, matrix


def fit_joint(
    histograms: Mapping[str, Any] | Sequence[Any],
    *,
    shared: Iterable[str] = SHARED,
    gate: Gate | None = None,
    model: str = "auto",
    range: Any = None,
    underflow: bool = False,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    constraints: Mapping[str, tuple[float, float]] | None = None,
    polarity: int | None = None,
    response: str = "gamma",
    trigger: str | None = None,
    cells: int | None = None,
    signal: str | None = None,
    pedestal_run: Any = None,
) -> JointResult:
    """Fit several spectra at once, such as several light levels, or an LED run with its dark run.

    Args:
        histograms: The spectra by label. Those of a list are labelled 0, 1, …
        shared: The parameters that all spectra have in common; by default those of the SiPM itself, and the
            light source's jitter.
        model: ``"auto"`` chooses on all the spectra together, so that two light levels tell jitter from cross-talk.
            ``"paper"`` takes every effect that one of them shows on its own.
        fixed: Here and in ``start``, ``bounds`` and ``constraints``, ``"mean_pe[dark]"`` names one
            spectrum's parameter and ``"mean_pe"`` that of all.

    The other arguments are those of :func:`zfit_sipm.fit`.
    """
    pairs = histograms.items() if isinstance(histograms, Mapping) else enumerate(histograms)
    spectra, shared = {str(label): as_hist(histogram) for label, histogram in pairs}, tuple(shared)
    if any("staircase" in reading_notes(spectrum) for spectrum in spectra.values()):
        raise DataError("Staircases cannot be fitted jointly. Fit each by itself.")
    check_names(shared)
    if not spectra or "" in spectra:
        raise ParameterError("A joint fit needs at least one spectrum, and a label for each.")
    if model == "comb":
        raise ParameterError("A comb has no parameters to share but the gain. Fit each spectrum with fit.")
    gate = gate_of(next(iter(spectra.values())), gate)
    options = checked_options(gate, response, polarity, cells, pedestal_run)
    if run := options.pedestal_run:
        fixed = {"pedestal_sigma": run.width, **(fixed or {})}
    given = {"fixed": fixed, "start": start, "bounds": bounds, "constraints": constraints}
    known = {kind: _by_spectrum(values or {}, list(spectra), shared) for kind, values in given.items()}
    knowledge = Knowledge(
        **{
            kind: {joint_name(name, label, shared): value for label in spectra for name, value in local[label].items()}
            for kind, local in known.items()
        }
    )
    request = Request(
        model, polarity, trigger, signal, range is not None, underflow, gate is not None, bool(run), needs_law=True
    )
    alone, standing = _separate_fits(spectra, known, shared, request, options=options, gate=gate, limits=range)
    with quietly():
        fitter = JointFitter(alone, standing, shared, knowledge, is_auto=model == "auto")
        fit = fitter.best()
        agreement = Agreement.of(fit.minimum, alone, standing, shared)
        matrix = covariance(fit.minimum)
        if run:
            matrix = matrix + from_pedestal_run(fit.minimum, run, partial(fitter.probe, fit))
        parts, matrix = _parts(fit, matrix, alone, shared, request, agreement.least_errors)
    for label, part in parts.items():
        part.add_flags(agreement.flags)
        part.notes = [*part.notes, *agreement.notes]
        part.settle_doubts()
        if part.valid:
            part.assumptions = assumptions_of(part, trigger, charges_in_order(spectra[label]) is not None)
    minimum = fit.minimum
    errors = dict(zip(minimum.values, np.sqrt(np.diag(matrix)).tolist(), strict=True))
    return JointResult(
        parts,
        minimum.values,
        errors,
        matrix,
        *chi2_and_ndf(minimum),
        minimum.nll,
        shared,
        knowledge,
        agreement.disagreeing,
    )
