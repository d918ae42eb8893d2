"""``bias_scan``: each sensor's breakdown voltage, its laws over bias and temperature, and where to run it."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...channel import boards_and_numbers
from ...errors import ParameterError, ReadError, listing
from ..acceptance.requirement import Requirement
from ..conditions.describer import Describer, temperature_groups
from ..conditions.names import Stated
from ..conditions.runs import read_runs
from ..constants.briefs import Brief
from ..runner import Scanning, calibrate, check_unit_charge
from ..stored.collection import Calibration
from ..stored.document import is_calibration
from ..work.jobs import ELEMENTARY_CHARGE
from .breakdown import Breakdown, TemperatureSlope
from .laws import Law
from .remarks import remarks_on
from .sensor import Sensor
from .settings import Setting, check_target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class BiasScan:
    """The fits of a scan with the bias of each, and each sensor's surface through its gains.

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

    @cached_property
    def _sensor_names(self) -> dict[str, str]:
        """For each channel. Runs of an unknown temperature cannot join those of several known ones."""
        conditions = {channel: dict(self.briefs[rows[0]].conditions) for channel, rows in self.members.items()}
        return {name: name if own.get("temperature") is None else own["sensor"] for name, own in conditions.items()}

    @cached_property
    def sensors(self) -> dict[str, Sensor]:
        """Each with its runs at all temperatures."""
        channels = defaultdict(list)
        for channel, name in self._sensor_names.items():
            channels[name].append(channel)
        found = {}
        for name, own in channels.items():
            rows = [row for channel in own for row in self.members[channel]]
            found[name] = Sensor(name, own, rows, [self.briefs[row] for row in rows], self.voltages[rows])
        return found

    @cached_property
    def notes(self) -> list[str]:
        """What the runs cannot separate, and which of them were left out."""
        return remarks_on(list(self.sensors.values()))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _sensor_of(self, channel: str) -> Sensor:
        if channel not in self.members:
            raise ParameterError(f"The scan has no channel {channel!r}. Choose from: {listing(self.members)}.")
        return self.sensors[self._sensor_names[channel]]

    def overvoltages(self, channel: str) -> np.ndarray:
        """Those of its members, each at its own temperature."""
        sensor = self._sensor_of(channel)
        return np.asarray(sensor.overvoltages[np.isin(sensor.rows, self.members[channel])])

    def laws(self, channel: str | None = None) -> dict[str, Law]:
        """A channel's laws against the overvoltage, by quantity, as far as its sensor's trusted numbers give them.

        They are ``gain``, ``efficiency`` (relative to the highest overvoltage), ``crosstalk``, ``afterpulse``, and
        ``dark_count_rate`` or, without a gate, ``mean_dark``.
        """
        channel = next(iter(self.members)) if channel is None and len(self.members) == 1 else str(channel)
        sensor, line = self._sensor_of(channel), self.breakdown[channel]
        return {} if line.message else sensor.laws(line.temperature)

    def settings(
        self, *, target_gain: float | None = None, overvoltage: float | None = None, temperature: float | None = None
    ) -> list[Setting]:
        """Each channel's bias for a target gain or an overvoltage, with the noise to expect there.

        The target is in the file's unit. With a unit charge it may be in electrons instead: it is taken in whichever
        of the two puts it nearer to the measured gains. With a ``temperature`` in °C there is one setting for each
        sensor, and without, one for each temperature at which it was scanned.
        """
        check_target(target_gain, overvoltage)
        gains = [gain for brief in self.briefs if (gain := brief.get("gain")[0]) > 0]
        if target_gain and self.unit_charge and gains:
            readings = target_gain, target_gain * ELEMENTARY_CHARGE / self.unit_charge
            target_gain = min(readings, key=lambda gain: abs(math.log(gain / np.median(gains))))
        found, sensors = [], self.sensors.values()
        for sensor, (board, number) in zip(sensors, boards_and_numbers([one.channel for one in sensors]), strict=True):
            lines = [self.breakdown[channel] for channel in sensor.channels]
            for line in lines if temperature is None else [sensor.breakdown(sensor.name, temperature)]:
                setting = sensor.setting(line, target_gain, overvoltage)
                found.append(replace(setting, temperature=line.temperature, board=board, number=number))
        return found

    def temperature_slopes(self) -> list[TemperatureSlope]:
        """In mV/K, for each sensor whose runs measure it."""
        found = (
            one.temperature_slope([self.breakdown[name] for name in one.channels]) for one in self.sensors.values()
        )
        return list(filter(None, found))

    def plot(self, path: Any = None) -> "Figure":
        """The measurements and their laws against the bias; see :func:`zfit_sipm.plot.plot_scan`."""
        from ...plot import plot_scan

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
        yield sensor + _at(temperature) if is_split else sensor, own, temperature


def _with_conditions(calibration: Calibration, table: Mapping[str, Stated] | None) -> None:
    briefs = calibration.briefs
    if table is not None or not all(dict(brief.conditions).get("bias") is not None for brief in briefs):
        describer = Describer(list(dict.fromkeys(brief.file for brief in briefs)), table)
        for row, found in enumerate([describer.with_bias(brief.file, brief.channel) for brief in briefs]):
            result = calibration.results[row]
            result.conditions = found
            calibration.results[row] = result


def _stored(source: Any) -> Calibration | None:
    source = source[0] if isinstance(source, list) and len(source) == 1 else source
    if isinstance(source, str | Path) and is_calibration(source):
        return Calibration.load(source, on_disk=True)
    return source if isinstance(source, Calibration) else None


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
        source: What :func:`calibrate` takes, or a finished :class:`Calibration` or its file, which is not fitted again.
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
    if (calibration := _stored(source)) is None:
        calibration = calibrate(source, **options | {"joint": Scanning(table, bool(options.get("joint")))})
    else:
        check_unit_charge(options.get("unit_charge"))
        _with_conditions(calibration, table)
        if options.get("require"):
            Requirement(options["require"]).mark(calibration.results, calibration.briefs)
            calibration.options["require"] = options["require"]
        if options.get("output"):
            calibration.save(options["output"])
    briefs, unit_charge = calibration.briefs, options.get("unit_charge") or calibration.options.get("unit_charge")
    conditions, sensors = [dict(brief.conditions) for brief in briefs], defaultdict(list)
    for row, own in enumerate(conditions):
        sensors[own["sensor"]].append(row)
    scan = BiasScan(calibration, np.array([own["bias"] for own in conditions], dtype=float), {}, {}, unit_charge)
    temperatures = {}
    for sensor, rows in sensors.items():
        for name, members, temperature in _series(sensor, sorted(rows, key=scan.voltages.__getitem__), conditions):
            scan.members[name], temperatures[name] = members, temperature
    for name, members in scan.members.items():
        line = scan._sensor_of(name).breakdown(name, temperatures[name], members)
        farads = np.array([abs(line.slope), line.slope_error]) * (unit_charge or np.nan)
        scan.breakdown[name] = replace(line, capacitance=farads.item(0), capacitance_error=farads.item(1))
    return scan


def as_scan(calibration: Calibration) -> BiasScan | None:
    """None unless each result has a bias, in its conditions or its names, and some channel has two."""
    try:
        scan = bias_scan(calibration)
    except ReadError:
        return None
    return scan if any(len(set(scan.voltages[rows])) > 1 for rows in scan.members.values()) else None
