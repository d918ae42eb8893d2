"""From the quick fit into zfit."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import zfit

from ..knowledge import Knowledge, joint_name
from ..parameters import NEEDS, NOISE_WIDTHS, PLACES
from ..results.result import FitResult
from . import SiPMCharge, SiPMSelfTriggered
from .binned import counts_as_data
from .charge import shared_options

_OBSERVABLE = "charge"
_UNDERFLOW_GAINS = 3.0  # the width that stands in for the infinite bin below the range
_INSIDE = 0.2  # steps from a limit, on which Minuit would see no slope
_SIZE_OF = NEEDS | {"afterpulse_shape": "afterpulse"}


def _limits(result: FitResult, name: str, knowledge_limits: tuple[float, float]) -> tuple[float, float]:
    """Inside the model's domain, and near enough that no step of a minimiser needs a huge grid."""
    value, gain = result.values[name], result.values["gain"]
    sensible = dict.fromkeys(PLACES, (value - gain, value + gain)) | {
        "tail_offset": (-gain, gain),
        "zero_offset": (-gain, gain),
        "gain_sigma": (0, gain),
    }
    sensible |= dict.fromkeys(("gain", *NOISE_WIDTHS, "decay_time", "threshold_width"), (value / 4, value * 4))
    low, high = np.clip(sensible.get(name, (-np.inf, np.inf)), *knowledge_limits)
    return float(low), float(high)


def _parameter(result: FitResult, name: str, full_name: str, knowledge: Knowledge) -> Any:
    value, error = result.values[name], result.errors[name]
    # zfit calls a result invalid if a floating parameter is at its limit, or has no effect.
    switched_off = (
        name not in ("afterpulse", "tail_fraction", "undershoot", *PLACES, "threshold_width")
        and result.values.get(_SIZE_OF.get(name, "")) == 0
    )
    if not error or name in result.at_bound or switched_off:
        return zfit.Parameter(full_name, value, stepsize=error or None, floating=False)
    low, high = _limits(result, name, knowledge.limits(full_name))
    return zfit.Parameter(full_name, value, low, high, stepsize=min(error, (high - low) / 10))


def start_parameters(result: FitResult, label: str) -> dict[str, Any]:
    result.require_model()
    events, suffix, found = result.fitted_window().total, f"_{label}" if label else "", {}
    for name, value in result.values.items():
        low, high = _limits(result, name, result.knowledge.limits(name))
        if step := min(result.errors[name], (high - low) / 10):
            start = np.clip(value, low + _INSIDE * step, high - _INSIDE * step)
            found[name] = zfit.Parameter(name + suffix, start, low, high, stepsize=step)
        else:
            found[name] = zfit.Parameter(name + suffix, value, floating=False)
    step = np.sqrt(events * result.bins.weight)
    return found | {"extended": zfit.Parameter("yield" + suffix, events, 0, 4 * events, stepsize=step)}


def _bins(result: FitResult) -> tuple[np.ndarray, np.ndarray]:
    """Edges and counts. zfit cannot skip a bin, so one that was left out holds the model's expectation."""
    bins, window = result.bins, result.fitted_window()
    edges, counts = bins.edges, np.where(bins.used, bins.counts, result.expected())
    if np.isinf(window.edges[0]):
        side = result.polarity
        far = min(window.edges[1], side * result.values["pedestal"]) - _UNDERFLOW_GAINS * result.values["gain"]
        edges = np.append(side * far, edges[::side])[::side]
        counts = np.append(window.counts[0], counts[::side])[::side]
    return edges, counts


def fitted_pdfs(results: Mapping[str, FitResult], knowledge: Knowledge, shared: Collection[str] = ()) -> dict[str, Any]:
    """An extended PDF for each label. The empty label, of a single fit, leaves names as they are."""
    parameters: dict[str, Any] = {}
    pdfs = {}
    for label, result in results.items():
        result.require_model()
        names = {name: joint_name(name, label, shared) for name in result.values}
        for name, full_name in names.items():
            if full_name not in parameters:
                parameters[full_name] = _parameter(result, name, full_name, knowledge)
        edges, counts = _bins(result)
        events, options = counts.sum(), result.options
        pdfs[label] = (SiPMSelfTriggered if options.self_triggered else SiPMCharge)(
            **{name: parameters[full_name] for name, full_name in names.items()},
            obs=zfit.Space(_OBSERVABLE, edges[0], edges[-1]),
            **shared_options(options),
            extended=zfit.Parameter(
                joint_name("yield", label, ()), events, 0, 4 * events, stepsize=np.sqrt(events * result.bins.weight)
            ),
        )
    return pdfs


def zfit_result(results: Mapping[str, FitResult], pdfs: Mapping[str, Any], knowledge: Knowledge) -> Any:
    models, datasets = [], []
    for label, result in results.items():
        (edges, counts), weight, pdf = _bins(result), result.bins.weight, pdfs[label]
        datasets.append(counts_as_data(edges, counts / weight, _OBSERVABLE))
        effective = pdf.get_yield()
        if weight != 1:
            effective = zfit.ComposedParameter(
                f"effective_{effective.name}", lambda n, w=weight: n / w, params=effective, unpack_params=True
            )
        models.append(pdf.to_binned(datasets[-1].space, extended=effective))
    floating = {parameter.name: parameter for pdf in pdfs.values() for parameter in pdf.get_params()}
    constraints = [
        zfit.constraint.GaussianConstraint(floating[name], mean, sigma=sigma)
        for name, (mean, sigma) in knowledge.constraints.items()
        if name in floating
    ]
    loss = zfit.loss.ExtendedBinnedNLL(models, datasets, constraints=constraints)
    return zfit.minimize.Minuit(gradient="zfit", tol=1e-4).minimize(loss)
