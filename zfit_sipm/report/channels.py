"""The table of the fits, with their spectra packed for the page to draw."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..calibration import Calibration
from ..calibration.constants.briefs import STAIRCASE_COLUMNS, are_staircases, dark_quantity
from ..calibration.summaries.health import state_of
from ..plot.curves import coarse_view
from ..results import display
from ..results.records import strict
from ..results.result import FitResult
from .sections import Section, chart, series

_COLUMNS = ("gain", "pedestal", "pedestal_sigma", "mean_pe", "crosstalk", "afterpulse")
_BYTES_FOR_SPECTRA = 16e6
_BYTES_PER_BIN = 7  # two 16-bit levels and an 8-bit pull, in base64
_BINS = (150, 500)  # with fewer, the peaks no longer show
_PULL_STEPS = 10


def _curves(result: FitResult, most_bins: int) -> dict[str, Any]:
    """Data and fit as 16-bit logarithms, and pulls in tenths."""
    edges, counts, expected, pulls = coarse_view(result, most_bins)
    widths, top = np.diff(edges), 2 * float(np.nanmax(counts)) / result.bins.weight
    levels = np.log1p(np.nan_to_num([counts, expected]) / result.bins.weight * widths.min() / widths) / np.log1p(top)
    packed = np.rint(np.minimum(levels, 1) * 65535).astype("<u2").tobytes()
    packed += np.rint(np.clip(np.nan_to_num(pulls) * _PULL_STEPS, -127, 127)).astype(np.int8).tobytes()
    found = {"low": edges[0], "high": edges[-1], "top": top, "data": base64.b64encode(packed).decode()}
    found |= {"label": result.axis_label or "Charge", "width": f"{widths.min():.3g}"}
    return found | ({"edges": edges.tolist()} if np.ptp(widths) > 0.01 * widths.min() else {})


def _drifts(result: FitResult) -> list[dict[str, Any]]:
    """Charts of the gain and the pedestal along an unstable run."""
    charts = []
    for name in (name for name in ("gain", "pedestal") if name in result.slices):
        values, errors = result.slices[name], result.slices[f"{name}_error"]
        shares = 100 * (np.arange(len(values)) + 0.5) / len(values)
        charts.append(
            chart("Share of the run [%]", name.capitalize(), [series(shares, values, errors, (shares, values))])
        )
    return charts


def _staircase(result: FitResult) -> list[dict[str, Any]]:
    record = result.staircase
    if not (known := (rates := np.array(record["rates"])) > 0).any():
        return []
    x, errors = np.array(record["thresholds"])[known], np.array(record["errors"])[known] / rates[known] / np.log(10)
    curve = np.array([record.get("curve_thresholds", []), record.get("curve_rates", [])])
    curve = curve[:, curve[1] > rates[known].min() / 2][:, ::2]
    points = series(x, np.log10(rates[known]), np.minimum(errors, 0.5), (curve[0], np.log10(curve[1])))
    return [chart(result.axis_label or "Threshold", "log₁₀ of the rate [Hz]", [points]) | {"high": 320}]


def _row(result: FitResult, label: str, columns: Sequence[str], most_bins: int) -> dict[str, Any]:
    known = result.values | result.derived
    measured = [None if name in result.doubts | result.upper_limits else known.get(name) for name in columns]
    numbers = [
        float(f"{one:.6g}") if result.valid and one is not None else None for one in (*measured, result.reduced_chi2)
    ]
    cells = [*(display.cell(result, name) for name in columns), f"{result.reduced_chi2:.2f}"]
    events = [] if columns == STAIRCASE_COLUMNS else [result.events]
    bias = [result.conditions["bias"]] if result.conditions.get("bias") is not None else []
    doubts = [f"Do not use {name}: {flag}." for name, flag in result.doubts.items() if name in result.values]
    return {
        "label": label + "".join(f" at {volts:g} V" for volts in bias if f"{volts:g}" not in label),
        "state": state_of(result),
        "model": result.model if result.valid else "",
        "flags": display.telling_flags(result),
        "notes": display.messages(result) + (doubts if result.valid else []),
        "numbers": [*events, *numbers],
        "cells": [*(f"{one:,.0f}" for one in events), *(cell if result.valid else "" for cell in cells)],
        "charts": _staircase(result) if most_bins and result.staircase else _drifts(result),
        "curves": _curves(result, most_bins) if most_bins and result.window else None,
    }


def channels_section(calibration: Calibration, title: str) -> Section:
    briefs = calibration.briefs
    labels, columns = (
        display.labels(briefs),
        STAIRCASE_COLUMNS if are_staircases(briefs) else (*_COLUMNS, dark_quantity(briefs)),
    )
    most_bins = int(np.clip(_BYTES_FOR_SPECTRA / _BYTES_PER_BIN / len(briefs), *_BINS))
    by_urgency = sorted(range(len(briefs)), key=lambda row: -state_of(briefs[row]))
    drawn = set(by_urgency[: int(_BYTES_FOR_SPECTRA / _BYTES_PER_BIN / most_bins)])
    rows = (
        strict(_row(one, labels[at], columns, most_bins if at in drawn else 0)) for at, one in enumerate(calibration)
    )
    remarks = [display.LIMITS_REMARK]
    if any(brief.valid and brief.doubts for brief in briefs):
        remarks.append(display.DOUBTS_REMARK)
    if len(drawn) < len(briefs):
        remarks.append(f"Only the {len(drawn):,} most flagged have their spectra here.")
    events = [] if are_staircases(briefs) else ["events"]
    table = {"columns": [*events, *columns, "χ²/ndf"], "pullSteps": _PULL_STEPS}
    return Section(title, "channels.html", {"table": table, "rows": rows}, " ".join(remarks))
