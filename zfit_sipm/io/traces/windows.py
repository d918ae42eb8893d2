"""Each channel's window on its traces, with one length and one place on the pulse for all."""

from dataclasses import replace
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from ...errors import ReadError
from ...waveforms.gates import equivalent_gate
from ...waveforms.integration import Charges, Integrator
from ...waveforms.recognition import sample_range
from ...waveforms.shape import Pulse, find_pulse
from ...waveforms.windows import Plan, Sample, baseline_before, choose_plan, helpful_baseline, one_avalanche
from ..columns.base import rectangular
from ..faults import Question
from ..request import Request

MOST_SURVEYED = 5000  # traces of a channel
MOST_SHOWN = 16  # channels whose traces are kept for a figure
_DAMAGED = 1e15  # no readout gives so large a sample, and sums of its square overflow
_LEAST_ALONE = 30  # traces; with fewer, a channel takes the place of the pulse from all together
_SHAPE_IS_KNOWN = 30.0  # standard deviations of a pulse
_MOST_COMPARED = 8  # channels
_EXAMPLES, _POINTS = 5, 500


class Rows(NamedTuple):
    """Some of a chunk's traces. Those that are shorter than the others end in zeros. ``stamps`` are in s."""

    traces: np.ndarray
    lengths: np.ndarray | None
    chosen: np.ndarray | slice = slice(None)
    stamps: np.ndarray | None = None

    def whole(self, length: int | None = None) -> np.ndarray:
        """Those that are finite and have at least this length, by default the one that holds most samples."""
        traces = self.traces[self.chosen]
        if self.lengths is not None:
            lengths = self.lengths[self.chosen]
            length = length or int(np.argmax(np.bincount(lengths, lengths, minlength=1)))
            traces = traces[lengths >= length]
        traces = traces[:, :length] if traces.shape[1] >= (length or 0) else traces[:0]
        return traces[(abs(traces) < _DAMAGED).all(axis=1)] if traces.dtype.kind == "f" else traces


def as_rows(waveforms: Any) -> tuple[Rows, Any]:
    """All traces one under another, and their row numbers in the entries' own shape."""
    if (regular := rectangular(waveforms)) is not None:
        numbers: np.ndarray = np.arange(np.prod(regular.shape[:-1])).reshape(regular.shape[:-1])
        return Rows(regular.reshape(numbers.size, regular.shape[-1]), None), numbers
    flat = ak.flatten(waveforms) if waveforms.ndim == 3 else waveforms
    lengths, samples = ak.to_numpy(ak.num(flat)), ak.to_numpy(ak.flatten(flat))
    traces = np.zeros((len(lengths), lengths.max(initial=0)), samples.dtype)
    traces[np.arange(traces.shape[1]) < lengths[:, None]] = samples
    numbers = np.arange(len(lengths))
    return Rows(traces, lengths), ak.unflatten(numbers, ak.num(waveforms)) if waveforms.ndim == 3 else numbers


def integrated(integrator: Integrator | None, rows: Rows) -> Charges:
    """A trace that is too short gives NaN."""
    if integrator is None or rows.traces.shape[1] < integrator.samples_needed:
        count = len(rows.traces[rows.chosen, :0])
        return Charges(np.full(count, np.nan), *np.zeros((3, count), bool))
    found = integrator(rows.traces, rows.chosen)
    if rows.lengths is None or (is_whole := rows.lengths[rows.chosen] >= integrator.samples_needed).all():
        return found
    return Charges(np.where(is_whole, found.values, np.nan), *(marks & is_whole for marks in found[1:]))


def rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def pulse_times(pulse: Pulse, step: float) -> dict[str, tuple[float, float]]:
    """In ns, each with its error. Sampling blurs the edge, and the tail is seldom one exponential."""
    rise, decay = pulse.rise * step, pulse.decay * step
    return {"pulse_rise_time": (rise, float(np.hypot(step / 2, rise / 10))), "pulse_decay_time": (decay, decay / 10)}


def view_of(traces: np.ndarray, first: int, stop: int) -> dict[str, Any]:
    """The mean and a few traces between two samples, small enough to keep with a result."""
    shown = slice(max(first, 0), min(stop, traces.shape[1]), (stop - first) // _POINTS + 1)
    return {
        "first": shown.start,
        "step": shown.step,
        "mean": rounded(traces[:, shown].mean(axis=0, dtype=float)),
        "examples": [rounded(trace[shown]) for trace in traces[:_EXAMPLES]],
    }


def pulse_in(traces: np.ndarray, polarity: int | None) -> Pulse:
    """Its start counts the time stamps too, as ``--window`` does."""
    samples = sample_range(traces)
    pulse = find_pulse(traces[:, samples], polarity)
    return Pulse(pulse.shape, pulse.start + samples.start, pulse.polarity, pulse.strength)


class Windows:
    """Turns traces into charges. ``plan`` is that of the other files, or else is made from the first channels."""

    def __init__(self, request: Request, sample_time: float | None, plan: Plan | None) -> None:
        self.request, self.sample_time, self.plan = request, sample_time, plan
        self._integrators: dict[str, Integrator] = {}
        self._found: dict[str, dict[str, Any]] = {}
        self._signal = request.signal or "charge"
        self._usual: Pulse | None = None
        self._unlike: list[Plan] = []

    def knows(self, name: str) -> bool:
        return name in self._integrators

    def about(self, name: str) -> dict[str, Any]:
        """For a spectrum's metadata."""
        return self._found.get(name, {})

    def prepare(self, channels: dict[str, np.ndarray]) -> None:
        """From the first traces of each."""
        request = self.request
        for name in ("window", "baseline"):
            if (asked := getattr(request, name)) and asked[1] > (
                size := max(one.shape[1] for one in channels.values())
            ):
                raise ReadError(f"The {name} ends at sample {asked[1]}, but the waveforms have {size}.")
        needed = max((*(request.window or ()), *(request.baseline or ()), 2))
        if not (channels := {name: traces for name, traces in channels.items() if traces.shape[1] >= needed}):
            return
        many = {name: traces for name, traces in channels.items() if len(traces) >= _LEAST_ALONE}
        if not many:
            size = min(traces.shape[1] for traces in channels.values())
            many = {"": np.concatenate([traces[:, :size] for traces in channels.values()])[: 10 * MOST_SURVEYED]}
        pulses = {name: pulse_in(traces, request.polarity) for name, traces in many.items()}
        ranked = sorted(pulses, key=lambda name: -pulses[name].strength)
        clear = [name for name in ranked if pulses[name].is_clear]
        if self._usual is None or (clear and not self._usual.is_clear):
            self._usual = pulses[clear[len(clear) // 2] if clear else ranked[0]]
        if not (request.window or self.plan):
            alike = [name for name in clear if pulses[name].resembles(pulses[clear[0]])]
            self.plan = self._plan([(many[name], pulses[name]) for name in alike[:_MOST_COMPARED]])
        usual = self._usual if self._usual.is_clear or not self.plan else self.plan.pulse
        for name, traces in channels.items():
            self._add(name, traces, pulses[name] if name in clear else usual, name in many and name not in clear)

    def _plan(self, channels: list[tuple[np.ndarray, Pulse]]) -> Plan:
        if not channels:
            raise Question(
                "its traces show no pulse at a fixed place. For records without light give --kind pulses, or else say "
                "which samples to sum with --window START STOP.",
                {"kind": "pulses"},
            )
        pulse = channels[0][1]
        samples = [Sample(traces[:MOST_SURVEYED], max(own.start_like(pulse), 0)) for traces, own in channels]
        return choose_plan(pulse, samples, self.request.baseline)

    def _plan_for(self, traces: np.ndarray, pulse: Pulse) -> Plan:
        """The common one, unless this channel's pulse is clearly of another shape."""
        assert self.plan
        if pulse.strength < _SHAPE_IS_KNOWN:
            return self.plan
        if plan := next((plan for plan in (self.plan, *self._unlike) if plan.pulse.resembles(pulse)), None):
            return plan
        self._unlike.append(self._plan([(traces, pulse)]))
        return self._unlike[-1]

    def _as_asked(self, traces: np.ndarray, pulse: Pulse) -> tuple[Integrator, list[str]]:
        request, advice = self.request, []
        assert request.window
        window = int(request.window[0]), int(request.window[1])
        baseline = request.baseline and (int(request.baseline[0]), int(request.baseline[1]))
        if not baseline and len(traces) >= _LEAST_ALONE and (better := helpful_baseline(traces, window, pulse.start)):
            (first, stop), factor = better
            advice.append(f"--baseline {first} {stop} would make the peaks about {factor:.1f} times as sharp.")
        return Integrator(window, baseline, pulse.polarity, signal=self._signal), advice

    def _as_planned(self, traces: np.ndarray, pulse: Pulse, plan: Plan) -> tuple[Integrator, list[str]]:
        samples, advice, length = sample_range(traces), [], plan.length
        if plan is not self.plan:
            advice.append("Its pulses have another shape than the first channel's, and so a window of another length.")
        if self._signal == "height":
            length = int(np.argmax(plan.pulse.shape[: plan.pulse.length]) + plan.pulse.rise) + 2
        start = int(np.clip(pulse.start_like(plan.pulse), samples.start, samples.stop - 1))
        window = start, min(start + length, samples.stop)
        if window[1] - start < length:
            advice.append("The trace ends before the window does, so this gain is lower than the others.")
        integrator = Integrator(window, None, pulse.polarity, signal=self._signal)
        if self.request.baseline:
            first, stop = map(int, self.request.baseline)
            return replace(integrator, baseline=(first, stop)), advice
        if span := baseline_before(start - samples.start, plan.baseline):
            integrator = replace(integrator, baseline=(span[0] + samples.start, span[1] + samples.start))
            return integrator.watching(traces, plan.pulse.decay), advice
        level = float(np.median(traces[:, samples.start : max(start, samples.start + 1)].mean(axis=1)))
        return replace(integrator, level=level), advice

    def _note(self, integrator: Integrator, pulse: Pulse) -> str:
        (start, stop), is_summed = integrator.window, integrator.signal == "charge"
        note = f"{'Positive' if pulse.polarity > 0 else 'Negative'} pulses "
        note += f"{'were summed' if is_summed else 'gave their heights'} with --window {start} {stop}"
        note += f" --baseline {integrator.baseline[0]} {integrator.baseline[1]}" if integrator.baseline else ""
        note += f", less a fixed level of {integrator.level:.6g}" if integrator.level else ""
        note += ", which gives the sharpest peaks" if is_summed and not self.request.window else ""
        if pulse.strength >= _SHAPE_IS_KNOWN and is_summed:
            share = pulse.share(max(stop - pulse.start, 0)) - pulse.share(max(start - pulse.start, 0))
            is_whole = pulse.length < len(pulse.shape)
            note += f". That holds {100 * min(share, 1):.0f} % of their charge{'' if is_whole else ' within the trace'}"
        return f"{note}."

    def _in_time(self, integrator: Integrator, pulse: Pulse, step: float) -> tuple[dict[str, Any], str]:
        """What follows from the sample time."""
        found: dict[str, Any] = {"pulse": pulse_times(pulse, step)}
        if integrator.block:
            found["watch"] = {
                "least_gains": integrator.least_gains(pulse),
                "sample_time": step,
                "pulses": 0,
                "traces": 0,
            }
        note = f"The pulses decay in {pulse.decay * step:.3g} ns."
        if integrator.signal == "height":
            return found, note
        if gate := equivalent_gate(pulse, integrator, step):
            return found | {"gate": gate}, f"{note} Unless --gate is given, the gate follows from the window."
        return found, f"{note} No gate follows from this window, since dark pulses in its baseline subtract charge."

    def _add(self, name: str, traces: np.ndarray, pulse: Pulse, is_silent: bool) -> None:
        edge = pulse.edge if pulse.is_clear and not is_silent else None
        if self.request.window:
            integrator, advice = self._as_asked(traces, pulse)
        else:
            integrator, advice = self._as_planned(traces, pulse, plan := self._plan_for(traces, pulse))
            if pulse.strength < _SHAPE_IS_KNOWN:
                pulse = Pulse(plan.pulse.shape, integrator.window[0], pulse.polarity, plan.pulse.strength)
        self._integrators[name] = integrator = integrator.knowing_clip(traces)
        (start, stop), baseline = integrator.window, integrator.baseline
        found: dict[str, Any] = {"notes": [self._note(integrator, pulse), *advice]}
        if is_silent and pulse.is_clear:
            found["notes"].append("This channel shows no pulse, so it has the others' window.")
        if self.sample_time and pulse.is_clear:
            more, note = self._in_time(integrator, pulse, self.sample_time)
            found |= more | {"notes": [*found["notes"], note]}
        found["integration"] = {key: getattr(integrator, key) for key in ("window", "baseline", "polarity", "level")}
        if edge is not None:
            found["integration"]["edge"] = round(edge, 2)
        if integrator.signal == "height":
            found["integration"]["signal"] = "height"
        if baseline or integrator.level:
            found["is_zeroed"] = True
        if found.get("is_zeroed") and pulse.is_clear and not is_silent:
            found["one_avalanche"] = one_avalanche(traces, integrator(traces, slice(None)).values, pulse)
        if len(self._found) < MOST_SHOWN:
            samples, length = sample_range(traces), stop - start
            first = max(min(start, *baseline or (), start - length) - length, samples.start)
            found["traces"] = view_of(traces, first, min(integrator.samples_needed + 3 * length, samples.stop))
            found["traces"] |= {"window": [start, stop], "baseline": baseline and list(baseline)}
        self._found[name] = found

    def charges(self, name: str, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With the marks of the clipped and of the disturbed traces."""
        found = integrated(self._integrators.get(name), rows)
        if watch := self.about(name).get("watch"):
            watch["pulses"] += int(np.count_nonzero(found.rising))
            watch["traces"] += int(np.count_nonzero(np.isfinite(found.values)))
        return found.values, found.clipped, found.disturbed
