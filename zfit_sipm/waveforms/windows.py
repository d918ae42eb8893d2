"""Choosing the window and the baseline that make the peaks sharpest.

Divided by the share of the pulse that it holds, the charge has the same spacing in every window. The sharpest spectrum
is then the one of least entropy, whatever the light and the trigger.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .recognition import fluctuations
from .shape import Pulse

_SHARES = (0.6, 0.66, 0.72, 0.78, 0.84, 0.9, 0.95, 0.99)  # of the pulse; with less, its timing would move the charge
_NONLINEAR, _LEAST_IN_GROUP = 0.03, 10  # what large pulses may lose by coming late; traces to show it
_BASELINES = (4, 8, 16, 32, 64, 128, 256, 512)
#: Widths that differ by less are as good, and the window that holds more of the pulse wins.
_AS_SHARP = 1.02
#: A baseline follows drifts that the first events do not show, so it is used unless it widens the peaks this much.
WORTH_A_RISK = 1.35

_IN_A_LINE, _PERIODS = 0.3, 3  # of the variance; and how many multiples are tried

_LEAST_FOR_A_TRIGGER, _FEWEST_LARGER, _LARGER = 50, 3, 1.6  # traces; traces; times the usual charge
_SAME_SHAPE = 0.8  # correlation at the best shift, since a threshold triggers earlier on larger pulses

Span = tuple[int, int]


@dataclass(frozen=True)
class Plan:
    """What all channels share: so many samples from the pulse's start, and up to so many before it as the baseline."""

    pulse: Pulse
    length: int
    baseline: int


class Sample(NamedTuple):
    """The first traces of a channel, and the start of their pulse."""

    traces: np.ndarray
    start: int


def baseline_before(start: int, length: int) -> Span | None:
    """It ends a sample early, for the pulses that come a little before the others."""
    stop = start - 1
    return (max(stop - length, 0), stop) if length and stop >= _BASELINES[0] // 2 else None


class Widths:
    """The peaks' relative widths, for any window and baseline."""

    def __init__(self, traces: np.ndarray) -> None:
        self._sums = np.pad(np.cumsum(traces, axis=1, dtype=float), ((0, 0), (1, 0)))
        gaps = np.diff(np.unique(traces[:50]).astype(float))
        # Rounding would otherwise make equal charges, which look infinitely sharp.
        self._blur = np.random.default_rng(0).uniform(-0.5, 0.5, len(traces)) * gaps.min(
            initial=np.inf if len(gaps) else 1
        )

    def log(self, window: Span, baseline: Span | None) -> float:
        """Vasicek's estimate of the entropy, from the spacings of the sorted charges."""
        charges = self._sums[:, window[1]] - self._sums[:, window[0]] + self._blur
        if baseline:
            level = (self._sums[:, baseline[1]] - self._sums[:, baseline[0]]) / (baseline[1] - baseline[0])
            charges -= level * (window[1] - window[0])
        charges.sort()
        step = max(int(np.sqrt(len(charges)) / 4), 1)
        return float(np.mean(np.log(charges[step:] - charges[:-step] + 1e-300))) if len(charges) > 1 else 0.0


def _walk(pulse: Pulse, sample: Sample) -> float:
    """By how many samples large pulses come later than small ones, as they do where a threshold triggers on them."""
    traces, start = sample
    rise = int(np.argmax(pulse.shape))
    level = traces[:, max(start - rise, 0) : start + 1].mean(axis=1, keepdims=True)
    edges = pulse.polarity * (traces[:, start : start + 2 * rise + 1] - level)
    heights = edges.max(axis=1)
    low, usual = np.quantile(heights, [0.1, 0.5])
    groups = [edges[heights < 1.5 * usual], edges[(heights > 1.5 * usual) & (heights < 5 * usual)]]
    if low <= max(usual / 2, 0) or min(map(len, groups)) < _LEAST_IN_GROUP:  # a pedestal: the trigger is external
        return 0.0
    groups[0] = groups[0][groups[0].max(axis=1) > 0]
    rising = [np.maximum.accumulate(np.median(group / group.max(axis=1, keepdims=True), axis=0)) for group in groups]
    return float(abs(np.diff([np.interp(0.5, edge, np.arange(len(edge))) for edge in rising])[0]))


def _lengths(pulse: Pulse, room: int, walk: float) -> list[int]:
    """Those that hold the bulk of the pulse, and as much of a late one."""
    held = np.cumsum(pulse.shape[: pulse.length])
    steady = np.minimum.accumulate(held[::-1])[::-1] / held[-1]
    lengths = sorted({min(int(np.searchsorted(steady, share)) + 1, room) for share in _SHARES})
    late = int(np.ceil(2 * walk))  # the largest pulses come later still
    suited = [n for n in lengths if walk * pulse.shape[max(n - 1 - late, 0) : n].max() < _NONLINEAR * held[n - 1]]
    return suited or [min(lengths[-1] + late, room)]


def _period_of_pick_up(traces: np.ndarray) -> float | None:
    """In samples, if one line holds much of what varies in the quieter traces."""
    left = fluctuations(traces[:1000])
    left = left[np.argsort(left.std(axis=1))[: len(left) // 2 + 1], :4096]
    size, padded = left.shape[1], 16 * left.shape[1]
    power = np.mean(np.abs(np.fft.rfft(left - left.mean(axis=1, keepdims=True), padded)) ** 2, axis=0)
    line = 32 + int(np.argmax(power[32:]))  # two periods at least
    is_line = power[line] > 2 * max(power[line - 16], power[min(line + 16, len(power) - 1)]) or line + 16 >= len(power)
    return padded / line if is_line and 2 * power[line] > _IN_A_LINE * size**2 * left.var() else None


def choose_plan(pulse: Pulse, samples: Sequence[Sample], baseline: Span | None) -> Plan:
    """For these channels together. ``baseline`` is the user's."""
    lengths = _lengths(
        pulse, min(sample.traces.shape[1] - sample.start for sample in samples), _walk(pulse, samples[0])
    )
    baselines = [0] if baseline else [0, *_BASELINES]
    if period := _period_of_pick_up(samples[0].traces):  # whole periods are free of it
        room, whole = min(one.traces.shape[1] - one.start for one in samples), np.rint(period * np.arange(1, 200))
        lengths = sorted({*lengths, *(int(n) for n in whole[(lengths[0] <= whole) & (whole <= room)][:_PERIODS])})
        baselines += [] if baseline else [int(n) for n in whole[[0, 1, 3, 7]]]
    logs = np.zeros((len(lengths), len(baselines)))
    for traces, start in samples:
        widths = Widths(traces)
        for (row, column), _ in np.ndenumerate(logs):
            quiet = baseline or baseline_before(start, baselines[column])
            logs[row, column] += widths.log((start, start + lengths[row]), quiet) / len(samples)
    logs -= np.log([max(pulse.share(length), 1e-3) for length in lengths])[:, None]
    logs[:, 0] += np.log(WORTH_A_RISK)
    row = np.flatnonzero(logs.min(axis=1) <= logs.min() + np.log(_AS_SHARP))[-1]
    return Plan(pulse, lengths[row], baselines[int(np.argmin(logs[row]))])


def helpful_baseline(traces: np.ndarray, window: Span, start: int) -> tuple[Span, float] | None:
    """The baseline that would make a given window's peaks clearly sharper, and by what factor."""
    widths = Widths(traces)
    spans = [span for length in _BASELINES if (span := baseline_before(min(start, window[0]), length))]
    gains = [np.exp(widths.log(window, None) - widths.log(window, span)) for span in spans]
    return (spans[int(np.argmax(gains))], float(max(gains))) if gains and max(gains) > WORTH_A_RISK**0.5 else None


def one_avalanche(traces: np.ndarray, charges: np.ndarray, pulse: Pulse) -> float | None:
    """The usual charge, if most traces hold a pulse of about that size and hardly any is empty: a self-trigger.

    Pick-up from the trigger can lift empty traces too, but it has not the shape that the larger pulses add.
    """
    low, lower, usual, upper = np.quantile(charges, [0.02, 0.25, 0.5, 0.6])
    if len(charges) < _LEAST_FOR_A_TRIGGER or not (low > usual / 3 > 0 and upper - lower < usual / 3):
        return None
    span = slice(max(pulse.start - pulse.length // 2, 0), pulse.start + pulse.length)
    small = pulse.polarity * traces[charges <= usual, span].mean(axis=0, dtype=float)
    large = pulse.polarity * traces[charges > _LARGER * usual, span].astype(float)
    if len(large) < _FEWEST_LARGER:
        return None
    small, added = (part - part.mean() for part in (small, large.mean(axis=0) - small))
    likeness = np.correlate(small, added, "full").max() / np.sqrt((small @ small) * (added @ added))
    return float(usual) if likeness > _SAME_SHAPE else None
