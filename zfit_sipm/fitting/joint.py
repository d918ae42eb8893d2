"""``fit_joint``: several spectra with shared parameters."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ParameterError
from ..gate import Gate
from ..knowledge import Knowledge, base_name, joint_name
from ..likelihood.goodness import chi2_and_ndf, is_poor, pearson
from ..likelihood.minimiser import minimise
from ..likelihood.terms import Likelihood, Term
from ..likelihood.uncertainty import covariance
from ..parameters import check_names
from ..results.flags import FLAGS, ordered
from ..results.joint import JointResult
from ..results.result import FitResult
from .attempts import STRAYS
from .estimates import estimates, flags_of_estimates
from .models import Model, with_defaults
from .single import fit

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
_OF_THE_SPECTRUM = {"saturated", "excluded_bins", "self_triggered", "uncertain_numbering", "uneven_spacing"}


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
    spectra: Mapping[str, Any], known: Mapping[str, Mapping[str, Any]], shared: Collection[str], **options: Any
) -> tuple[dict[str, FitResult], FitResult]:
    """Each spectrum alone, and the one that knows the gain best. One that cannot stand alone leans on that."""

    def alone(label: str, **held: float) -> FitResult:
        given = {kind: known[kind][label] for kind in known}
        return fit(spectra[label], **options, **given | {"fixed": held | given["fixed"]})

    fits = {label: alone(label) for label in spectra}
    leader = min(fits.values(), key=lambda result: (not result.valid, result.errors["gain"] / result.values["gain"]))
    if "gain" in shared and leader.valid:
        for label, result in fits.items():
            if not result.valid:
                leaning = alone(label, gain=leader.values["gain"])
                fits[label] = replace(leaning, flags=[flag for flag in leaning.flags if flag in _OF_THE_SPECTRUM])
    return fits, leader


def fit_joint(
    histograms: Mapping[str, Any] | Sequence[Any],
    *,
    shared: Iterable[str] = SIPM_PARAMETERS,
    gate: Gate | None = None,
    model: str = "auto",
    range: tuple[float, float] | None = None,
    underflow: bool = False,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    constraints: Mapping[str, tuple[float, float]] | None = None,
    polarity: int | None = None,
    response: str = "gamma",
) -> JointResult:
    """Fit several spectra at once, such as several light levels, or an LED run with its dark run.

    Args:
        histograms: The spectra by label. Those of a list are labelled 0, 1, …
        shared: The parameters that all spectra have in common; by default those of the SiPM itself.
        model: With ``"auto"`` or ``"paper"``, every effect that one of the spectra shows on its own.
        fixed: Here and in ``start``, ``bounds`` and ``constraints``, ``"mean_pe[dark]"`` names one
            spectrum's parameter and ``"mean_pe"`` that of all.

    The other arguments are those of :func:`zfit_sipm.fit`.
    """
    pairs = histograms.items() if isinstance(histograms, Mapping) else enumerate(histograms)
    spectra, shared = {str(label): histogram for label, histogram in pairs}, tuple(shared)
    check_names(shared)
    if not spectra or "" in spectra:
        raise ParameterError("A joint fit needs at least one spectrum, and a label for each.")
    given = {"fixed": fixed, "start": start, "bounds": bounds, "constraints": constraints}
    known = {kind: _by_spectrum(values or {}, list(spectra), shared) for kind, values in given.items()}
    knowledge = Knowledge(
        **{
            kind: {joint_name(name, label, shared): value for label in spectra for name, value in local[label].items()}
            for kind, local in known.items()
        }
    )
    fits, leader = _separate_fits(
        spectra,
        known,
        shared,
        gate=gate,
        model=model,
        range=range,
        underflow=underflow,
        polarity=polarity,
        response=response,
    )

    effects = {
        effect
        for result in fits.values()
        if result.valid or not leader.valid
        for effect in Model.parse(result.model).effects
    }
    terms, models = [], []
    begin: dict[str, float] = {}
    for label, result in fits.items():
        own = Model(frozenset(effects - {"self_triggered"} | {"self_triggered"} & set(result.flags)))
        strays = STRAYS if model == "auto" else 0.0
        terms.append(
            Term(
                result.fitted_window().without_empty_runs(),
                own.parameters,
                own.options(result.options),
                strays,
                label,
                shared,
            )
        )
        models.append(own)
        values = with_defaults(result.values, result.options.gate) | {
            name: value for name, value in leader.values.items() if name in shared
        }
        begin |= {joint_name(name, label, shared): value for name, value in values.items()}
    minimum = minimise(Likelihood(terms, knowledge), begin)

    results, matrix = {}, covariance(minimum)
    for index, (label, alone) in enumerate(fits.items()):
        term = terms[index]
        found = estimates(minimum, matrix, index, gate)
        chi2, bins = pearson(minimum, index)
        ndf = bins - 1 - sum(name not in shared and error > 0 for name, error in found["errors"].items())
        flags = {flag for flag in alone.flags if flag in _OF_THE_SPECTRUM or FLAGS[flag].spoils_gain}
        flags |= flags_of_estimates(found) | ({"poor_fit"} if is_poor(chi2, ndf) else set())
        flags |= set() if minimum.converged else {"not_converged"}
        name = models[index].name
        results[label] = replace(
            alone,
            **found,
            model=name,
            flags=ordered(flags),
            chi2=chi2,
            ndf=ndf,
            bic={name: minimum.bic},
            options=term.options,
            channel=label,
        )
    errors = dict(zip(minimum.values, np.sqrt(np.diag(matrix)).tolist(), strict=True))
    return JointResult(results, minimum.values, errors, matrix, *chi2_and_ndf(minimum), minimum.nll, shared, knowledge)
