"""Fitting a comb: the gain, the widths and the peaks' places, with no law for their heights."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.optimize import nnls

from ..algebra import solve
from ..teeth import Teeth, bell
from ..window import Window
from .ends import without_piles
from .scan import EVIDENT, LEAST_GAIN_IN_BINS, MOST_TEETH, Candidate, bends, best_run, link_scores, scan, stretch

_MOST_BINS = 800
_MOST_STEPS = 12
_SETTLED = 0.1  # a step's square, in variances: a third of the statistical error, or a tenth of the systematic one
_WIDTHS = (0.004, 0.6)  # in gains: the sharpest sensor, and teeth that have merged into a line
_LONGEST_STEP = np.array([0.1, 0.1, 0.7, 0.7])  # of the outer teeth's places in gains, and of their log widths
_QUARTILES_APART = 1.349  # standard deviations
_SEEN = 3.0  # standard deviations at which a tooth counts as seen
# Afterpulses and dark pulses lean on the peaks' sides. In simulations they move the outermost teeth against each other
# by this many widths, times the share of the events in the valleys and the root of the number of valleys.
_LEANING = 0.3
_BLURRED = 0.47  # gains; teeth this wide can hide enough to move by their own width
_FARTHEST = 0.25  # that a fit may move the gain from its candidate's
_SAME = 0.1  # gains nearer than this are one comb
_HARMONIC = 1.6  # a gain this many times another may be its double
_EVEN = 0.08  # relative growth of the widths along a comb
_FAINT = 1e-60  # the least square of a shape: that of one which hardly reaches into the bins would underflow
_ALIKE = 1e-9  # holds shapes that the bins cannot tell apart
_ADC_PERIOD = 16  # codes; the longest in which an ADC's own unevenness repeats


@dataclass(frozen=True, eq=False)
class Comb:
    """A fitted comb.

    Attributes:
        window: The coarse bins that were fitted.
        seen: The first and the last tooth of the run of links that shows it.
        covariance: Of the places of those two teeth, and of the logarithms of their widths.
        evidence: The squared significance of those links.
        beyond_two: The same without the best link, and without the teeth that the comb does not describe.
    """

    teeth: Teeth
    window: Window
    seen: tuple[int, int]
    covariance: np.ndarray
    evidence: float
    beyond_two: float

    @property
    def gain(self) -> float:
        return self.teeth.gain

    @property
    def gain_error(self) -> float:
        variance = self.covariance[0, 0] + self.covariance[1, 1] - 2 * self.covariance[0, 1]
        return float(np.sqrt(variance) / (self.seen[1] - self.seen[0]))

    @property
    def growth(self) -> tuple[float, float]:
        """The logarithm of the last seen tooth's width over the first one's, and its error."""
        low, high = self.teeth.widths[list(self.seen)]
        return np.log(high / low), np.sqrt(self.covariance[2, 2] + self.covariance[3, 3] - 2 * self.covariance[2, 3])

    @property
    def widening(self) -> float:
        """The variance that each tooth adds to the one before."""
        first, last = self.seen
        return float(np.diff(self.teeth.widths[[first, last]] ** 2)[0] / (last - first))

    @property
    def is_there(self) -> bool:
        return self.beyond_two > EVIDENT

    def oriented(self, polarity: int) -> Self:
        if polarity == self.window.polarity:
            return self
        last, order, signs = len(self.teeth.widths) - 1, [1, 0, 3, 2], [-1, -1, 1, 1]
        return replace(
            self,
            teeth=self.teeth.mirrored(),
            window=self.window.oriented(polarity),
            seen=(last - self.seen[1], last - self.seen[0]),
            covariance=self.covariance[np.ix_(order, order)] * np.outer(signs, signs),
        )

    def belongs_to_adc(self, bin_width: float) -> bool:
        """A whole number of codes apart, on a high floor, and without the widening that avalanches bring."""
        bins, (first, last) = self.gain / bin_width, self.seen
        is_sharp = self.teeth.widths[[first, last]].max() < bin_width / 2  # its place is then known to half a bin
        is_whole = abs(bins - round(bins)) < (0.25 if is_sharp else 0.5 / (last - first))
        is_floating = self.teeth.floors.sum() > self.teeth.heights.sum()
        is_even = is_sharp or (abs(self.growth[0]) < _EVEN and round(bins) <= _ADC_PERIOD)
        return bool(is_whole and is_even and is_floating and last - first > 3)


def _first_guess(window: Window, candidate: Candidate) -> np.ndarray:
    """Places and log widths of the outer teeth of the candidate's run, from the quartiles of each period."""
    k = np.arange(candidate.links + 1)
    bounds = window.events_below(candidate.first + candidate.gain * (np.append(k, len(k)) - 0.5))
    events = np.diff(bounds)
    low, middle, high = window.quantiles((bounds[:-1] + np.outer([0.25, 0.5, 0.75], events)) / window.events)
    widths = np.clip((high - low) / _QUARTILES_APART, *candidate.gain * np.array(_WIDTHS))
    weights = np.sqrt(np.minimum(events, 100) + 1e-3)  # beyond that many, a slope biases them more than chance
    shares = np.array([k[::-1], k]) / k[-1] * weights
    places, logs = solve(shares @ shares.T, shares @ (np.array([middle, np.log(widths)]) * weights).T).T
    scanned = candidate.first + candidate.gain * k[[0, -1]]
    places = np.clip(places, scanned - candidate.gain / 4, scanned + candidate.gain / 4)
    return np.append(places, np.clip(logs, np.log(widths.min()), np.log(widths.max())))


def _sizes(shapes: np.ndarray, counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Non-negative least squares, through the normal equations, which are small."""
    weighted = shapes * weights[:, None]
    gram = weighted.T @ shapes + np.eye(shapes.shape[1]) / counts.sum() ** 2  # holds the teeth beyond the last bin
    norm = np.sqrt(np.diag(gram))
    root = np.linalg.cholesky(gram / np.outer(norm, norm) + _ALIKE * np.eye(len(norm)))
    target = dtrtrs(root, weighted.T @ counts / norm, lower=True)[0]
    return np.asarray(nnls(root.T, target, maxiter=30 * len(norm))[0] / norm)


class _Fit:
    """Gauss-Newton steps in the outer teeth's places and widths, with the heights solved for at each."""

    def __init__(self, window: Window, vector: np.ndarray, links: int) -> None:
        self.window, self.links = window, links
        self.counts = window.counts / window.weight * window.used
        gain = (vector[1] - vector[0]) / links
        ends = (window.edges[[0, -1]] - vector[0]) / gain
        self.before = max(int(np.ceil(-ends[0])), 0)
        self.share = np.arange(-self.before, max(int(np.ceil(ends[1])), links) + 1) / links
        self.tooth_of_bin = np.clip(
            np.rint((window.centres - vector[0]) / gain).astype(int) + self.before, 0, len(self.share) - 1
        )
        self.weights = window.used / (self.counts + 1)
        self.move_to(vector)

    def move_to(self, vector: np.ndarray) -> None:
        gain = (vector[1] - vector[0]) / self.links
        least, most = gain * np.array(_WIDTHS)
        self.vector = np.append(vector[:2], np.clip(vector[2:], np.log(least), np.log(most)))
        low, high = np.exp(2 * self.vector[2:])
        widths = np.sqrt(np.clip(low + self.share * (high - low), min(low, high) / 2, most**2))
        teeth = Teeth(vector[0] - self.before * gain, gain, widths, widths, widths[1:])
        self.shapes = teeth.shapes(self.window.edges)
        self.sizes = _sizes(self.shapes, self.counts, self.weights)
        self.teeth, self.expected = teeth.with_sizes(self.sizes), self.shapes @ self.sizes
        # A tooth that the comb misses, such as one cut by a threshold, counts for less.
        misfit = np.maximum(self.by_tooth(self.distance(self.expected)) / np.maximum(self.by_tooth(1.0), 1), 1)
        self.weights = self.window.used / ((0.9 * self.expected + 0.1 * self.counts + 0.3) * misfit[self.tooth_of_bin])

    def distance(self, expected: np.ndarray) -> np.ndarray:
        """Each bin's χ², in a form that an empty model does not blow up."""
        return np.asarray(4 * (np.sqrt(self.counts + 0.375) - np.sqrt(expected + 0.375)) ** 2)

    def by_tooth(self, values: np.ndarray | float) -> np.ndarray:
        return np.bincount(self.tooth_of_bin, values * self.window.used, len(self.share))

    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each bin, in each tooth's place and in its variance."""
        teeth = self.teeth
        z = teeth.reduced(self.window.edges)
        density, steps = bell(z) / teeth.widths, np.diff(np.concatenate([[0], teeth.floors, [0]])) / teeth.gain
        per_place = -np.diff(density, axis=0) * teeth.heights - self.shapes[:, : len(steps)] * steps
        return per_place, 0.5 * np.diff(density * (steps - z * (teeth.heights / teeth.widths)), axis=0)

    def _solved(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The information on these columns and the score, once the heights have taken what they can."""
        root = np.sqrt(self.weights)[:, None]
        active, others = (
            self.shapes[:, self.sizes > 0] * root,
            np.column_stack([slopes, self.counts - self.expected]) * root,
        )
        gram = active.T @ active
        gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + _ALIKE) + _FAINT
        left = others - active @ solve(gram, active.T @ others)
        return left[:, :-1].T @ left[:, :-1], left[:, :-1].T @ left[:, -1]

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """The step to the minimum, and the covariance."""
        per_place, per_variance = self._slopes()
        shares = np.column_stack([1 - self.share, self.share])
        scale = _LONGEST_STEP * [self.teeth.gain, self.teeth.gain, 1, 1]
        slopes = np.hstack([per_place @ shares, per_variance @ shares * (2 * np.exp(2 * self.vector[2:]))]) * scale
        information, score = self._solved(slopes)
        covariance = solve(information + 0.25 * np.eye(4), np.eye(4))  # holds what the data do not see
        step = covariance @ score
        return step * scale / max(np.abs(step).max(), 1), covariance * np.outer(scale, scale)

    def scatter(self, seen: slice) -> float:
        """The χ²/ndf of the single teeth's places around the comb's."""
        information, score = self._solved(self._slopes()[0][:, seen] * self.teeth.gain)
        return float(score @ solve(information + np.eye(len(score)), score) / max(len(score) - 2, 1))

    def describes(self) -> np.ndarray:
        """For each tooth, whether the comb leaves less than half of what its period would show without it."""
        teeth, bins = self.teeth, np.maximum(self.by_tooth(1.0), 1)
        own = self.shapes[np.arange(len(self.counts)), self.tooth_of_bin] * teeth.heights[self.tooth_of_bin]
        without = np.maximum(self.expected - own, 0) + (self.by_tooth(own) / bins)[self.tooth_of_bin]
        left, shown = (self.by_tooth(self.distance(expected)) - bins for expected in (self.expected, without))
        return np.asarray(left < 0.5 * shown + _SEEN * np.sqrt(2 * bins))


def _coarse(window: Window, gain: float, width: float, teeth: int) -> Window:
    low, high = stretch(window, gain, teeth)
    filled = window.edges[np.flatnonzero(window.counts)[[0, -1]] + [0, 1]]  # a threshold or the ADC may end there
    window = window.between(max(low - gain / 2, filled[0]), min(high + gain / 2, filled[1]))
    return window.joined(max(min(width / 1.5, gain / 8), (high - low) / (_MOST_BINS * teeth / MOST_TEETH)))


def _minimised(window: Window, vector: np.ndarray, links: int) -> tuple[_Fit, np.ndarray]:
    gain = (vector[1] - vector[0]) / links
    fit = _Fit(_coarse(window, gain, np.exp(vector[2:].min()), MOST_TEETH), vector, links)
    for _ in range(_MOST_STEPS):
        step, covariance = fit.step()
        moved = fit.vector + step
        variances = covariance.diagonal() + _SETTLED * _leaning(fit.teeth, fit.before, fit.before + links)
        if (step**2 < _SETTLED * variances).all() or abs((moved[1] - moved[0]) / links / gain - 1) > _FARTHEST:
            break
        fit.move_to(moved)
    return fit, covariance


def _links(window: Window, fit: _Fit) -> np.ndarray:
    """The score of each link at the fitted places. A tooth that the comb does not describe breaks its links."""
    teeth = fit.teeth
    cells = np.diff(window.events_below(teeth.first + teeth.gain * (np.arange(2 * len(teeth.widths) + 2) / 2 - 0.75)))
    bend = bends(cells)
    described = np.where(fit.describes() & (teeth.heights > 0), bend[::2], np.minimum(bend[::2], 0))
    return link_scores(described[:-1], bend[1::2], described[1:])


def _vector(teeth: Teeth, seen: tuple[int, int]) -> np.ndarray:
    return np.append(teeth.places[list(seen)], np.log(teeth.widths[list(seen)]))


def _leaning(teeth: Teeth, first: int, last: int) -> np.ndarray:
    """The variances from what lies in the valleys. Blurred teeth swallow it, so there the floors do not show it."""
    floors, width = teeth.floors[first:last], teeth.widths[first : last + 1].mean()
    weaker = np.minimum(teeth.heights[first:last], teeth.heights[first + 1 : last + 1])
    weights = np.sqrt(weaker + 1)
    filled = weights @ (floors / (floors + weaker + 1)) / weights.sum() * np.sqrt(last - first)
    share = max(filled * _LEANING, (width / teeth.gain / _BLURRED) ** 3)
    return np.array([share * width / 2, share * width, min(share, 0.3), min(share, 0.3)]) ** 2


def measure(window: Window, candidate: Candidate) -> Comb:
    fit, covariance = _minimised(window, _first_guess(window, candidate), candidate.links)
    first, last = best_run(scores := _links(window, fit))
    if last - first > fit.links:  # with a better gain, more teeth fall into line
        fit, covariance = _minimised(window, _vector(fit.teeth, (first, last)), last - first)
        scores = _links(window, fit)
    seen = (fit.before, fit.before + fit.links)
    run = scores[slice(*best_run(scores))]
    covariance[:2, :2] *= max(fit.scatter(slice(seen[0], seen[1] + 1)), 1)
    covariance += np.diag(_leaning(fit.teeth, *seen))
    return Comb(fit.teeth, fit.window, seen, covariance, float(run.sum()), float(run.sum() - run.max()))


def _combs_in(window: Window) -> list[Comb]:
    combs: list[Comb] = []
    for candidate in scan(window):
        best = combs[0] if combs and combs[0].is_there else None
        is_rival = best is None or candidate.beyond_two > best.beyond_two
        is_double = (
            best is not None and candidate.gain > _HARMONIC * best.gain and candidate.evidence > best.evidence / 4
        )
        if candidate.evidence > _SEEN**2 and (is_rival or is_double):
            comb = measure(window, candidate)
            if comb.belongs_to_adc(window.bin_width):
                period = max(round(comb.gain / window.bin_width), 2)
                return combs if best else _combs_in(window.joined(1.001 * period * window.bin_width))
            if comb.evidence > _SEEN**2 and comb.gain > LEAST_GAIN_IN_BINS * window.bin_width:
                combs = sorted([*combs, comb], key=lambda comb: (comb.is_there, comb.evidence), reverse=True)
    return [comb for i, comb in enumerate(combs) if all(abs(comb.gain / other.gain - 1) > _SAME for other in combs[:i])]


def find_combs(window: Window) -> list[Comb]:
    """The best comb first. Others follow if they could be its equal, or if it could be their harmonic.

    A towering bin at either end is left out, unless the comb needs it: it may be a narrow pedestal.
    """
    if (inner := without_piles(window)) is not window and (combs := _combs_in(inner)) and combs[0].is_there:
        return combs
    return _combs_in(window)


def widened(comb: Comb, window: Window, most_teeth: int) -> tuple[Teeth, int, Window]:
    """The same comb over more of the spectrum, the index there of its first seen tooth, and the bins that it covers."""
    teeth, seen, vector = comb.teeth, comb.seen, _vector(comb.teeth, comb.seen)
    fit = _Fit(_coarse(window, comb.gain, teeth.widths.min(), most_teeth), vector, seen[1] - seen[0])
    for _ in range(3):  # the weights follow the heights
        fit.move_to(vector)
    return fit.teeth, fit.before, window.between(*fit.window.edges[[0, -1]])
