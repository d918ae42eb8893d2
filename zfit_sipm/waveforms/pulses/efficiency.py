"""Measuring the finder on the user's own records, by adding pulses of one avalanche and finding them again."""

from typing import NamedTuple

import numpy as np

from .filters import Places, convolved, pairs
from .finder import Finder, Search, is_within

_ADDED = 2000
_DELAYS = 10
_SURELY = 0.9  # of the share that lone pulses have
_MOST_SAMPLES = 1_500_000
_MOST_TURNS = 4  # over the same records, where they hold few


class Performance(NamedTuple):
    """At one avalanche.

    Attributes:
        efficiency: The share of the pulses that is found, with its ``error``.
        bias: The charge that is found, over the true one.
        merged: The share that cannot be told from another pulse.
        dead_time: The file's samples after a pulse from which the next one is surely found.
    """

    efficiency: float
    error: float
    bias: float
    merged: float
    dead_time: float


def _flat(search: Search, size: int) -> np.ndarray:
    return np.asarray(search.found.record * size + search.found.time)


def _added(finder: Finder, records: np.ndarray, times: np.ndarray, gain: float) -> np.ndarray:
    shape, joined = finder.pulse.shape, finder.joined
    fine = np.interp((np.arange(joined * len(shape)) - (joined - 1) / 2) / joined, np.arange(len(shape)), shape)
    size = records.shape[1]
    wide = np.zeros((len(records), size + len(fine) + 4), np.float32)
    kicks = Places.of(times + times // size * (len(fine) + 4)).kicks(np.full(len(times), gain / finder.area), wide)
    return np.asarray(records + finder.pulse.polarity * convolved(kicks, fine)[:, :size])


def _found_again(finder: Finder, records: np.ndarray, times: np.ndarray, gain: float) -> np.ndarray:
    """The size, in avalanches, that is found at each time."""
    search = finder(_added(finder, records, np.sort(times), gain))
    own, other = pairs(times, _flat(search, records.shape[1]), finder.resolution * finder.joined)
    nearest = np.argsort(-np.abs(times[own] - _flat(search, records.shape[1])[other]))
    sizes = np.zeros(len(times))
    sizes[own[nearest]] = search.found.charge[other[nearest]] / gain
    return sizes


def _dead_time(delays: np.ndarray, are_apart: np.ndarray, usual: float) -> float:
    steps = np.unique(delays)
    missed = [step for step in steps[:-1] if are_apart[delays == step].mean() < _SURELY * usual - 0.05]
    return float(steps[np.searchsorted(steps, max(missed, default=0), "right")])


def measure(finder: Finder, records: np.ndarray, gain: float) -> Performance:
    """Half of the pulses are added alone, and half in pairs."""
    records, rng = records[: _MOST_SAMPLES // records.shape[1] + 1], np.random.default_rng(0)
    size, (before, after), resolution = records.shape[1], finder.margins, finder.resolution * finder.joined
    steps = np.geomspace(resolution, min(8 * resolution, (size - before - after) / 3), _DELAYS)
    spacing = max(2 * finder.joined * len(finder.pulse.shape) + steps[-1], records.size / _ADDED)
    plain, trials = finder(records), []
    offsets = plain.unexplained.record * size
    for _ in range(int(np.clip(round(_ADDED * spacing / records.size / 2), 1, _MOST_TURNS))):
        times = np.arange(0, records.size - spacing, spacing)
        times += rng.uniform(0, spacing / 4 if spacing < size else spacing, len(times))
        times = times[(times % size > before + 2) & (times % size < size - after - steps[-1] - 2)]
        times = times[~is_within(times, offsets + plain.unexplained.start, offsets + plain.unexplained.stop)]
        delays = np.resize(np.column_stack([steps, 0 * steps]), len(times))
        sizes = _found_again(finder, records, np.append(times, (times + delays)[delays > 0]), gain)
        known = np.concatenate([[-np.inf], _flat(plain, size), [np.inf]])
        since = times - known[np.searchsorted(known, times) - 1]
        until = known[np.searchsorted(known, times)] - times
        second = np.zeros(len(times))
        second[delays > 0] = sizes[len(times) :]
        trials.append([delays, sizes[: len(times)], second, since, until])
    delays, first, second, since, until = np.concatenate(trials, axis=1)
    is_clear, is_single = (since > steps[-1]) & (until > delays + 2 * resolution), np.abs(first - 1) < 0.5
    lone, paired = (delays == 0) & is_clear, (delays > 0) & is_clear
    if not (lone & is_single).any() or len(np.unique(delays[paired])) < 2:
        return Performance(0.0, 1.0, 1.0, 0.0, float(steps[-1]))
    are_apart = is_single & (np.abs(second - 1) < 0.5)
    dead_time = _dead_time(delays[paired], are_apart[paired], is_single[lone].mean() ** 2)
    counted = first[(delays == 0) & (since > dead_time)]
    efficiency = float(np.mean(counted > 0.5))
    error = np.sqrt((efficiency * (1 - efficiency) + 1 / len(counted)) / len(counted))
    bias = float(np.median(counted[np.abs(counted - 1) < 0.5]))
    return Performance(efficiency, float(error), bias, float(np.mean(counted > 1.5)), dead_time)
