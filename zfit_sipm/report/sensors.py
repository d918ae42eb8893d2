"""Each sensor's own curves in a scan, for the page to draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..calibration import BiasScan, Breakdown
from ..calibration.constants.briefs import measured
from ..calibration.scans.sensor import Sensor
from ..calibration.summaries import of_scans
from ..results.display import with_error
from .sections import Section, chart, series

_TITLES = {"crosstalk": "Cross-talk", "afterpulse": "Afterpulsing", "efficiency": "Relative efficiency"}
_TITLES |= {"dark_count_rate": "Dark-count rate [Hz]", "mean_dark": "Dark pulses"}
_POINTS = 9  # of a curve
_MOST_WITH_LAWS = 2000  # sensors; each takes some 2 kB and 10 ms


def _gains(scan: BiasScan, sensor: Sensor) -> dict[str, Any]:
    parts = []
    for line in (scan.breakdown[channel] for channel in sensor.channels):
        rows, curve = scan.members[line.channel], None
        if sensor.surface and not line.message:
            biases = np.linspace(scan.voltages[rows].min(), scan.voltages[rows].max(), _POINTS)
            curve = biases, [sensor.surface.gain(bias, line.temperature or 0.0)[0] for bias in biases]
        name = "" if line.temperature is None else f"{line.temperature:.3g} °C"
        gains, errors = measured([scan.briefs[row] for row in rows], "gain")
        parts.append(series(scan.voltages[rows], gains, errors, curve, name))
    return chart("Bias [V]", "Gain", parts)


def _laws(sensor: Sensor, line: Breakdown) -> Iterator[dict[str, Any]]:
    for name, law in sensor.laws(line.temperature).items():
        if name in _TITLES:
            over = np.linspace(law.overvoltages.min(), law.overvoltages.max(), _POINTS)
            part = series(law.overvoltages, law.values, law.errors, (over, law(over)[0]))
            yield chart("Overvoltage [V]", _TITLES[name], [part])


def sensors_section(scan: BiasScan) -> Section:
    exceptions = of_scans.exceptions(scan)

    def content(sensor: Sensor, line: Breakdown) -> dict[str, Any]:
        charts = [_gains(scan, sensor)] if any(brief.valid for brief in sensor.briefs) else []
        words = [exceptions.get(sensor.name, "")]
        if not line.message:
            at = "" if line.temperature is None else f" at {line.temperature:.3g} °C"
            words.insert(0, f"Breakdown is at {with_error(line.value, line.error)} V{at}.")
            charts += _laws(sensor, line) if len(scan.sensors) <= _MOST_WITH_LAWS or words[-1] else ()
        return {"name": sensor.name, "verdict": " ".join(words), "charts": charts, "rows": sensor.rows}

    remark = "Click a sensor on the map, or choose it here."
    return Section(
        "One sensor", "sensors.html", map(content, scan.sensors.values(), of_scans.middle_lines(scan)), remark
    )
