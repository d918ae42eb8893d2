"""Whether the comb stays in place from the first events of a run to the last."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import chdtri, xlogy

from ...parameters import peak_width
from ...teeth import bell
from ..peaks.scan import MOST_TEETH

SLICES = 8
_POINTS_PER_GAIN = 32
_STRETCHES, _SHIFTS = np.linspace(-0.25, 0.25, 126), np.arange(-24, 24) / 48
_BY_CHANCE = 1e-7  # so that a hundred runs of the largest detector raise one false alarm
_MOVED = 4.0  # standard deviations between two parts of the run
_LEAST_FLOOR = 0.1  # of the events; the teeth of a slice that has moved are narrower or wider than the whole run's
_MANY_PEAKS = 5.0  # gains between the 16th and the 84th percentile
_ALTERNATE = 0.25  # light of any kind leaves more than this share in the even teeth, if it leaves as much in the odd


class Slices(NamedTuple):
    """Each slice's gain and pedestal against the whole run's, in gains."""

    stretch: np.ndarray
    stretch_error: np.ndarray
    shift: np.ndarray
    shift_error: np.ndarray


class Move(NamedTuple):
    size: float
    error: float


def largest_move(values: np.ndarray, errors: np.ndarray) -> Move:
    """The largest significant one: between two slices, across any point, or along a line through the whole run."""
    weights = errors**-2
    before, after = (np.cumsum(weights[::side])[::side] for side in (1, -1))
    early, late = (np.cumsum((weights * values)[::side])[::side] for side in (1, -1))
    progress = (np.arange(SLICES) - np.average(np.arange(SLICES), weights=weights)) / SLICES
    leverage = weights @ progress**2
    pairs = np.abs(values - values[:, None]).ravel()
    moves = np.abs(np.append((early / before)[:-1] - (late / after)[1:], weights @ (progress * values) / leverage))
    spreads = np.sqrt(np.append(1 / before[:-1] + 1 / after[1:], 1 / leverage))
    moves, spreads = np.append(pairs, moves), np.append(np.hypot(errors, errors[:, None]), spreads)
    # The largest of all pairs is too large by about an error. A line through a step overshoots it by half.
    sizes = moves - spreads * (np.arange(len(moves)) < len(pairs))
    if not _is_gradual(values, weights):
        sizes[-1] = 0.0
    index = int(np.argmax((sizes - spreads) * (moves > _MOVED * spreads)))
    return (
        Move(float(sizes[index]), float(spreads[index])) if moves[index] > _MOVED * spreads[index] else Move(0.0, 0.0)
    )


def _is_gradual(values: np.ndarray, weights: np.ndarray) -> bool:
    """Whether a line describes the slices better than any one step does."""
    steps = np.arange(SLICES)

    def left(shape: np.ndarray) -> float:
        return float(np.polyfit(shape, values, 1, w=np.sqrt(weights), full=True)[1].sum())

    return left(steps) < min(left(1.0 * (steps >= point)) for point in steps[1:])


def _differ(k: np.ndarray, counts: np.ndarray, widths: np.ndarray) -> bool:
    """Whether the slices' events lie differently on the comb. This analysis of variance needs no model."""
    total, events = counts.sum(axis=0), np.maximum(counts.sum(axis=1), 1)
    contrast = np.exp(-2 * (np.pi * widths) ** 2)
    sine = contrast * np.sin(2 * np.pi * k)
    features = np.array([sine, sine * k, contrast * np.cos(2 * np.pi * k), np.cos(np.pi * k)])
    features -= (features @ total / total.sum())[:, None]
    sums, covariance = counts @ features.T, (features * total) @ features.T / total.sum()
    precision = np.linalg.pinv(covariance, hermitian=True)
    among_all = np.sum(sums @ precision * sums / events[:, None])
    # A step or a drift shows best between the run's two parts, where fewer degrees of freedom dilute it.
    early, before = np.cumsum(sums, axis=0)[:-1], np.cumsum(events)[:-1]
    between_two = np.sum(early @ precision * early, axis=1) * (1 / before + 1 / (events.sum() - before))
    return bool(
        among_all > chdtri(len(features) * (SLICES - 1), _BY_CHANCE / 2)
        or between_two.max() > chdtri(len(features), _BY_CHANCE / 2 / len(early))
    )


def _aligned(k: np.ndarray, counts: np.ndarray, widths: np.ndarray, floor: float) -> Slices:
    """From each slice's likelihood on a grid, for teeth of free heights on a floor. A flat one gives a large error."""
    logs = np.empty((SLICES, len(_STRETCHES), len(_SHIFTS)))
    cumulative = np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))
    for index, step in enumerate(1 + _STRETCHES):
        distance = (k - _SHIFTS[:, None] + step / 2) % step - step / 2
        teeth = (bell(distance / widths) + bell((step - np.abs(distance)) / widths)) / widths
        logs[:, index] = counts @ np.log((1 - floor) * teeth + floor / step).T
        valleys = _SHIFTS[:, None] + step * (np.arange(np.floor(k[0] / step) - 1, k[-1] / step + 3) - 0.5)
        heights = np.diff(cumulative[:, np.searchsorted(k, valleys)], axis=2)
        logs[:, index] += xlogy(heights, heights).sum(axis=2)
    chances = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
    chances /= chances.sum(axis=(1, 2), keepdims=True)
    found = []
    for grid, chance in ((_STRETCHES, chances.sum(axis=2)), (_SHIFTS, chances.sum(axis=1))):
        mean = chance @ grid
        found += [mean, np.sqrt(np.maximum(chance @ grid**2 - mean**2, 0) + (grid[1] - grid[0]) ** 2 / 4)]
    return Slices(*found)


def gain_step(charges: np.ndarray, gain: float) -> float:
    """The relative difference between the gains of the run's two parts, or 0. It needs many peaks, but no pedestal.

    A step smears the whole run's comb, which :func:`slices` leans on. Each part's own periodogram still shows it.
    """
    x = (charges - np.median(charges)) / gain
    parts = np.array_split(np.clip(x, -MOST_TEETH, MOST_TEETH), SLICES)
    if min(np.ptp(np.quantile(part, [0.16, 0.84])) for part in parts) < _MANY_PEAKS:
        return 0.0
    edges = np.arange(-MOST_TEETH, MOST_TEETH, 1 / _POINTS_PER_GAIN)
    counts = np.array([np.histogram(part, edges)[0] for part in parts])
    filled = counts.any(axis=0)
    counts, waves = counts[:, filled], np.exp(2j * np.pi * np.outer(edges[:-1][filled], 1 / (1 + _STRETCHES)))
    # On a root scale, one tall peak does not outweigh the others.
    weights = gaussian_filter1d(np.histogram(x, edges)[0] + 0.1, _POINTS_PER_GAIN)[filled] ** -0.5
    sums, noise = np.cumsum(counts * weights @ waves, axis=0), np.cumsum(counts @ weights**2)
    early = np.abs(sums[:-1]) ** 2 / noise[:-1, None]
    late = np.abs(sums[-1] - sums[:-1]) ** 2 / (noise[-1] - noise[:-1, None])
    gained = early.max(axis=1) + late.max(axis=1) - (early + late).max(axis=1)
    split = int(np.argmax(gained))
    stretches = _STRETCHES[[early[split].argmax(), late[split].argmax()]]
    return float(np.ptp(stretches)) if gained[split] > -np.log(_BY_CHANCE) else 0.0


def slices(x: np.ndarray, values: Mapping[str, float]) -> Slices | None:
    """None if they do not differ. ``x`` are the events in their order in time, in gains above the pedestal."""
    edges = np.floor(np.median(x)) - MOST_TEETH / 2 + np.arange(MOST_TEETH * _POINTS_PER_GAIN + 1) / _POINTS_PER_GAIN
    counts = np.array([np.histogram(part, edges)[0] for part in np.array_split(x, SLICES)])
    filled = counts.any(axis=0)
    k, counts = ((edges[1:] + edges[:-1]) / 2)[filled], counts[:, filled]
    variances = peak_width(values, np.maximum(np.rint(k), 0)) ** 2
    widths = np.maximum(np.sqrt(variances) / values["gain"], 1 / _POINTS_PER_GAIN)
    if not _differ(k, counts, widths):
        return None
    floor = -np.expm1(-values.get("afterpulse", 0.0) * max(np.median(x), 0) - values.get("mean_dark", 0.0) / 2)
    found = _aligned(k, counts, widths, float(np.clip(floor, _LEAST_FLOOR, 1 - _LEAST_FLOOR)))
    # A pedestal that steps by half the true gain makes a comb of which each slice fills every other tooth.
    even = counts @ (np.rint(k) % 2 == 0) / np.maximum(counts.sum(axis=1), 1)
    if even.min() < _ALTERNATE and even.max() > 1 - _ALTERNATE:
        return found._replace(shift=found.shift + (even < 0.5))
    return found
