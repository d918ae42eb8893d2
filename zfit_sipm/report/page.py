"""Filling the report's template."""

import base64
import io
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np

from .. import plot
from ..calibration import BiasScan, Calibration
from ..files import atomic_path
from ..plot.curves import coarse_view
from ..results import display
from ..results.flags import FLAGS
from ..results.records import strict
from ..results.result import FitResult

_COLUMNS = ("gain", "pedestal", "pedestal_sigma", "mean_pe", "crosstalk", "afterpulse", "mean_dark")
_BYTES_FOR_SPECTRA = 16e6
_BYTES_PER_BIN = 7  # two 16-bit levels and an 8-bit pull, in base64
_PULL_STEPS = 10


def _image(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    plt.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _curves(result: FitResult, most_bins: int) -> dict[str, Any] | None:
    """Data and fit as 16-bit logarithms, and pulls in tenths. The page draws them on demand."""
    if result.window is None:
        return None
    edges, counts, expected, pulls = coarse_view(result, most_bins)
    widths, top = np.diff(edges), float(np.nanmax(counts)) / result.bins.weight
    levels = np.log1p(np.nan_to_num([counts, expected]) / result.bins.weight * widths.min() / widths) / np.log1p(
        2 * top
    )
    packed = np.rint(np.minimum(levels, 1) * 65535).astype("<u2").tobytes()
    packed += np.rint(np.clip(np.nan_to_num(pulls) * _PULL_STEPS, -127, 127)).astype(np.int8).tobytes()
    uneven = {"edges": edges.tolist()} if np.ptp(widths) > 0.01 * widths.min() else {}
    return {"low": edges[0], "high": edges[-1], "top": 2 * top, "data": base64.b64encode(packed).decode(), **uneven}


def _row(result: FitResult, label: str, most_bins: int) -> dict[str, Any]:
    numbers = [*(None if name in result.doubts else result.values.get(name) for name in _COLUMNS), result.reduced_chi2]
    return {
        "label": label,
        "valid": result.valid,
        "model": result.model if result.valid else "",
        "flags": display.telling_flags(result),
        "notes": display.messages(result)
        + [
            f"Do not use {name}: {flag}."
            for name, flag in result.doubts.items()
            if result.valid and name in result.values
        ],
        "numbers": [float(f"{number:.6g}") if result.valid and number is not None else None for number in numbers],
        "cells": [
            *(display.cell(result, name) if result.valid else "" for name in _COLUMNS),
            f"{result.reduced_chi2:.2f}" if result.valid else "",
        ],
        "curves": _curves(result, most_bins),
    }


def write_report(source: Calibration | BiasScan, path: str | Path) -> None:
    """Write the report. It needs no network and no other file, so it can be mailed."""
    scan = source if isinstance(source, BiasScan) else None
    calibration = source.calibration if isinstance(source, BiasScan) else source
    most_bins = int(np.clip(_BYTES_FOR_SPECTRA / _BYTES_PER_BIN / len(calibration), 40, 500))
    labels = display.labels(calibration.results)
    gains = calibration.column("gain")
    figures = {"Bias scan": plot.plot_scan(scan)} if scan else {}
    if len(calibration) > 1:
        figures |= {"Distributions": plot.plot_distributions(calibration), "Maps": plot.plot_maps(calibration)}
    if views := {label: result.traces for label, result in zip(labels, calibration, strict=True) if result.traces}:
        figures["Traces"] = plot.plot_traces(views)
    counted = Counter(flag for result in calibration for flag in display.telling_flags(result))
    template = jinja2.Environment(autoescape=True).from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    page = template.render(
        calibration=calibration,
        inputs=list(dict.fromkeys(result.file for result in calibration)),
        valid=int(np.isfinite(gains).sum()),
        gains=np.nanquantile(gains, [0.16, 0.5, 0.84]).tolist() if np.isfinite(gains).any() else None,
        flags=[(name, counted[name], flag) for name, flag in FLAGS.items() if counted[name]],
        figures={title: _image(figure) for title, figure in figures.items()},
        breakdown=list(scan.breakdown.values()) if scan else [],
        doubts_remark=display.DOUBTS_REMARK * any(result.valid and result.doubts for result in calibration),
        with_error=display.with_error,
        data=strict(
            {
                "columns": [*_COLUMNS, "χ²/ndf"],
                "pullSteps": _PULL_STEPS,
                "rows": [_row(*pair, most_bins) for pair in zip(calibration, labels, strict=True)],
            }
        ),
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
