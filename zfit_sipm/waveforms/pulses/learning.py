"""The pulse's shape and the noise's spectrum, from a channel's first records. Each refines the other."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..clipping import clipping_level
from ..shape import Pulse
from .filters import Filter, Places, convolved, scatter, whitener
from .finder import BLOCK, NOISE_THRESHOLD, Explanation, Finder, is_within, levelled

LEAST_PULSES = 10
_MOST_PULSES = 2500  # that are averaged
_SCALES = (1, 2, 4, 8, 16, 32, 64)  # samples that are joined in the search for edges
_NEARLY_AS_CLEAR = 0.6  # of the clearest scale; a finer one places the edges better
_LONGEST = 500  # times that scale, for a pulse with its tail
_SAMPLES_IN_A_RISE = 6  # more are joined
_LEAST_ROUNDS, _MOST_ROUNDS, _SETTLED = 3, 10, 0.01  # the last is the change of the charge in one of them
_LEAST_SIZE, _SURE_SIZE = 0.2, 0.45  # avalanches; the second leaves out echoes while the shape is learnt
_CLEAR = 11.0  # noise widths of an avalanche, above which the sharp filter can afford to be sharper
_SHAPE_ERROR = 0.02  # of its height; it counts as noise, or a filter would trust frequencies that the readout blocks
_SWINGS_BACK, _LEAST_ONE_SIDED = 0.4, 0.1  # of a jump's height; and the share of the jumps that must not
_LONG, _AT_THE_END = 20, 0.05  # decay times; and the share of the charge that the last quarter of such a shape may hold
_LEAST_RIPPLE = 0.03  # of a pulse; no readout is more linear


class NoPulsesError(Exception):
    """Says why none can be found."""


class Learnt(NamedTuple):
    finder: Finder
    gain: float
    has_settled: bool


def _order(rows: np.ndarray) -> int:
    """Of the whitening filter, which costs as many samples at each record's start."""
    return int(np.clip(rows.shape[1] // 25, 4, 32))


def _edges(records: np.ndarray, polarity: int | None) -> tuple[np.ndarray, int, int]:
    """The places at which a record jumps unpredictably, the scale on which it does, and the sign."""
    found, weights = defaultdict[int, list[tuple[float, np.ndarray, int]]](list), {1: 0.0, -1: 0.0}
    for scale in (scale for scale in _SCALES if 32 * scale <= records.shape[1]):
        rows = levelled(records, 1, scale)
        jumps = convolved(rows, np.convolve(whitener(rows, order := _order(rows) // 2), [1, 2, 1]), 1)[
            :, order + 1 : -1
        ]
        jumps -= np.median(jumps[:, ::7])
        for sign in [polarity] if polarity else (1, -1):
            heights = sign * jumps / min(scatter(jumps), scatter(-jumps))
            row, column = np.nonzero((heights > NOISE_THRESHOLD) & (heights == maximum_filter1d(heights, 9)))
            merit = np.minimum(heights[row, column] - NOISE_THRESHOLD + 1, NOISE_THRESHOLD).sum()
            found[sign].append((merit, row * records.shape[1] + scale * (column + order + 1), scale))
            # A tall pulse makes the prediction miss to both sides, but by more to its own.
            weights[sign] = max(weights[sign], np.sort(heights[row, column])[: -(len(row) // 20 + 1)].sum())
    sign = polarity or max(weights, key=weights.__getitem__)
    best = max((merit for merit, *_ in found[sign]), default=0.0)
    for merit, places, scale in found[sign]:
        if merit >= _NEARLY_AS_CLEAR * best and len(places) >= LEAST_PULSES:
            return places, scale, sign
    raise NoPulsesError(
        f"Fewer than {LEAST_PULSES} pulses stand {NOISE_THRESHOLD:g} noise widths above the noise of the first "
        f"{len(records):,} records. Check the bias and --polarity, or take longer records."
    )


def _first_shape(rows: np.ndarray, places: np.ndarray, scale: int) -> np.ndarray:
    """The median of the stretches around edges of about one height, which other pulses do not move."""
    size, before = rows.shape[1], 4 * scale + 4
    lags = np.arange(-before, min(_LONGEST * scale, size - int(np.median(places % size)) - 1, 2 * size // 3))
    places = places[places % size >= before][:_MOST_PULSES]
    stretches = rows.ravel().take(places[:, None] + lags, mode="clip")
    stretches = np.where(places[:, None] % size + lags < size, stretches, np.nan)
    stretches -= stretches[:, : before // 2].mean(axis=1, keepdims=True)
    # An avalanche carries charge, whereas interference swings to both sides.
    start = np.nan_to_num(stretches[:, before : before + 16 * scale])
    is_one_sided = -start.min(axis=1) < _SWINGS_BACK * start.max(axis=1)
    if np.count_nonzero(is_one_sided) >= max(LEAST_PULSES, _LEAST_ONE_SIDED * len(start)):
        stretches = stretches[is_one_sided]
    heights = np.nan_to_num(stretches[:, before : before + 4 * scale]).mean(axis=1)
    usual = np.quantile(heights, 0.4) if len(heights) else 0.0
    if np.count_nonzero(is_usual := np.abs(heights - usual) < 0.4 * usual) < LEAST_PULSES // 2:
        raise NoPulsesError("The jumps in the records have no common shape. Look for interference.")
    stretches = stretches[is_usual]
    stretches = stretches[:, np.isfinite(stretches).sum(axis=0) >= len(stretches) / 4]
    return np.asarray(np.nanmedian(stretches, axis=0), float)


def _trimmed(shape: np.ndarray) -> np.ndarray:
    """From just before its edge to where it is lost in its own noise, and of unit height."""
    peak = int(np.argmax(shape))
    shape = shape / shape[peak]
    edge = peak - int(np.argmax(np.append(shape[peak::-1] < 0.05, True)))
    smooth, pulse = uniform_filter1d(shape, 8), Pulse(shape, 0, 1, np.inf)
    noise = max(scatter(smooth[len(shape) // 2 :]), scatter(np.diff(shape)) / 4)
    last = np.flatnonzero(np.abs(smooth) > max(5 * noise, 0.004)).max(initial=peak)
    stop = int(1.3 * max(last, pulse.length) + pulse.decay + 4)
    return shape[max(edge - 2 - (peak - edge) // 2, 0) : stop]


def _one_avalanche(sizes: np.ndarray) -> float:
    """The middle of the lowest peak that holds many of the pulses."""
    sizes = np.sort(sizes)
    near = np.searchsorted(sizes, 1.2 * sizes) - np.searchsorted(sizes, sizes / 1.2)
    lowest = sizes[np.argmax(near >= 0.7 * near.max())]
    for _ in range(3):
        lowest = np.median(sizes[np.abs(sizes / lowest - 1) < 0.45])
    return float(lowest)


def _around(values: np.ndarray, found: Explanation, chosen: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """A row for each of these pulses, with NaN outside its record."""
    times, places = found.times[chosen], Places.of(found.times[chosen])
    near = sum(
        values.ravel().take(places.samples[:, [tap]] + lags, mode="clip") * places.weights[:, [tap]] for tap in range(4)
    )
    column = times[:, None] % values.shape[1] + lags
    return np.where((column > found.inside.start) & (column < found.inside.stop - 2), near, np.nan)


def _better_shape(finder: Finder, found: Explanation, chosen: np.ndarray, longest: int) -> np.ndarray:
    """With what is left around the pulses. The level before them is zero."""
    shape = finder.pulse.shape
    before = round(3 * finder.pulse.decay) + 8
    left, sizes = _around(found.left, found, chosen, np.arange(-before, longest)), found.sizes[chosen][:, None]
    limit = 4 * scatter(left[np.isfinite(left)]) + 0.3 * sizes * np.pad(shape, (before, longest))[: left.shape[1]].clip(
        0
    )
    is_seen = np.isfinite(left)
    weights = (sizes**2 * is_seen).sum(axis=0)
    change = (sizes * np.nan_to_num(np.clip(left, -limit, limit))).sum(axis=0) / (weights + 1e-300)
    change -= np.average(change[: before - 4], weights=weights[: before - 4] + 1e-300)
    change[weights < weights.max() / 4] = 0
    return np.asarray((change + np.pad(shape, (before, longest))[: len(change)])[before - 4 :])


def _ripple(finder: Finder, found: Explanation, chosen: np.ndarray) -> np.ndarray:
    lags = np.arange(min(finder.sharp.reach, round(8 * finder.resolution)) + 1)
    near = np.nan_to_num([_around(found.peaks, found, chosen, side * lags) for side in (1, -1)])
    widths = np.quantile(np.abs(near), 0.68, axis=1).max(axis=0)
    ripple = 4 * np.sqrt(np.maximum(widths**2 - finder.noise**2, 0)) / np.median(found.sizes[chosen])
    return np.append(np.maximum(ripple, _LEAST_RIPPLE), _LEAST_RIPPLE)


def _misfit(finder: Finder, found: Explanation, chosen: np.ndarray) -> float:
    powers = finder.powers(found).take(finder.blocks_of(found.times[chosen]), mode="clip").max(axis=1)
    usual = max(np.median(powers) - 1, 0) / np.median(found.sizes[chosen]) ** 2
    return float(8 * usual + (_LEAST_RIPPLE * finder.quiet.strength) ** 2 / BLOCK)


def _filters(shape: np.ndarray, rows: np.ndarray, left: np.ndarray, gain: float) -> tuple[Filter, Filter, float]:
    """The sharp one, the quiet one, and the first's noise. It counts the pulses as noise as far as they stay clear."""
    order, floor, tried = _order(rows), _SHAPE_ERROR * gain, []
    quiet = Filter(shape, whitener(left, order, floor))
    for share in (1.0, 0.4, 0.15, 0.0):
        sharp = Filter(shape, whitener(left + share * (rows - left), order, floor)) if share else quiet
        tried.append((sharp, scatter(sharp(left[: 300_000 // left.shape[1] + 1])[:, order:])))
        if gain > _CLEAR * tried[-1][1]:
            break
    sharp, noise = next(one for one in tried if one[1] <= 1.1 * min(noise for _, noise in tried))
    return sharp, quiet, noise


def _never_ends(finder: Finder) -> bool:
    """Where pulses crowd, their shape can settle on a plateau that belongs to the baseline, and adds to the charge."""
    shape = finder.pulse.shape[: finder.pulse.length]
    is_long = len(shape) > _LONG * finder.pulse.decay
    return bool(is_long and finder.joined * shape[-(len(shape) // 4) :].sum() > _AT_THE_END * finder.area)


def learn(records: np.ndarray, polarity: int | None) -> Learnt:
    """With the charge of one avalanche."""
    places, scale, sign = _edges(records, polarity)
    records = records[: places[:_MOST_PULSES][-1] // records.shape[1] + 1]
    shape = _first_shape(levelled(records, sign), places, scale)
    joined = max(int(Pulse(_trimmed(shape), 0, 1, np.inf).rise / _SAMPLES_IN_A_RISE), 1)
    rows, shape = (
        levelled(records, sign, joined),
        shape[: len(shape) // joined * joined].reshape(-1, joined).mean(axis=1),
    )
    gain, longest, shape = float(shape.max()), len(shape), _trimmed(shape)
    sharp = Filter(shape, whitener(rows, _order(rows), _SHAPE_ERROR * gain))
    noise, ripple = scatter(sharp(rows)), np.array([0.3, _LEAST_RIPPLE * 3])
    ripple = np.interp(np.arange(round(6 * sharp.width) + 2), [3 * sharp.width, 6 * sharp.width + 1], ripple)
    finder = Finder(Pulse(shape, 0, sign, np.inf), joined, sharp, sharp, noise, 0.0, ripple)
    charge = np.inf
    for turn in range(_MOST_ROUNDS + 1):
        finder = replace(finder, threshold=max(min(NOISE_THRESHOLD * finder.noise, 0.7 * gain), _SURE_SIZE * gain))
        found = finder.explain(rows)
        is_sound = ~is_within(found.times, *finder.unexplained(found))
        column = found.times % found.left.shape[1]
        is_sound &= (column > found.inside.start) & (column < found.inside.stop - finder.sharp.span)
        if np.count_nonzero(is_sound) < LEAST_PULSES:
            raise NoPulsesError("The pulses are too few, or too near the ends of the records, to show their shape.")
        gain = _one_avalanche(found.sizes[is_sound])
        singles = np.flatnonzero(is_sound & (np.abs(found.sizes / gain - 1) < 0.45))[:_MOST_PULSES]
        finder = replace(finder, ripple=_ripple(finder, found, singles) if turn else ripple)
        change, charge = abs(gain * finder.area / charge - 1), gain * finder.area
        if turn == _MOST_ROUNDS or (turn >= _LEAST_ROUNDS and change < _SETTLED):
            break
        better = _better_shape(finder, found, singles, longest)
        gain, shape = gain * float(better.max()), _trimmed(better)
        sharp, quiet, noise = _filters(shape, rows, found.left[:, found.inside], gain)
        misfit = _misfit(replace(finder, quiet=quiet), found, singles)
        finder = replace(
            finder, pulse=Pulse(shape, 0, sign, np.inf), sharp=sharp, quiet=quiet, noise=noise, misfit=misfit
        )
    threshold = max(NOISE_THRESHOLD * finder.noise, _LEAST_SIZE * gain)
    finder = replace(
        finder, threshold=threshold, misfit=_misfit(finder, found, singles), clip=clipping_level(records, sign)
    )
    if sum(finder.margins) >= records.shape[1]:
        raise NoPulsesError("The records are too short to hold a whole pulse. Sum a window instead, with --window.")
    return Learnt(finder, charge, change < 2 * _SETTLED and not _never_ends(finder))
