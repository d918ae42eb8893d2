"""The pulses in each channel's records, as a spectrum of their charges with what their times show."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import hist
import numpy as np

from ...waveforms.finder import Finder, Found
from ...waveforms.recognition import sample_range
from ...waveforms.timing import Timing, timing_of
from ..binning.tally import Tally
from ..request import Request
from .windows import Rows, rounded

#: The powers of the sample time that turn each quantity into ns or Hz, and the factor that is left.
_UNITS = {"dark_count_rate": (-1, 1e9), "afterpulse_time": (1, 1.0), "recovery_time": (1, 1.0)}
_BINS_PER_GAIN, _MOST_AVALANCHES = 100, 60
_NEARLY_CLIPPED = 0.9  # of the least clipped charge


@dataclass
class _Channel:
    finder: Finder | None
    length: int
    samples: slice
    records: int = 0
    skipped: int = 0
    found: list[Found] = field(default_factory=list)


class Pulses:
    def __init__(self, request: Request, sample_time: float | None) -> None:
        self.request, self.sample_time = request, sample_time
        self.channels: dict[str, _Channel] = {}

    def knows(self, name: str) -> bool:
        return name in self.channels

    def prepare(self, channels: dict[str, np.ndarray]) -> None:
        """From the first records of each."""
        for name, records in channels.items():
            samples = sample_range(records)
            finder = Finder.for_records(records[:, samples], self.request.polarity)
            self.channels[name] = _Channel(finder, records.shape[1], samples)

    def add(self, name: str, rows: Rows) -> None:
        if channel := self.channels.get(name):
            records = rows.whole(channel.length)
            if channel.finder and len(records):
                found = channel.finder(records[:, channel.samples])
                channel.found.append(found._replace(record=found.record + channel.records))
            channel.records += len(records)
            channel.skipped += len(rows.traces[rows.chosen, :0]) - len(records)

    def _in_time_units(self, timing: Timing) -> dict[str, dict[str, float]]:
        """Without a sample time, only what has no unit."""
        values, errors = {}, {}
        for name, value in timing.values.items():
            power, factor = _UNITS.get(name, (0, 1.0))
            if self.sample_time or not power:
                unit = factor * (self.sample_time or 1.0) ** power
                values[name], errors[name] = value * unit, timing.errors[name] * unit
        times = ("recovery_time", "afterpulse_time")
        if timing.values.keys() >= set(times):
            values["afterpulse_shape_by_time"] = shape = timing.values[times[0]] / timing.values[times[1]]
            errors["afterpulse_shape_by_time"] = shape * float(
                math.hypot(*(timing.errors[t] / timing.values[t] for t in times))
            )
        return {"values": values, "errors": errors}

    def _measured(self, name: str) -> tuple[Found, Timing, list[str]] | None:
        channel = self.channels.get(name)
        if not (channel and channel.finder and any(len(found.time) for found in channel.found)):
            return None
        finder, found = channel.finder, Found(*map(np.concatenate, zip(*channel.found, strict=True)))
        timing = timing_of(found, channel.records, channel.samples.stop - channel.samples.start, finder)
        step, unit = self._unit
        notes = [
            f"{len(found.time):,} {'positive' if finder.pulse.polarity > 0 else 'negative'} pulses above a charge of "
            f"{finder.threshold:.3g} were found in {channel.records:,} records. They decay in "
            f"{finder.pulse.decay * step:.3g} {unit}, and the dead time is {finder.dead_time * step:.3g} {unit}. "
            f"The spectrum leaves out {np.count_nonzero(~timing.is_alone):,} that closely follow another.",
            *[f"{channel.skipped:,} short or damaged records were left out."] * bool(channel.skipped),
            *["For a dark-count rate, give the ns between samples with --sample-time."] * (not self.sample_time),
        ]
        return Found(*(part[timing.is_alone] for part in found)), timing, notes

    @property
    def _unit(self) -> tuple[float, str]:
        return (self.sample_time, "ns") if self.sample_time else (1.0, "samples")

    def _view(self, timing: Timing) -> dict[str, Any]:
        step, unit = self._unit
        recovery = timing.values.get("recovery_time")
        view = {"delay": rounded(timing.points[0] * step), "charge": rounded(timing.points[1]), "unit": unit}
        return view | ({"recovery": [timing.gain, recovery * step]} if recovery else {})

    def counted(self, names: list[str], is_shown: bool) -> tuple[Tally, dict[str, Any]]:
        """The charges of these channels together, and what belongs in their spectrum's metadata."""
        if not (measured := [one for one in map(self._measured, names) if one]):
            return Tally(self.request.axis), {"notes": ["No pulses stand out of the noise of these records."]}
        (_, timing, notes), *others = measured
        found = Found(*map(np.concatenate, zip(*(one[0] for one in measured), strict=True)))
        # Clipped pulses belong beyond the axis, and so do those that only chance has kept whole.
        top = min(found.charge.max() + timing.gain, _MOST_AVALANCHES * timing.gain)
        top = max(min(top, _NEARLY_CLIPPED * found.charge[found.clipped].min(initial=np.inf)), timing.gain / 2)
        axis = self.request.axis or hist.axis.Regular(math.ceil(_BINS_PER_GAIN * top / timing.gain), 0, top)
        tally = Tally(axis, is_in_order=not others)
        tally.add(np.where(found.clipped, np.maximum(found.charge, axis.edges[-1]), found.charge))
        # The times of one sensor say nothing of a pool.
        times = self._in_time_units(replace(timing, values={}) if others else timing)
        about = {"notes": notes, "timing": times | {"gain": timing.gain, "misses_pulses": timing.misses_pulses}}
        return tally, about | ({"traces": self._view(timing)} if is_shown else {})
