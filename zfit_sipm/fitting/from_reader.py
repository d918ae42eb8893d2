"""What the reader of traces knows of a spectrum: its gate, or that it holds single pulses and what their times show."""

from dataclasses import replace
from typing import Any

from ..gate import Gate
from ..io.histogram import reading_notes
from ..knowledge import Knowledge
from ..results.result import FitResult
from .analysis import Request
from .doubts import BY_HEIGHTS

Limits = tuple[float, float] | None
_NOT_IN_ONE_PULSE = ("afterpulse", "afterpulse_shape", "afterpulse_recovery", "mean_dark")


def gate_of(histogram: Any, given: Gate | None) -> Gate | None:
    return given or reading_notes(histogram).get("gate")


def informed(
    histogram: Any, knowledge: Knowledge, request: Request, limits: Limits
) -> tuple[Knowledge, Request, Limits]:
    """Found pulses are positive and self-triggered, and are measured from their own baseline."""
    notes = reading_notes(histogram)
    if not (timing := notes.get("timing")):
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
    """Less its baseline, an empty trace has no charge, but for pick-up from the trigger."""
    values, is_free = result.values, result.errors["pedestal"] > 0
    if reading_notes(histogram).get("is_zeroed") and is_free and abs(values["pedestal"]) > values["gain"] / 2:
        doubted = [name for name in ("pedestal", "pedestal_sigma", *BY_HEIGHTS) if result.errors.get(name)]
        result.doubts |= dict.fromkeys(doubted, "uncertain_numbering")


def add_timing(result: FitResult, histogram: Any) -> None:
    """Afterpulses and dark pulses were found apart, so only the times measure them."""
    if not (timing := reading_notes(histogram).get("timing")):
        return
    result.limits = {name: limit for name, limit in result.limits.items() if name not in _NOT_IN_ONE_PULSE}
    result.doubts |= {name: "single_pulses" for name in _NOT_IN_ONE_PULSE if name in result.values}
    result.flags = [flag for flag in result.flags if flag != "assumed_gate"]
    for found, measured in ((result.derived, timing["values"]), (result.derived_errors, timing["errors"])):
        found.pop("dark_count_rate", None)
        found |= measured
    if timing["misses_pulses"]:
        result.doubts |= dict.fromkeys([*timing["values"], "crosstalk"], "missed_pulses")
    result.add_flags({"single_pulses"})
