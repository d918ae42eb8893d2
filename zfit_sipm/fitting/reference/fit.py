"""Helping a fit with an earlier one of the same channel. A spectrum that stands alone is left alone."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...knowledge import Knowledge
from ...model.arrays import quietly
from ...results.result import FitResult
from ...window import Window, as_ranges
from ..again import Earlier
from ..models import USUAL_AFTERPULSE_SHAPE, Model
from ..single import fit
from ..verdict.assumptions import assumptions_of
from ..verdict.without_peaks import lacks_only_peaks
from . import outline

_DRIFT = 0.1  # gains by which a pedestal may have moved, for the numbering
_STEADY = 0.01  # the same, for a fit that leans on its place
_ON_A_PEAK = 0.3  # gains; further from any peak's place, the earlier pedestal says nothing of this run
_WORSE = 25.0  # in χ² over the best χ²/ndf: the spectrum rules the earlier numbering out
_LIMIT = 1.645  # errors in an upper limit
_NUMBERING = "uncertain_numbering"


class Reference(NamedTuple):
    """The value, the error and the upper limit of each number; NaN where it is doubted or absent."""

    numbers: Mapping[str, tuple[float, float, float]]
    polarity: int
    earlier: Earlier | None = None

    def constraint(self, name: str) -> tuple[float, float] | None:
        value, error, limit = self.numbers.get(name, (math.nan,) * 3)
        if math.isfinite(value):
            return value, error
        return (0.0, limit / _LIMIT) if math.isfinite(limit) else None


def with_pedestal(
    histogram: Any, alone: FitResult, place: float, error: float, polarity: int, options: Mapping[str, Any]
) -> FitResult | None:
    """The fit whose pedestal lies near this place, unless the spectrum rules that out."""
    gain, given = alone.values["gain"], dict[str, Any](polarity=polarity)
    shift = round((place - alone.values["pedestal"]) / gain)
    if alone.teeth:  # its peaks stay where they are
        own = alone.values["pedestal"] + shift * gain
        given |= {"model": "comb", "fixed": {"pedestal": own}, "bounds": {}, "constraints": {}}
    else:
        given["constraints"] = {**options.get("constraints", {}), "pedestal": (place, math.hypot(error, _DRIFT * gain))}
    helped = fit(histogram, **{**options, **given})
    has_lost_law = helped.teeth and not alone.teeth
    is_there = helped.valid and not has_lost_law and abs(helped.values["pedestal"] - place) < _ON_A_PEAK * gain
    if not is_there or helped.chi2 - helped.ndf - (alone.chi2 - alone.ndf) > _WORSE * max(alone.reduced_chi2, 1):
        return None
    if alone.teeth:
        helped.errors["pedestal"] = math.hypot(alone.errors["pedestal"], shift * alone.errors["gain"])
        helped.errors["gain"] = max(helped.errors["gain"], alone.errors["gain"])
        np.fill_diagonal(helped.covariance, np.square(list(helped.errors.values())))
    helped.doubts = {name: flag for name, flag in helped.doubts.items() if flag != _NUMBERING}
    helped.flags = [flag for flag in helped.flags if flag != _NUMBERING]
    helped.add_flags({"no_model"} & set(alone.flags))
    helped.assumptions = [text for text in helped.assumptions if "the pedestal would be" not in text]
    helped.settle_doubts()
    return helped


def _renumbered(histogram: Any, alone: FitResult, reference: Reference, options: dict[str, Any]) -> FitResult:
    if not (known := reference.constraint("pedestal")) or "pedestal" in alone.knowledge.names:
        return alone
    place, error = known
    away = (place - alone.values["pedestal"]) / alone.values["gain"]
    if "pedestal" not in alone.doubts and abs(away) < 0.5 and alone.polarity == reference.polarity:
        return alone
    if not (helped := with_pedestal(histogram, alone, place, error, reference.polarity, options)):
        alone.notes = [*alone.notes, f"The reference's pedestal, at {place:.5g}, does not suit this spectrum."]
        return alone
    helped.add_flags({"numbered_by_reference"})
    helped.assumptions.append(f"the reference's numbering; the pedestal has stayed within half a gain of {place:.5g}")
    return helped


def _from_outline(histogram: Any, alone: FitResult, reference: Reference, options: dict[str, Any]) -> FitResult | None:
    names = ("pedestal", "gain", "gain_sigma", "crosstalk", "afterpulse", "mean_dark")
    found = {name: pair for name in names if (pair := reference.constraint(name))}
    if {"pedestal", "crosstalk"} - found.keys() or "mean_pe" not in reference.numbers or options.get("trigger"):
        return None
    if alone.options.pedestal_run:  # the reference's noise and dark pulses would count twice
        return None
    further = ("afterpulse_shape", "afterpulse_recovery", "light_spread", "empty_fraction", "nonlinearity")
    found |= {name: pair for name in (*further, "nonlinearity_pivot") if (pair := reference.constraint(name))}
    known = {name: value for name, (value, _) in found.items()}
    known = {"afterpulse": 0.0, "afterpulse_shape": USUAL_AFTERPULSE_SHAPE, "gain_sigma": 0.05 * known["gain"]} | known
    found["pedestal"] = known["pedestal"], math.hypot(found["pedestal"][1], _STEADY * known["gain"])
    own = alone.knowledge
    sure = {name: pair for name, pair in found.items() if pair[1] > 0 and name not in ("gain", "afterpulse_shape")}
    held = {name: value for name, value in known.items() if name not in (*sure, "gain", "afterpulse")}
    held |= {"afterpulse": known["afterpulse"]} if "afterpulse" in found and "afterpulse" not in sure else {}
    knowledge = Knowledge(held | dict(own.fixed), {}, own.bounds, sure | dict(own.constraints))
    effects = {"recovery": further[1], "jitter": further[2], "empty": further[3], "nonlinear": further[4]}
    model = Model.parse("M4+clusters").plus(*(effect for effect, name in effects.items() if name in known))
    window = Window.from_hist(histogram)
    window = window.within(as_ranges(options["range"])) if "range" in options else window
    with quietly():
        settings = replace(alone.options, polarity=reference.polarity, heights=None)
        result = outline.fit_outline(window, settings, model, known, knowledge, alone.gate)
    if result is None:
        return None
    result.notes, result.traces, result.integration = alone.notes, alone.traces, alone.integration
    result.axis_label = alone.axis_label
    result.settle_doubts()
    result.assumptions += assumptions_of(result, "external", False)[-1:]
    return result


def fit_with_reference(histogram: Any, reference: Reference, **options: Any) -> FitResult:
    """``options`` are those of :func:`fit`."""
    alone = fit(histogram, **options, like=reference.earlier)
    if alone.valid:
        return _renumbered(histogram, alone, reference, options)
    if lacks_only_peaks(alone) and np.count_nonzero(histogram.values()) > len(alone.values):
        return _from_outline(histogram, alone, reference, options) or alone
    return alone
