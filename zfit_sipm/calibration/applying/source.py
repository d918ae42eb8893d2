"""Which constants suit a file: a run's own, or a scan's at the file's bias and temperature."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import ParameterError, listing
from ..conditions.describer import SAME_TEMPERATURE, Describer
from ..constants.briefs import Brief
from ..constants.matching import Matcher
from ..scans.scan import BiasScan, as_scan
from ..stored.collection import Calibration

_SAME_BIAS = 0.02  # V; it moves a gain by under 1 %


class OfARun:
    """``briefs`` has the constants, and ``notes`` says where they may not suit the file."""

    def __init__(self, calibration: Calibration, file: str) -> None:
        self.calibration, self.file, self.briefs = calibration, file, calibration.briefs
        self.notes: dict[str, None] = {}
        self._match = Matcher(self.briefs, [file])
        self._describe = Describer(list(dict.fromkeys([file, *(brief.file for brief in self.briefs)])))

    def _check_conditions(self, brief: Brief, channel: str) -> None:
        then, now = (
            dict(brief.conditions) or self._describe(brief.file, brief.channel),
            self._describe(self.file, channel),
        )
        for name, unit, tolerance in (("bias", "V", _SAME_BIAS), ("temperature", "°C", SAME_TEMPERATURE)):
            if None not in (then[name], now[name]) and abs(then[name] - now[name]) > tolerance:
                note = (
                    f"The constants are for a {name} of {then[name]:g} {unit}, and this file states "
                    f"{now[name]:g} {unit}, so the gain is another. Give a stored scan instead."
                )
                self.notes[note] = None

    def find(self, channel: str) -> int | None:
        """Its place in ``briefs``."""
        if (row := self._match(self.file, channel)) is not None:
            self._check_conditions(self.briefs[row], channel)
        return row

    def result(self, row: int) -> Any:
        return self.calibration[row]


class OfAScan:
    """The same from each sensor's surface."""

    def __init__(self, scan: BiasScan, file: str, bias: float | None, temperature: float | None) -> None:
        self.calibration, self.file = scan.calibration, file
        self._describe = Describer(list(dict.fromkeys([file, *(brief.file for brief in scan.briefs)])))
        stated, self._sensors = self._describe(file, ""), list(scan.sensors.values())
        if (bias := stated["bias"] if bias is None else bias) is None:
            raise ParameterError(f"The calibration is a bias scan, and {file} states no bias. Give --bias.")
        known = np.concatenate([sensor.stated[np.isfinite(sensor.stated)] for sensor in self._sensors])
        if temperature is None and len(known):
            temperature = stated["temperature"]
            if temperature is None and np.ptp(known) > SAME_TEMPERATURE:
                raise ParameterError(f"The scan has several temperatures, and {file} states none. Give --temperature.")
            temperature = float(known.mean()) if temperature is None else temperature
        self._rows, self.briefs = zip(*(sensor.brief_at(bias, temperature) for sensor in self._sensors), strict=True)
        if not any(brief.valid for brief in self.briefs):
            raise ParameterError(f"The scan gives no constants here. {self.briefs[0].message}")
        self._places = {sensor.name: place for place, sensor in enumerate(self._sensors)}
        where = f"{bias:g} V" + ("" if temperature is None else f" and {temperature:.3g} °C")
        self.notes = {f"The gains are the scan's at {where}, and the pedestals those of its nearest runs.": None}

    def find(self, channel: str) -> int | None:
        return self._places.get(self._describe.sensor(self.file, channel))

    def result(self, row: int) -> Any:
        return self.calibration[self._rows[row]]


def _has_run_of(briefs: Sequence[Brief], file: str) -> bool:
    own = [brief for brief in briefs if brief.file == file]
    return bool(own) and len({dict(brief.conditions).get("bias") for brief in own}) == 1


def constants_for(
    calibration: Calibration, file: str, bias: float | None, temperature: float | None
) -> OfARun | OfAScan:
    briefs, is_asked = calibration.briefs, (bias, temperature) != (None, None)
    is_scan = len({dict(brief.conditions).get("bias") for brief in briefs}) > 1
    if (is_asked or (is_scan and not _has_run_of(briefs, file))) and (scan := as_scan(calibration)):
        return OfAScan(scan, file, bias, temperature)
    if is_asked:
        files = listing(dict.fromkeys(brief.file for brief in briefs if brief.file), 3)
        raise ParameterError(
            f"--bias and --temperature need a stored scan, and this calibration (of {files}) is none. Leave them out."
        )
    return OfARun(calibration, file)
