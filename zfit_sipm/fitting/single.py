"""``fit``: from one histogram to a result."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..comb.artefacts import mask_spike, undo_comb
from ..comb.measure import Comb, find_combs
from ..errors import DataError, ParameterError
from ..gate import DEFAULT_GATE, Gate
from ..io.histogram import charges_in_order, reading_notes
from ..io.memory import as_hist
from ..knowledge import Knowledge
from ..likelihood.goodness import is_poor
from ..likelihood.uncertainty import covariance
from ..model.arrays import quietly
from ..parameters import Options
from ..results.result import FitResult
from ..window import Window, as_ranges
from . import doubts, outline, verdict
from .analysis import Analysis, Request, analyse
from .assumptions import assumptions_of
from .attempts import Fitter
from .drift import mark_drift
from .estimates import result_at
from .from_comb import comb_result
from .from_reader import add_baseline_rate, add_timing, check_zero, gate_of, informed
from .models import check_request
from .readings import hints_at_threshold
from .shape import shape_of

_LEAST_BINS = 2
_SATURATED = 1e-3  # of the events; fewer move nothing


def _physical_result(analysis: Analysis, combs: list[Comb], request: Request, gate: Gate | None) -> FitResult:
    choice, reading = analysis.choice, analysis.reading
    best, shape = choice.best, shape_of(choice.best)
    matrix = covariance(best.minimum) + sum(np.outer(shift, shift) for shift in choice.shifts)
    model, at = request.named or best.model, list(best.values).index("gain")
    gain_error = float(np.sqrt(matrix[at, at]))
    if request.model == "auto":
        matrix = matrix * np.outer(*[doubts.widening(shape, list(best.values))] * 2)
        gain_error = float(np.sqrt(matrix[at, at]))
        matrix[at, at] += doubts.gain_spread(analysis, combs, request.trigger) ** 2 * (gain_error > 0)
        is_cut = analysis.is_cut and not request.by_hand and "self_triggered" not in model.effects
        model = model.plus(*["threshold"] * (is_cut or request.trigger == "threshold"))
    result = result_at(best.minimum, matrix, 0, model, gate, analysis.window)
    result.limits, result.bic = result.limits | choice.limits, choice.bic | {model.name: best.bic}
    result.add_flags(analysis.flags, choice.flags, verdict.judge(analysis, combs, gain_error, request))
    if analysis.is_cut and "self_triggered" not in result.flags and not request.by_hand:
        result.add_flags({"threshold"})
    if reading and analysis.is_cut and reading.hidden and reading.is_falling:
        result.add_flags({"self_triggered"})  # whatever law fits the heights
    is_seen = bool(reading and not reading.hidden and reading.is_tall and reading.opening.kind != "foreign")
    is_seen = is_seen and not (
        request.trigger is None and hints_at_threshold(result.polarity * best.values["pedestal"] / best.values["gain"])
    )
    missed = doubts.from_misfit(shape, is_poor(result.chi2, result.ndf), best.values, best.errors, is_seen)
    result.doubts = missed | result.doubts | doubts.from_rivals(analysis, result.errors, request.trigger)
    return result


def _fitted(fitter: Fitter, combs: list[Comb], request: Request, gate: Gate | None, may_fall_back: bool) -> FitResult:
    knowledge, window = fitter.knowledge, fitter.window
    comb = combs[0] if combs and verdict.is_usable(combs[0]) else None

    def from_comb(comb: Comb) -> FitResult:
        return comb_result(comb, window, request.polarity, request.trigger, knowledge.fixed.get("pedestal"))

    if request.model == "comb":
        if comb:
            return from_comb(comb)
        lone = analyse(fitter, [], replace(request, model="M1", trigger=None))
        result = _physical_result(lone, [], replace(request, model="M1"), gate)
        result.add_flags(verdict.why_no_gain(window, combs))
        return result
    result = _physical_result(analyse(fitter, combs, request), combs, request, gate)
    if comb is None and "crosstalk" in knowledge.constraints and "unresolved_peaks" in result.flags:
        if outline.lacks_only_peaks(result):
            outline.accept(result)
        return result
    if result.valid or comb is None or request.model != "auto" or not may_fall_back:
        return result
    low, high = knowledge.limits("gain")
    if "gain" in knowledge.fixed or not low < comb.gain < high:
        return result  # the comb would overrule the user
    fallback = from_comb(comb)
    fallback.bic = result.bic
    fallback.add_flags({"no_model"}, {"saturated"} & set(result.flags))
    return fallback


def fit_histogram(
    histogram: Any,
    knowledge: Knowledge,
    options: Options,
    request: Request,
    gate: Gate | None,
    limits: Any,
    may_fall_back: bool = True,
) -> FitResult:
    """With ``may_fall_back``, the comb stands in for a physical model that fails."""
    knowledge, request, limits = informed(histogram, knowledge, request, limits)
    whole, ranges = Window.from_hist(histogram), None if limits is None else as_ranges(limits)
    window = whole if ranges is None else whole.between(ranges.min(), ranges.max())
    if len(window.counts) < _LEAST_BINS:
        raise DataError("All events lie in a single bin. Check the channel, the bins and the range.")
    with quietly():
        window = mask_spike(undo_comb(window))
        has_spike = not window.used.all()
        window = window if ranges is None or len(ranges) == 1 else window.within(ranges)
        combs = find_combs(window)
        result = _fitted(Fitter(window, options, knowledge), combs, request, gate, may_fall_back)
        notes, in_order = reading_notes(histogram), charges_in_order(histogram)
        result.knowledge, result.gate, result.notes = knowledge, gate, list(notes.get("notes", []))
        if in_order is not None and combs and (combs[0].is_there or result.valid):
            own = min(combs, key=lambda comb: abs(comb.gain - result.values["gain"])) if result.valid else combs[0]
            result.add_flags(mark_drift(result, own, in_order))
    result.add_flags({"excluded_bins"} if has_spike else ())
    result.add_flags({"saturated"} if notes.get("saturated", 0) > _SATURATED * window.total else ())
    result.traces, result.integration = notes.get("traces", {}), notes.get("integration", {})
    result.axis_label = re.sub(r"^(Axis \d|charge)$", "", histogram.axes[0].label)  # hist's stand-ins for no label
    check_zero(result, histogram)
    add_baseline_rate(result, histogram)
    add_timing(result, histogram)
    result.settle_doubts()
    if result.valid:
        result.assumptions = assumptions_of(result, request.trigger, in_order is not None)
    return result


def checked_options(gate: Gate | None, response: str, polarity: int | None, cells: int | None) -> Options:
    options = Options(
        DEFAULT_GATE if gate is None else gate, response, polarity=1 if polarity is None else polarity, cells=cells
    )
    if options.has_user_cf:
        raise ParameterError("fit has the Gamma and the Gaussian response. Fit your own with pdf.SiPMCharge.")
    return options


def fit(
    histogram: Any,
    *,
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
) -> FitResult:
    """Fit a charge spectrum by extended binned maximum likelihood. No start values are needed.

    Args:
        histogram: A ``hist.Hist``, any UHI histogram, ``(counts, edges)`` or an array of charges.
        gate: The readout window. Without it, that of the traces that the spectrum was read from; failing that,
            dark counts use ``DEFAULT_GATE`` and the result says so.
        model: ``"auto"`` for the best of all by BIC, ``"paper"`` for the best of M1 to M4, ``"comb"``
            for the peaks' spacing alone, or a name such as ``"M4"`` or ``"M3+clusters+tails"``.
        range: Fit only the bins whose centres lie inside ``(low, high)``, or inside any of a list of such pairs.
        underflow: Count the events beyond the range, on the pedestal's side, as one more bin.
        fixed: Values of parameters that do not float.
        start: Start values, for any of the parameters.
        bounds: ``(low, high)`` by parameter; either may be None.
        constraints: ``(mean, sigma)`` of a Gaussian constraint, by parameter.
        polarity: +1 or -1. By default it is found.
        response: ``"gamma"`` or ``"gaussian"``, the charge of one avalanche.
        trigger: ``"external"``, ``"self"`` or ``"threshold"``. By default it is found.
        cells: The sensor's number of microcells, if they are few enough to saturate.

    Returns:
        The result. Use its gain only if ``result.valid``, and no number that ``result.doubts`` names.

    Raises:
        DataError: The histogram is empty, or does not hold counts.
        ParameterError: An option is impossible.
    """
    knowledge = Knowledge(*(dict(given or {}) for given in (fixed, start, bounds, constraints)))  # type: ignore[arg-type]
    check_request(model, knowledge, trigger)
    gate = gate_of(histogram := as_hist(histogram), gate)
    request = Request(model, polarity, trigger, range is not None, underflow, gate is not None)
    return fit_histogram(histogram, knowledge, checked_options(gate, response, polarity, cells), request, gate, range)
