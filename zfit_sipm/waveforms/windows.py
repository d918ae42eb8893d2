"""Choosing the window and the baseline that make the peaks sharpest.

Divided by the share of the pulse that it holds, the charge has the same spacing in every window. The sharpest spectrum
is then the one of least entropy, whatever the light and the trigger.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .shape import Pulse

_SHARES = (0.6, 0.66, 0.72, 0.78, 0.84, 0.9, 0.95, 0.99)  # of the pulse; with less, its timing would move the charge
_NONLINEAR, _LEAST_IN_GROUP = 0.03, 10  # what large pulses may lose by coming late; traces to show it
_BASELINES = (4, 8, 16, 32, 64, 128, 256, 512)
#: Widths that differ by less are as good, and the window that holds more of the pulse wins.
_AS_SHARP = 1.02
#: A baseline follows drifts that the first events do not show, so it is used unless it widens the peaks this much.
WORTH_A_RISK = 1.35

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
    return [n for n in lengths if walk * pulse.shape[n - 1] < _NONLINEAR * held[n - 1]] or lengths[-1:]


def choose_plan(pulse: Pulse, samples: Sequence[Sample], baseline: Span | None) -> Plan:
    """For these channels together. ``baseline`` is the user's."""
    lengths = _lengths(
        pulse, min(sample.traces.shape[1] - sample.start for sample in samples), _walk(pulse, samples[0])
    )
    baselines = [0] if baseline else [0, *_BASELINES]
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
