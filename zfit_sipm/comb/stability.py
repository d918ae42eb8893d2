"""Whether the comb stays in place from the first events of a run to the last."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..teeth import Teeth
from .scan import MOST_TEETH

SLICES = 8
_LEAST_EVENTS = 20  # in a slice, on each side of the first valley or beyond it
_POINTS_PER_GAIN = 32
_STRETCHES = np.linspace(-0.25, 0.25, 101)
_CLEAR = 4.0  # standard deviations at which a slice shows the comb
_MOVED = 5.0  # standard deviations between two slices; 28 pairs are tried in each of many channels
_BY_CHANCE = 1e-5  # a detector has that many channels
_UNKNOWN = [0.0, np.inf, 0.0, np.inf]
_ALTERNATE = 0.25  # even light of one photoelectron leaves more than this share in the even teeth, and in the odd


class Slices(NamedTuple):
    """Each slice's gain and first tooth against the whole run's, in gains. An error is infinite where it has no comb."""

    stretch: np.ndarray
    stretch_error: np.ndarray
    shift: np.ndarray
    shift_error: np.ndarray


def largest_move(values: np.ndarray, errors: np.ndarray) -> float:
    """The largest significant difference between two slices, or 0."""
    moves = np.abs(values - values[:, None])
    return float(moves[moves > _MOVED * np.hypot(errors, errors[:, None])].max(initial=0))


def _aligned(k: np.ndarray, counts: np.ndarray, weights: np.ndarray, waves: np.ndarray) -> list[float]:
    """Stretch and shift with their errors, from the maximum of Σ weight·cos(2π(k - shift)/(1 + stretch))."""
    noise, sums = np.sqrt(counts @ weights**2 / 2), (counts * weights) @ waves
    best, still = int(np.argmax(np.abs(sums))), len(_STRETCHES) // 2
    best = best if abs(sums[best]) - abs(sums[still]) > _CLEAR * noise else still
    if abs(sums[best]) <= _CLEAR * noise:
        return _UNKNOWN
    has_lever = counts[np.abs(k - np.average(k, weights=counts)) > 0.5].sum() >= _LEAST_EVENTS
    offsets = np.array([np.angle(sums[best]) / (2 * np.pi), _STRETCHES[best] * has_lever])
    offsets /= 1 - offsets[1]
    for _ in range(4):
        # The tooth's number and not the charge itself, whose noise would pose as a stretch.
        tooth = np.rint((k - offsets[0]) / (1 + offsets[1]))
        design = np.array([np.ones_like(k), tooth * has_lever])
        phase = 2 * np.pi * (k - offsets @ design)
        curvature = 2 * np.pi * (design * (counts * weights * np.cos(phase))) @ design.T + np.diag([0, not has_lever])
        if np.linalg.eigvalsh(curvature)[0] <= 0:
            return _UNKNOWN
        inverse = np.linalg.inv(curvature)
        offsets = offsets + inverse @ design @ (counts * weights * np.sin(phase))
    if (counts * weights) @ np.cos(phase) < abs(sums[best]) - noise:
        return _UNKNOWN
    # What fills the valleys slopes with the spectrum's outline, and pulls on the stretch by up to this.
    pull = (counts * weights) @ (np.cos(phase) < 0) / np.pi * has_lever
    spread = (design * (counts * (weights * np.sin(phase)) ** 2)) @ design.T + np.diag([0, pull**2])
    errors = np.sqrt(np.diag(inverse @ spread @ inverse))
    return [offsets[1], errors[1] if has_lever else np.inf, offsets[0], errors[0]]


def _differ(k: np.ndarray, counts: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the slices' events lie differently on the comb. This analysis of variance needs no model."""
    centred = k - np.average(k, weights=counts.sum(axis=0) + 1e-9)
    sine = weights * np.sin(2 * np.pi * k)
    features = np.array([sine, sine * centred, weights * np.cos(2 * np.pi * k), np.cos(np.pi * k)])
    features -= np.average(features, axis=1, weights=counts.sum(axis=0) + 1e-9)[:, None]
    sums, events = counts @ features.T, np.maximum(counts.sum(axis=1), 1)
    covariance = (features * counts.sum(axis=0)) @ features.T / events.sum()
    chi2 = np.sum(sums @ np.linalg.pinv(covariance, hermitian=True) * sums / events[:, None])
    return bool(chi2 > chdtri(len(features) * (SLICES - 1), _BY_CHANCE))


def slices(charges: np.ndarray, teeth: Teeth, pedestal: float) -> Slices | None:
    """None if they do not differ. ``charges`` are in their order in time, and like ``pedestal`` oriented as the teeth."""
    origin = teeth.places[np.argmin(np.abs(teeth.places - pedestal))]
    origin += teeth.gain * np.rint((pedestal - origin) / teeth.gain)
    x = (charges - origin) / teeth.gain
    low = max(np.floor(np.median(x)) - MOST_TEETH / 2, -1.0)
    edges = np.arange(low, min(np.quantile(x, 0.999) + 1, low + MOST_TEETH) + 1, 1 / _POINTS_PER_GAIN)
    k = (edges[1:] + edges[:-1]) / 2
    widths = np.interp(origin + teeth.gain * np.rint(k), teeth.places, teeth.widths) / teeth.gain
    weights = np.exp(-2 * (np.pi * widths) ** 2)
    counts = np.array([np.histogram(part, edges)[0] for part in np.array_split(x, SLICES)])
    if not _differ(k, counts, weights):
        return None
    waves = np.exp(2j * np.pi * np.outer(k, 1 - _STRETCHES))
    found = Slices(*np.array([_aligned(k, row, weights, waves) for row in counts]).T)
    # A pedestal that steps by half the true gain makes a comb of which each slice fills every other tooth.
    even = counts @ (np.rint(k) % 2 == 0) / np.maximum(counts.sum(axis=1), 1)
    if even.min() < _ALTERNATE and even.max() > 1 - _ALTERNATE:
        return found._replace(shift=found.shift + (even < 0.5))
    return found
