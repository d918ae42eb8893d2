"""What the reader of traces knows of a spectrum: its gate, or that it holds single pulses and what their times show."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from ...gate import Gate
from ...io.histogram import reading_notes
from ...knowledge import Knowledge
from ...results.result import FitResult
from ..prices import NEAR_ZERO
from ..request import Request
from .doubts import LATE, unnumbered

Limits = tuple[float, float] | None
_APART, _MATTERS = 3.0, 0.1  # errors, and share of the value
_FEW_DISTURBED, _MOST_DISTURBED = 25, 0.4  # traces, and their share beyond which the usual baseline is not calm
_CLEARLY = 1.5  # times the least gain; nearer to it, noise decides whether a pulse is seen
_WATCH_ERROR = 0.07  # of the rate, from the pulses at the baseline's ends and from afterpulses
_AREA_ERROR = 0.01  # of a pulse's measured shape, whose faint tail holds as much
_ZERO_ERROR = 0.01  # of a pulse; a trigger prefers noise that adds to it


def gate_of(histogram: Any, given: Gate | None) -> Gate | None:
    return given or reading_notes(histogram).get("gate")


def informed(
    histogram: Any, knowledge: Knowledge, request: Request, limits: Limits
) -> tuple[Knowledge, Request, Limits]:
    """Found pulses are positive and self-triggered, and are measured from their own baseline."""
    notes = reading_notes(histogram)
    if not (timing := notes.get("timing")):
        request = replace(request, signal=request.signal or notes.get("signal"))
        if (
            (usual := notes.get("one_avalanche"))
            and "pedestal" not in knowledge.names
            and request.trigger != "external"
        ):
            knowledge = replace(
                knowledge, constraints={**knowledge.constraints, "pedestal": (0.0, _ZERO_ERROR * usual)}
            )
            request = replace(request, polarity=request.polarity or 1, is_zeroed=True)
        # A window's equivalent gate has no true decay time to fit.
        return knowledge, replace(request, gate_is_known=request.gate_is_known and not notes.get("gate")), limits
    request = replace(request, polarity=request.polarity or 1, trigger=request.trigger or "self")
    if "pedestal" in knowledge.names or request.trigger != "self":
        return knowledge, request, limits
    start = {} if "gain" in knowledge.names else {"gain": timing["gain"]}
    knowledge = replace(knowledge, fixed={**knowledge.fixed, "pedestal": 0.0}, start={**knowledge.start, **start})
    if timing["misses_pulses"]:
        return knowledge, request, limits
    whole = timing["gain"] / 2, float(histogram.axes[0].edges[-1])
    return knowledge, replace(request, by_hand=True, first_peak=timing["gain"]), limits or whole


def check_zero(result: FitResult, histogram: Any) -> None:
    """Less its baseline, an empty trace has no charge, but for pick-up from the trigger. That settles the numbering."""
    values = result.values
    if not (reading_notes(histogram).get("is_zeroed") and result.errors["pedestal"] > 0):
        return
    if abs(values["pedestal"]) > values["gain"] / 2:
        result.doubts |= unnumbered(result.errors)
    elif abs(values["pedestal"]) < NEAR_ZERO * values["gain"]:
        result.doubts = {name: flag for name, flag in result.doubts.items() if flag != "uncertain_numbering"}
        if result.doubts.get("pedestal") == "subtracted_charge":
            del result.doubts["pedestal"]


def _differ(ours: float, theirs: float, error: float) -> bool:
    return abs(ours - theirs) > max(_APART * error, _MATTERS * theirs)


def add_baseline_rate(result: FitResult, histogram: Any) -> None:
    """The pulses in the traces' baselines count the dark pulses better than the valleys, which afterpulses fill too."""
    if not (watch := reading_notes(histogram).get("watch")) or not result.valid:
        return
    single = np.exp(-result.values.get("crosstalk", 0.0))
    seen = np.searchsorted(watch["least_gains"], result.values["gain"] * np.array([1 / _CLEARLY, 1, 2]))
    share = watch["pulses"] / max(watch["traces"], 1)
    if share > _MOST_DISTURBED or seen[0] < seen[1] / 2 or not seen[0]:
        return
    seconds = 1e-9 * watch["sample_time"] * (single * seen[1] + (1 - single) * seen[2])
    rate, is_counted = -np.log1p(-share) / seconds, watch["pulses"] >= _FEW_DISTURBED
    error = rate * np.hypot(max(watch["pulses"], 1) ** -0.5, _WATCH_ERROR)
    most = (1 + 2 * _WATCH_ERROR) * gammaincinv(watch["pulses"] + 1, 0.95) / (watch["traces"] * seconds)
    fitted, spread = (part.get("dark_count_rate", 0.0) for part in (result.derived, result.derived_errors))
    if fitted and (_differ(fitted, rate, np.hypot(spread, error)) if is_counted else fitted > most):
        result.doubts |= {name: "dark_mismatch" for name in LATE if name in result.values}
        result.limits = {name: limit for name, limit in result.limits.items() if name not in LATE}
        result.add_flags({"dark_mismatch"})
    if is_counted:
        result.derived["dark_count_rate"], result.derived_errors["dark_count_rate"] = float(rate), float(error)
    elif not fitted or fitted > most:
        _as_limit(result, "dark_count_rate", float(most))


def _as_limit(result: FitResult, name: str, limit: float) -> None:
    result.limits[name] = limit
    for found in (result.derived, result.derived_errors):
        found.pop(name, None)


def add_pulse_times(result: FitResult, histogram: Any) -> None:
    for name, (value, error) in reading_notes(histogram).get("pulse", {}).items():
        result.derived[name], result.derived_errors[name] = value, error


def _check_crosstalk(result: FitResult, histogram: Any) -> None:
    """A share e^(-θ) of the pulses has one avalanche, whatever the peaks' shapes."""
    counts, x = histogram.values(), histogram.axes[0].centers / result.values["gain"]
    single, total = counts[np.abs(x - 1) < 0.5].sum(), histogram.values(flow=True).sum() - counts[x < 0.5].sum()
    if x[-1] < 1.5 or not single:
        return
    if _differ(result.values["crosstalk"], np.log(total / single), np.sqrt((total - single + 1) / (total * single))):
        result.doubts.setdefault("crosstalk", "poor_fit")
    elif result.doubts.get("crosstalk") == "poor_fit":
        del result.doubts["crosstalk"]


def _less_pile_up(result: FitResult, merged: float) -> None:
    """Pulses that come too close to be told apart pass for cross-talk."""
    for found, errors, name in (
        (result.values, result.errors, "crosstalk"),
        (result.derived, result.derived_errors, "crosstalk_probability"),
    ):
        if name in found:
            errors[name] = float(np.hypot(errors[name], merged))
    if "crosstalk_probability" in result.derived:
        result.derived["crosstalk_probability"] = max(result.derived["crosstalk_probability"] - merged, 0.0)


def add_timing(result: FitResult, histogram: Any) -> None:
    """Afterpulses and dark pulses were found apart, so only the times measure them."""
    if not (timing := reading_notes(histogram).get("timing")):
        return
    result.limits = {name: limit for name, limit in result.limits.items() if name not in LATE} | timing["limits"]
    result.doubts |= {name: "single_pulses" for name in LATE if name in result.values}
    result.flags = [flag for flag in result.flags if flag != "assumed_gate"]
    for found, measured in ((result.derived, timing["values"]), (result.derived_errors, timing["errors"])):
        found.pop("dark_count_rate", None)
        found |= measured
    result.errors["gain"] = float(np.hypot(result.errors["gain"], _AREA_ERROR * result.values["gain"]))
    if "crosstalk" in result.values:
        _check_crosstalk(result, histogram)
        _less_pile_up(result, timing["merged"])
    if not timing["fits"]:
        result.doubts |= dict.fromkeys(timing["values"].keys() - {"recovery_time"}, "irregular_times")
    if timing["is_lit"]:
        result.doubts["crosstalk"] = "flash"
    is_biased = timing["is_biased"] or abs(result.values["gain"] / timing["gain"] - 1) > _MATTERS
    if timing["misses_pulses"] or is_biased:
        result.doubts |= dict.fromkeys([*timing["values"], "crosstalk"], "missed_pulses")
        result.limits.pop("dark_count_rate", None)
    result.add_flags({"single_pulses", "biased_pulses"} if is_biased else {"single_pulses"})
    variances = np.array([result.errors[name] ** 2 for name in result.values])
    np.fill_diagonal(result.covariance, variances)
