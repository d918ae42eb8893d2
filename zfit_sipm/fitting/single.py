"""``fit``: from one histogram to a result."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import DataError, ParameterError
from ..gate import DEFAULT_GATE, Gate
from ..io.histogram import charges_in_order, reading_notes
from ..io.memory import as_hist, as_pedestal_run
from ..knowledge import Knowledge
from ..model.arrays import quietly
from ..parameters import Options
from ..results.result import FitResult
from ..window import Window, as_ranges
from .again import Earlier, as_earlier, fit_again
from .fitter import Fitter
from .laws.bins import SATURATED
from .peaks.artefacts import mask_spike, undo_comb
from .request import Request
from .staircase.fit import fit_from_reader
from .steps import fit_window
from .verdict import without_peaks
from .verdict.assumptions import assumptions_of
from .verdict.drift import mark_drift
from .verdict.from_reader import add_baseline_rate, add_pulse_times, add_timing, check_zero, gate_of, informed

_LEAST_BINS = 2
_WITHOUT_PEAKS = {"pedestal_only", "few_events", "missing_peak"}


def fit_histogram(
    histogram: Any,
    knowledge: Knowledge,
    options: Options,
    request: Request,
    gate: Gate | None,
    limits: Any,
    earlier: Earlier | None = None,
) -> FitResult:
    if reason := reading_notes(histogram).get("why_empty"):
        raise DataError(reason)
    knowledge, request, limits = informed(histogram, knowledge, request, limits)
    whole, ranges = Window.from_hist(histogram), None if limits is None else as_ranges(limits)
    window = whole if ranges is None else whole.between(ranges.min(), ranges.max())
    if len(window.counts) < _LEAST_BINS:
        raise DataError("All events lie in a single bin. Check the channel, the bins and the range.")
    if options.pedestal_run and "pedestal_sigma" not in knowledge.names:
        knowledge = replace(knowledge, fixed={**knowledge.fixed, "pedestal_sigma": options.pedestal_run.width})
    with quietly():
        window = mask_spike(undo_comb(window))
        has_spike = not window.used.all()
        window = window if ranges is None or len(ranges) == 1 else window.within(ranges)
        fitter = Fitter(window, options, knowledge)
        result = (earlier and fit_again(fitter, earlier, request, gate)) or fit_window(fitter, request, gate)
        if "crosstalk" in knowledge.constraints and "unresolved_peaks" in result.flags:
            without_peaks.accept(result)
        notes, in_order = reading_notes(histogram), charges_in_order(histogram)
        result.knowledge, result.gate, result.notes = knowledge, gate, [*notes.get("notes", []), *result.notes]
        if in_order is not None and not _WITHOUT_PEAKS & set(result.flags):
            result.add_flags(mark_drift(result, in_order))
    result.add_flags({"excluded_bins"} if has_spike else ())
    result.add_flags({"saturated"} if notes.get("saturated", 0) > SATURATED * window.total else ())
    result.add_flags({"not_events"} if notes.get("is_trace") and "pedestal_only" not in result.flags else ())
    result.traces, result.integration = notes.get("traces", {}), notes.get("integration", {})
    result.axis_label = re.sub(r"^(Axis \d|charge)$", "", histogram.axes[0].label)  # hist's stand-ins for no label
    check_zero(result, histogram)
    add_baseline_rate(result, histogram)
    add_pulse_times(result, histogram)
    add_timing(result, histogram)
    result.settle_doubts()
    if result.valid:
        result.assumptions = assumptions_of(result, request.trigger, in_order is not None)
    return result


def checked_options(
    gate: Gate | None, response: str, polarity: int | None, cells: int | None, pedestal_run: Any
) -> Options:
    options = Options(
        DEFAULT_GATE if gate is None else gate, response, polarity=1 if polarity is None else polarity, cells=cells
    )
    if options.has_user_cf:
        raise ParameterError("fit has the Gamma and the Gaussian response. Fit your own with pdf.SiPMCharge.")
    return options if pedestal_run is None else replace(options, pedestal_run=as_pedestal_run(pedestal_run))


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
    signal: str | None = None,
    pedestal_run: Any = None,
    like: FitResult | Earlier | None = None,
) -> FitResult:
    """Fit a charge spectrum by extended binned maximum likelihood. No start values are needed.

    Args:
        histogram: A ``hist.Hist``, any UHI histogram, ``(counts, edges)`` or an array of charges.
        gate: The readout window. Without it, that of the traces that the spectrum was read from; failing that,
            dark counts use ``DEFAULT_GATE`` and the result says so.
        model: ``"auto"`` for the best of all by BIC, ``"paper"`` for the best of M1 to M4, ``"comb"``
            for peaks of free heights, or a name such as ``"M4"`` or ``"M3+clusters+tails"``.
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
        signal: ``"charge"``, or ``"height"`` for pulse heights and peak-seeking windows, whose pedestal has a place
            and a width of its own. By default it is found.
        pedestal_run: A spectrum with the light off, which then stands for the noise and the dark pulses.
        like: An earlier result of this channel. The fit starts from it, and searches in full only if the spectrum has
            changed in kind. That saves time, and leaves the numbers as they would be without.

    Returns:
        The result. Use its gain only if ``result.valid``, and no number that ``result.doubts`` names.

    Raises:
        DataError: The histogram is empty, or does not hold counts.
        ParameterError: An option is impossible.
    """
    if "staircase" in reading_notes(histogram := as_hist(histogram)):
        others = {"gate": gate, "model": model != "auto", "range": range, "start": start, "bounds": bounds}
        others |= {
            "constraints": constraints,
            "trigger": trigger,
            "cells": cells,
            "pedestal_run": pedestal_run is not None,
        }
        return fit_from_reader(histogram, others | {"fixed": fixed, "polarity": polarity, "like": like is not None})
    knowledge = Knowledge(*(dict(given or {}) for given in (fixed, start, bounds, constraints)))  # type: ignore[arg-type]
    request = Request(model, polarity, trigger, signal, range is not None, underflow, False, pedestal_run is not None)
    request.check(knowledge)
    gate = gate_of(histogram, gate)
    options = checked_options(gate, response, polarity, cells, pedestal_run)
    request = replace(request, gate_is_known=gate is not None)
    return fit_histogram(histogram, knowledge, options, request, gate, range, as_earlier(like))
