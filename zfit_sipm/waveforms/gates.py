"""The model's gate for a window on a measured pulse.

The model has exponential pulses and a gate that holds nearly all of them. A real window is shorter, and its baseline
takes charge from the dark pulses that fall into it. The fit counts dark pulses by the events in the valleys, so the
equivalent gate has the window's length and the decay time with which dark pulses fill the valleys as fast.
"""

import numpy as np

from ..gate import Gate
from .integration import Integrator
from .shape import Pulse

_VALLEY = (0.25, 0.75)  # gains
_SETTLED = 5.0  # decay times
_STEP = 0.05  # samples
_TOLERATED = 0.15  # of the valleys' events may come from negative charges, which the model lacks


def _fractions(pulse: Pulse, integrator: Integrator) -> np.ndarray:
    """The charge of a pulse, in gains, for each time of arrival."""
    held = np.append(0, np.cumsum(pulse.shape[: pulse.length]))

    def within(span: tuple[int, int], starts: np.ndarray | int) -> np.ndarray:
        low, high = (np.interp(edge - starts, np.arange(len(held)), held) for edge in span)
        return np.asarray(high - low)

    window, baseline = integrator.window, integrator.baseline
    first = min(window[0], *baseline or ()) - pulse.length if baseline else window[0] - pulse.length
    # Events with an earlier pulse are left out, if the baseline is watched.
    starts = np.arange(window[0] if integrator.block else first, integrator.samples_needed, _STEP)
    charge = within(window, starts)
    if baseline:
        charge -= within(baseline, starts) * (window[1] - window[0]) / (baseline[1] - baseline[0])
    return np.asarray(charge / max(within(window, pulse.start), 1e-30))


def equivalent_gate(pulse: Pulse, integrator: Integrator, sample_time: float) -> Gate | None:
    """None if dark pulses in the baseline would subtract too much."""
    fractions, (low, high) = _fractions(pulse, integrator), _VALLEY
    filling = _STEP * np.count_nonzero((fractions > low) & (fractions < high))
    if not filling or _STEP * np.count_nonzero(fractions < -low) > _TOLERATED * filling:
        return None
    length = integrator.window[1] - integrator.window[0]
    taus = length / -np.log1p(-high) * np.geomspace(1e-3, 1, 100)
    per_tau = np.log((1 - low) / (1 - high)) + (0.0 if integrator.block else np.log(high / low))
    tau = float(np.interp(filling, taus * per_tau, taus))
    pre = 0.0 if integrator.block else _SETTLED * tau
    return Gate(*(round(sample_time * samples, 4) for samples in (length, pre, tau)))
