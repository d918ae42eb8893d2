"""``bias_scan``: each channel's breakdown voltage, its laws against the bias, and where to run it."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ParameterError, ReadError, listing
from .breakdown import Breakdown, fit_breakdown
from .briefs import Brief
from .collection import Calibration
from .conditions import Describer, temperature_groups
from .jobs import ELEMENTARY_CHARGE
from .laws import Law, fit_laws, points_of
from .names import Stated
from .runner import Scanning, calibrate, check_unit_charge
from .runs import read_runs
from .settings import Setting, check_target, setting_for
from .temperature import TemperatureSlope, fit_temperature

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class BiasScan:
    """The fits of a scan with the bias of each, and each channel's line through its gains.

    A sensor that was scanned at several temperatures has a channel for each, such as ``"qdc[0] at 25 °C"``.

    Attributes:
        voltages: One for each result of ``calibration``.
        members: For each channel, the positions of its results, in rising order of the bias.
        unit_charge: The charge at the sensor, in C, for one unit of the file, if it was given.
    """

    calibration: Calibration
    voltages: np.ndarray
    members: dict[str, list[int]]
    breakdown: dict[str, Breakdown]
    unit_charge: float | None = None

    @cached_property
    def briefs(self) -> list[Brief]:
        return self.calibration.briefs

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "briefs"}

    def overvoltages(self, channel: str) -> np.ndarray:
        """Those of its members."""
        line = self.breakdown[channel]
        return np.asarray(np.sign(line.slope) * (self.voltages[self.members[channel]] - line.value))

    def laws(self, channel: str | None = None) -> dict[str, Law]:
        """A channel's laws against the overvoltage, by quantity, as far as its trusted numbers give them.

        They are ``gain``, ``efficiency`` (relative to the highest bias), ``crosstalk``, ``afterpulse``, and
        ``dark_count_rate`` or, without a gate, ``mean_dark``.
        """
        channel = next(iter(self.members)) if channel is None and len(self.members) == 1 else channel
        if channel not in self.members:
            raise ParameterError(f"The scan has no channel {channel!r}. Choose from: {listing(self.members)}.")
        if self.breakdown[channel].message:
            return {}
        return fit_laws([self.briefs[row] for row in self.members[channel]], self.overvoltages(channel))

    def settings(self, *, target_gain: float | None = None, overvoltage: float | None = None) -> list[Setting]:
        """Each channel's bias for one of the two, with the noise to expect there.

        The target is in the file's unit. With a unit charge it may be in electrons instead: it is taken in whichever
        of the two puts it nearer to the measured gains.
        """
        check_target(target_gain, overvoltage)
        gains = [gain for brief in self.briefs if (gain := brief.get("gain")[0]) > 0]
        if target_gain and self.unit_charge and gains:
            readings = target_gain, target_gain * ELEMENTARY_CHARGE / self.unit_charge
            target_gain = min(readings, key=lambda gain: abs(math.log(gain / np.median(gains))))
        return [setting_for(line, self.laws(name), target_gain, overvoltage) for name, line in self.breakdown.items()]

    def temperature_slopes(self) -> list[TemperatureSlope]:
        """In mV/K, for each sensor that was measured at several temperatures."""
        sensors = defaultdict(list)
        for name, line in self.breakdown.items():
            if (sensor := name.removesuffix(_at(line.temperature))) != name:
                rows = self.members[name]
                gains = points_of([self.briefs[row] for row in rows], self.voltages[rows], "gain")[0]
                sensors[sensor].append((line, gains))
        return [slope for sensor, series in sensors.items() if (slope := fit_temperature(sensor, series))]

    def plot(self, path: Any = None) -> "Figure":
        """The measurements and their laws against the bias; see :func:`zfit_sipm.plot.plot_scan`."""
        from ..plot import plot_scan

        return plot_scan(self, path)


def _at(temperature: float | None) -> str:
    return " at an unknown temperature" if temperature is None else f" at {temperature:.3g} °C"


def _series(sensor: str, rows: list[int], conditions: Sequence[dict[str, Any]]) -> Iterator[tuple[str, list[int], Any]]:
    """By temperature, unless that would leave no two voltages together. Each has its name and its mean temperature."""
    groups, found = temperature_groups(conditions[row]["temperature"] for row in rows), defaultdict(list)
    for row in rows:
        found[groups[conditions[row]["temperature"]]].append(row)
    is_split = len(found.keys() - {None}) > 1
    is_split = is_split and any(len({conditions[row]["bias"] for row in own}) > 1 for own in found.values())
    for own in [found[key] for key in sorted(found, key=lambda key: (key is None, key))] if is_split else [rows]:
        known = [value for row in own if (value := conditions[row]["temperature"]) is not None]
        temperature = float(np.mean(known)) if known else None
        yield sensor + _at(temperature) * is_split, own, temperature


def _with_conditions(calibration: Calibration, table: Mapping[str, Stated] | None) -> None:
    briefs = calibration.briefs
    if table is not None or not all(dict(brief.conditions).get("bias") is not None for brief in briefs):
        describer = Describer(list(dict.fromkeys(brief.file for brief in briefs)), table)
        for row, found in enumerate([describer.with_bias(brief.file, brief.channel) for brief in briefs]):
            result = calibration.results[row]
            result.conditions = found
            calibration.results[row] = result


def bias_scan(
    source: Any,
    *,
    runs: str | os.PathLike[str] | Mapping[Any, float] | None = None,
    bias_column: str | None = None,
    **options: Any,
) -> BiasScan:
    """Fit spectra taken at several voltages, and find each channel's breakdown voltage.

    Several light levels of a channel at one bias, and its dark run, are fitted jointly.

    Args:
        source: What :func:`calibrate` takes, or a finished :class:`Calibration`.
        runs: The bias by file, key or run number, as a mapping or a CSV file; that may also give the temperature and
            the light. By default they are read from the names of keys, files or folders (``54.5V``, ``54V5``, ``25C``,
            ``led2``, ``dark``), or from the file's header.
        bias_column: The title, or the number from 0, of the bias in that file, where its titles leave a doubt.
        **options: Those of :func:`calibrate`. With ``joint=True``, names that differ do not make different sensors
            unless they number channels.
    """
    if bias_column is not None and (runs is None or isinstance(runs, Mapping)):
        raise ParameterError("--bias-column names a column of the table of runs. Give that with --runs.")
    table = None
    if isinstance(runs, Mapping):
        table = {str(run): Stated(float(bias)) for run, bias in runs.items()}
    elif runs is not None:
        table = read_runs(os.fspath(runs), bias_column)
    if isinstance(calibration := source, Calibration):
        check_unit_charge(options.get("unit_charge"))
        _with_conditions(calibration, table)
    else:
        calibration = calibrate(source, **options | {"joint": Scanning(table, bool(options.get("joint")))})
    briefs, unit_charge = calibration.briefs, options.get("unit_charge") or calibration.options.get("unit_charge")
    conditions, sensors = [dict(brief.conditions) for brief in briefs], defaultdict(list)
    for row, own in enumerate(conditions):
        sensors[own["sensor"]].append(row)
    scan = BiasScan(calibration, np.array([own["bias"] for own in conditions], dtype=float), {}, {}, unit_charge)
    for sensor, rows in sensors.items():
        for name, members, temperature in _series(sensor, sorted(rows, key=scan.voltages.__getitem__), conditions):
            line = fit_breakdown(name, scan.voltages[members], [briefs[row] for row in members])
            farads = np.array([abs(line.slope), line.slope_error]) * (unit_charge or np.nan)
            line = replace(line, temperature=temperature, capacitance=farads.item(0), capacitance_error=farads.item(1))
            scan.members[name], scan.breakdown[name] = members, line
    return scan


def as_scan(calibration: Calibration) -> BiasScan | None:
    """None unless each result has a bias, in its conditions or its names, and some channel has two."""
    try:
        scan = bias_scan(calibration)
    except ReadError:
        return None
    return scan if any(len(set(scan.voltages[rows])) > 1 for rows in scan.members.values()) else None
