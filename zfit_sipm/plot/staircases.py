"""The figure of a staircase."""

from typing import Any

import numpy as np

from ..results.result import FitResult
from .canvas import colours, plain_text


def draw_staircase(result: FitResult, top: Any, below: Any, log: bool) -> None:
    record, (ink, main, accent) = result.staircase, colours()
    x, rates, errors, expected = (
        np.array(record[name], float) for name in ("thresholds", "rates", "errors", "expected")
    )
    is_used = np.isfinite(expected) if result.valid else np.ones(len(x), bool)
    top.errorbar(x[is_used], rates[is_used], errors[is_used], fmt=".", color=ink, elinewidth=0.5, label="Data")
    if not is_used.all():
        top.plot(x[~is_used], rates[~is_used], "x", color="0.6", ms=4, label="Left out")
    if "curve_rates" in record:
        top.plot(record["curve_thresholds"], record["curve_rates"], color=accent, lw=1.3, label="Fit")
    if result.valid and "threshold_to_set" not in result.doubts:
        label = f"{record['photoelectrons']:g} photoelectrons"
        top.axvline(result.derived["threshold_to_set"], color=main, ls="--", lw=0.9, label=label)
    top.set(ylabel="Rate [Hz]")
    if log and rates.any():
        top.set(yscale="log", ylim=(rates[rates > 0].min() / 2, 2 * rates.max()))
    (top if below is None else below).set_xlabel(plain_text(result.axis_label) or "Threshold")
    if below is not None:
        pulls = (rates - expected) / errors
        below.axhspan(-2, 2, color="0.5", alpha=0.2, lw=0)
        below.plot(x, pulls, ".", color=ink)
        reach = max(4.0, 1.1 * np.nanmax(np.abs(pulls), initial=0))
        below.set(ylabel="Pull", ylim=(-reach, reach))
