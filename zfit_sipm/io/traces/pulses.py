"""The pulses in each channel's records, as a spectrum of their charges with what their times show."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import hist
import numpy as np

from ...waveforms.pulses.efficiency import Performance, measure
from ...waveforms.pulses.finder import Finder, Found, Stretches, levelled
from ...waveforms.pulses.learning import NoPulsesError, learn
from ...waveforms.pulses.selection import Selection, delays_of
from ...waveforms.pulses.timing import Timing, rate_of_triggers, timing_of
from ...waveforms.recognition import sample_range
from ..binning.tally import Tally
from ..request import Request
from .windows import Rows, pulse_times, rounded

_RATES, _TIMES = ("dark_count_rate",), ("afterpulse_time", "slow_afterpulse_time", "recovery_time")
_BINS_PER_GAIN, _MOST_AVALANCHES = 100, 60
_NEARLY_CLIPPED = 0.8  # of the usual clipped charge
_MOST_TIMED = 60_000  # pulses, which give a rate to 0.4 %; the later ones only fill the spectrum
_AT_A_TIME = 2**20  # samples
_MOST_SHOWN = 3000
#: Of the pulses of one avalanche: a loss from which the rates are doubted, and one from which the gain is.
_SOME_LOST, _MANY_LOST = 0.15, 0.3
_MOST_BIAS = 0.05

_Parts = TypeVar("_Parts", Found, Stretches)


def _joined(parts: list[_Parts]) -> _Parts:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass
class _Sensor:
    """One channel's search. Its first pulses are kept, and decide how all are selected."""

    finder: Finder
    performance: Performance
    gain: float
    has_settled: bool
    samples: slice
    view: dict[str, Any]
    records: int = 0
    timed_records: int = 0
    found: int = 0
    unexplained: float = 0.0
    faint: np.ndarray = field(default_factory=lambda: np.zeros(2, int))
    timed: list[Found] = field(default_factory=list)
    stretches: list[Stretches] = field(default_factory=list)
    stamps: list[np.ndarray] = field(default_factory=list)
    counts: np.ndarray = field(default_factory=lambda: np.zeros(_BINS_PER_GAIN * _MOST_AVALANCHES + 1))
    clipped: list[float] = field(default_factory=list)

    @property
    def size(self) -> int:
        return int(self.samples.stop - self.samples.start)

    @cached_property
    def selection(self) -> Selection:
        decay = self.finder.pulse.decay * self.finder.joined
        return Selection.of(_joined(self.timed), self.timed_records, self.gain, self.performance.dead_time, decay)

    def add(self, records: np.ndarray, stamps: np.ndarray | None) -> None:
        found, stretches, faint = self.finder(records[:, self.samples])
        found = found._replace(record=found.record + self.records, charge=found.charge / self.performance.bias)
        if self.found < _MOST_TIMED:
            self.timed.append(found)
            self.stretches.append(stretches._replace(record=stretches.record + self.records))
            self.stamps += [] if stamps is None else [stamps]
            self.timed_records += len(records)
        else:
            self.count(found)
        self.records, self.found, self.faint = (
            self.records + len(records),
            self.found + len(found.time),
            self.faint + faint,
        )
        starts = stretches.record * 2 * self.size + stretches.start
        self.unexplained += np.minimum(stretches.stop - stretches.start, np.diff(starts, append=np.inf)).sum()

    def count(self, found: Found) -> None:
        """In fine bins, of which the last holds what is clipped or beyond them."""
        found = self.selection.real(found)
        found = found.where(self.selection.in_spectrum(found))
        self.clipped += found.charge[found.clipped][: _MOST_SHOWN - len(self.clipped)].tolist()
        bins = np.where(found.clipped, np.inf, _BINS_PER_GAIN * found.charge / self.gain)
        self.counts += np.bincount(np.minimum(bins, len(self.counts) - 1).astype(int), minlength=len(self.counts))

    @cached_property
    def timing(self) -> Timing:
        before, after = self.finder.margins
        found, threshold = self.selection.real(_joined(self.timed)), self.finder.threshold * self.finder.area
        span, stretches = (before, self.size - after), _joined(self.stretches)
        return timing_of(found, stretches, self.timed_records, span, self.selection, self.performance, threshold)

    @property
    def highest(self) -> float:
        """The charge from which pulses clip. Smaller ones do too, on the tail or just ahead of a large one."""
        return float(np.median(self.clipped)) if self.clipped else math.inf

    @property
    def is_biased(self) -> bool:
        is_off = abs(self.performance.bias - 1) > _MOST_BIAS
        return is_off or not self.has_settled or max(self.loss, self.left_out) > _MANY_LOST

    @property
    def left_out(self) -> float:
        return self.unexplained / (self.records * self.size)

    @property
    def loss(self) -> float:
        """The share of the single avalanches that is not found: as the added pulses show, or the faint peaks left."""
        peaks, dips = self.faint
        beyond_chance = peaks - dips - 4 * np.sqrt(peaks + dips)
        return float(max(1 - self.performance.efficiency, beyond_chance / (self.found + max(beyond_chance, 1))))


def _stretch_of(finder: Finder, records: np.ndarray, first: int) -> dict[str, Any]:
    """For a figure: the busiest stretch of the first records, with the pulses that were fitted to it."""
    rows = levelled(records[: _AT_A_TIME // 16 // records.shape[1] + 1], finder.pulse.polarity, finder.joined)
    found, length = finder.explain(rows), min(8 * len(finder.pulse.shape), rows.shape[1], 1000)
    near = np.minimum(np.searchsorted(found.times, found.times + length / 2) - np.arange(len(found.times)), 6)
    row, column = divmod(int(found.times[np.argmax(near)]) if len(near) else 0, found.left.shape[1])
    start = int(np.clip(column - found.inside.start - length // 6, 0, rows.shape[1] - length))
    shown, places = slice(start, start + length), found.times - row * found.left.shape[1] - found.inside.start
    places = places[(places >= start) & (places < shown.stop - np.argmax(finder.pulse.shape))]
    return {
        "first": first + start * finder.joined,
        "step": finder.joined,
        "record": rounded(rows[row, shown]),
        "fitted": rounded(rows[row, shown] - found.left[row, found.inside][shown]),
        "peaks": rounded(first + finder.joined * (places + np.argmax(finder.pulse.shape))),
    }


class Pulses:
    def __init__(self, request: Request, sample_time: float | None) -> None:
        self.request, self.sample_time = request, sample_time
        self._lengths: dict[str, int] = {}
        self._sensors: dict[str, _Sensor] = {}
        self._reasons: dict[str, str] = {}
        self._skipped: dict[str, int] = {}

    def knows(self, name: str) -> bool:
        return name in self._lengths

    def prepare(self, channels: dict[str, np.ndarray]) -> None:
        """From the first records of each."""
        for name, records in channels.items():
            self._lengths[name], self._skipped[name], samples = records.shape[1], 0, sample_range(records)
            try:
                finder, gain, has_settled = learn(records[:, samples], self.request.polarity)
            except NoPulsesError as error:
                self._reasons[name] = str(error)
                continue
            performance, view = (
                measure(finder, records[:, samples], gain),
                _stretch_of(finder, records[:, samples], samples.start),
            )
            self._sensors[name] = _Sensor(finder, performance, gain, has_settled, samples, view)

    def add(self, name: str, rows: Rows) -> None:
        if sensor := self._sensors.get(name):
            records, stamps = rows.whole(self._lengths[name]), None if rows.stamps is None else rows.stamps[rows.chosen]
            self._skipped[name] += len(rows.traces[rows.chosen, :0]) - len(records)
            for start in range(0, len(records), step := _AT_A_TIME // self._lengths[name] + 1):
                sensor.add(records[start : start + step], None if start else stamps)

    @property
    def _unit(self) -> tuple[float, str]:
        return (self.sample_time, "ns") if self.sample_time else (1.0, "samples")

    def _in_time_units(self, numbers: dict[str, float]) -> dict[str, float]:
        """Without a sample time, only what has no unit."""
        step = self.sample_time or math.nan
        factors = dict.fromkeys(_RATES, 1e9 / step) | dict.fromkeys(_TIMES, step)
        return {
            name: value * factors.get(name, 1)
            for name, value in numbers.items()
            if self.sample_time or name not in factors
        }

    def _times(self, sensor: _Sensor) -> tuple[dict[str, Any], list[str]]:
        timing, notes = sensor.timing, []
        values, errors, limits = map(self._in_time_units, (timing.values, timing.errors, timing.limits))
        if timing.values.keys() >= (times := {"recovery_time", "afterpulse_time"}):
            values["afterpulse_shape_by_time"] = shape = (
                timing.values["recovery_time"] / timing.values["afterpulse_time"]
            )
            errors["afterpulse_shape_by_time"] = shape * math.hypot(
                *(timing.errors[t] / timing.values[t] for t in times)
            )
        is_open = "dark_count_rate" not in timing.values and sensor.selection.is_triggered and sensor.stamps
        if is_open and (rate := rate_of_triggers(np.concatenate(sensor.stamps))):
            values["dark_count_rate"], errors["dark_count_rate"], limits = *rate, {}
            notes.append("The dark-count rate is that of the triggers, by their time stamps.")
        elif not self.sample_time:
            notes.append("For a dark-count rate, give the ns between samples with --sample-time.")
        return {"values": values, "errors": errors, "limits": limits, "fits": timing.fits}, notes

    def _notes(self, name: str, sensor: _Sensor) -> list[str]:
        (step, unit), finder, measured, selection = self._unit, sensor.finder, sensor.performance, sensor.selection
        notes = [
            f"{sensor.found:,} {'positive' if finder.pulse.polarity > 0 else 'negative'} pulses above a charge of "
            f"{finder.threshold * finder.area:.3g} were found in {sensor.records:,} records, and "
            f"{sensor.counts.sum():,.0f} that follow no other closely make the spectrum. They decay in "
            f"{finder.pulse.decay * finder.joined * step:.3g} {unit}.",
            f"Of pulses that were added for a test, {100 * measured.efficiency:.1f} % were found, with "
            f"{100 * measured.bias:.1f} % of their charge; both are corrected for. The dead time is "
            f"{measured.dead_time * step:.3g} {unit}.",
        ]
        if share := sensor.left_out:
            notes.append(
                f"{100 * share:.2g} % of the records were left out, where pulses and noise do not explain them."
            )
        if showers := len(selection.showers(_joined(sensor.timed)).time):
            notes.append(
                f"{showers:,} records were left out from a pulse of over {selection.shower:.0f} avalanches on."
            )
        if selection.fixed and selection.has_flash:
            notes.append(f"The flash near sample {np.mean(selection.fixed) + sensor.samples.start:.0f} was left out.")
        if sensor.timed_records < sensor.records:
            notes.append(f"The times are those of the first {sensor.timed_records:,} records.")
        if self._skipped[name]:
            notes.append(f"{self._skipped[name]:,} short or damaged records were left out.")
        return notes

    def _view(self, sensor: _Sensor, scale: float) -> dict[str, Any]:
        (step, unit), found, recovery = self._unit, _joined(sensor.timed), sensor.selection.recovery
        delays = delays_of(found)
        shown = np.flatnonzero(np.isfinite(delays))[:_MOST_SHOWN]
        view = {"delay": rounded(delays[shown] * step), "charge": rounded(scale * found.charge[shown]), "unit": unit}
        return (
            sensor.view | view | ({"recovery": [scale * sensor.selection.gain, recovery[0] * step]} if recovery else {})
        )

    def _tally(self, sensors: list[_Sensor], scales: list[float]) -> Tally:
        """Clipped pulses belong beyond the axis, and so do those that only chance has kept whole."""
        width = scales[0] * sensors[0].gain / _BINS_PER_GAIN
        top = max(
            scale * one.gain * (np.flatnonzero(one.counts[:-1]).max(initial=0) / _BINS_PER_GAIN + 1)
            for one, scale in zip(sensors, scales, strict=True)
        )
        top = min(top, *(scale * _NEARLY_CLIPPED * one.highest for one, scale in zip(sensors, scales, strict=True)))
        bins = int(np.clip(top / width, _BINS_PER_GAIN // 2, _BINS_PER_GAIN * _MOST_AVALANCHES))
        tally = Tally(self.request.axis or hist.axis.Regular(bins, 0, bins * width), is_in_order=False)
        for sensor, scale in zip(sensors, scales, strict=True):
            centres = scale * sensor.gain * (np.arange(len(sensor.counts)) + 0.5) / _BINS_PER_GAIN
            tally.add_counts(np.append(centres[:-1], 1e300), sensor.counts)
        return tally

    def counted(self, names: list[str], is_shown: bool) -> tuple[Tally, dict[str, Any]]:
        """The charges of these channels together, and what belongs in their spectrum's metadata."""
        if not (names_found := [name for name in names if name in self._sensors and self._sensors[name].found]):
            reason = self._reasons.get(names[0], "No pulse lies inside the records' margins.")
            return Tally(self.request.axis), {"notes": [reason], "why_empty": reason}
        sensor, *others = sensors = [self._sensors[name] for name in names_found]
        for one in sensors:
            one.count(_joined(one.timed))
        scales = [1 / one.finder.area if self.request.signal == "height" else 1.0 for one in sensors]
        tally, selection, measured = self._tally(sensors, scales), sensor.selection, sensor.performance
        # The times of one sensor say nothing of a pool.
        times, notes = ({"values": {}, "errors": {}, "limits": {}, "fits": True}, []) if others else self._times(sensor)
        times |= {
            "gain": scales[0] * selection.gain,
            "merged": measured.merged / 2,
            "misses_pulses": sensor.loss > _SOME_LOST,
            "is_biased": sensor.is_biased,
            "is_lit": bool(selection.fixed) and not (selection.is_triggered or selection.has_flash),
        }
        about: dict[str, Any] = {"notes": [*self._notes(names_found[0], sensor), *notes], "timing": times}
        if not others:
            first = selection.real(_joined(sensor.timed))
            tally.keep_in_order(scales[0] * first.charge[selection.in_spectrum(first) & ~first.clipped])
        if self.sample_time:
            about["pulse"] = pulse_times(sensor.finder.pulse, sensor.finder.joined * self.sample_time)
        return tally, about | ({"traces": self._view(sensor, scales[0])} if is_shown else {})
