"""Fitting many explanations at once to the bins of one numbering.

The bins are ε·(B·h)·(1 + S·δ). B has the peaks' shapes and S their relative slopes, both from one call of the model.
h are a law's heights, δ moves the shapes a little, and ε is a threshold's efficiency. So no step needs the model again.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...likelihood.free_heights import THRESHOLD, efficiencies
from ...model.counts import quasi_binomial
from ...model.special import cluster_pgf
from .. import prices
from ..fitter import STRAYS
from ..peaks.fitted import Peaks
from .table import Explanation, Law, Numbers

# A row's variables: ln light, spread, empty share and cross-talk; a threshold's level in gains and ln width, or the
# logarithm of the share that is left of a trimmed peak; then δ. Steps count these reaches.
_OF_LAW, _CROSSTALK, _LEVEL, _WIDTH, _KEPT, _OWN = 4, 3, 4, 5, 6, 7
_REACH = np.array([0.7, 0.3, 0.2, 0.15, 0.25, 0.7, 2.0])
_NUDGES = 1e-6 * np.eye(_OF_LAW + 1, _OF_LAW, -1)[:, None]
_SOFTNESS = (0.02, 0.4)  # in gains; a wider threshold would reshape the heights of many peaks
_LEAST_KEPT = 1e-4
_LEAST_LEFT = 0.05  # of a bin, when the shapes move away from it
_ALIASED = 1e-8  # of the heights beyond a transform's period come back into it
_MOST_STEPS, _SETTLED = 25, 0.03  # the second in -ln L
_SURPRISE = 4.0  # times its promise: the most that a step, and all after it, are expected to gain


@cache
def _circle(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where to take a generating function, and the factors that make heights of its Fourier transform."""
    radius = _ALIASED ** (0.5 / count)
    return radius * np.exp(-1j * np.pi * np.arange(count + 1) / count), radius ** -np.arange(count)


class Outcome(NamedTuple):
    """For each row: half the deviance, and the events that it expects before the bins and after them."""

    cost: np.ndarray
    before: np.ndarray
    after: np.ndarray


class LinearFit:
    """``variables`` has a row for each explanation. ``explains_pile`` makes the events before the bins a fitted bin."""

    def __init__(self, peaks: Peaks, rows: Sequence[Explanation], explains_pile: bool) -> None:
        self.peaks, self.rows, self.explains_pile = peaks, rows, explains_pile
        minimum, window, basis = peaks.attempt.minimum, peaks.window, peaks.basis
        names, coordinates = minimum.likelihood.names, minimum.coordinates
        moving = minimum.likelihood.free & [name not in ("crosstalk", *THRESHOLD) for name in names]
        self._moving, scale = np.flatnonzero(moving), coordinates.scale(basis.vector)
        self._scale = scale[moving]
        self._used = used = np.append(True, window.used)
        self._counts = np.append(window.outside[0], window.counts)[used] / window.weight
        self._strays = np.append(STRAYS, np.full(used.sum() - 1, STRAYS / used.sum())) / self._counts[1:].sum()
        self._shapes, self._not_after = basis.shapes[:-1][used].T, 1 - basis.shapes[-1]
        whole = basis.heights @ self._shapes + self._strays * self._counts[1:].sum()
        self._slopes = (basis.slopes[:-1][used][:, self._moving] * scale[moving]).T / whole
        # A law's cross-talk is also that of the dark pulses.
        self._per_crosstalk = basis.slopes[:-1][used][:, names.index("crosstalk")] / whole
        self._crosstalk = basis.vector[names.index("crosstalk")]
        self._edges = (window.edges - peaks.place(0)) / peaks.values["gain"]
        # The constraints on the shapes, as a parabola in δ.
        precision = minimum.likelihood.prior_precision
        self._prior_offset = ((basis.vector - minimum.likelihood.prior_mean) / scale)[moving]
        self._prior_precision = (precision * scale**2)[moving]

        self._is = {end: np.array([row.end == end for row in rows]) for end in ("whole", "soft threshold", "trimmed")}
        self._kinds = np.array([[row.neighbours or 0 for row in rows], [id(row.law.factor) for row in rows]])
        self._reach = np.append(_REACH, np.ones(len(self._moving)))
        room = np.array(coordinates.room(basis.vector, scale)).clip(-1, 1)[:, moving]
        known = {name: limits for name in peaks.fitter.knowledge.names if (limits := peaks.fitter.knowledge.span(name))}
        laws = {law: self._of_law(law, known) for law in {row.law for row in rows}}
        ends = {end: self._of_end(end) for end in {row.end for row in rows}}
        table = np.concatenate([[laws[row.law] for row in rows], [ends[row.end] for row in rows]], axis=1)
        table = table.transpose(2, 0, 1)
        self._low, self._high = (np.hstack([table[end], np.tile(room[end], (len(rows), 1))]) for end in (0, 1))
        self.variables = np.pad(table[2], ((0, 0), (0, len(self._moving)))).clip(self._low, self._high)
        self.outcome = Outcome(np.full(len(rows), np.inf), *np.zeros((2, len(rows))))

    def _of_law(self, law: Law, known: Mapping[str, tuple[float, float]]) -> np.ndarray:
        """For each of its variables, the two bounds and the start."""
        table = np.column_stack([law.bounds(known), law.start(self.peaks.seen)])
        table[0] = np.log(np.maximum(table[0], table[0, 0]))
        return table

    def _of_end(self, end: str) -> np.ndarray:
        """The same for the variables of an end."""
        table, peaks = np.zeros((_OWN, 3)), self.peaks
        own, following = np.append(peaks.seen[peaks.first :], 1)[:2]
        if end == "trimmed":
            table[_KEPT] = np.log([_LEAST_KEPT, 1, np.clip(own / (following + 1) / 2, _LEAST_KEPT, 0.5)])
        if end == "soft threshold":
            level, width = peaks.first + (0.2 if own < following / 3 else -0.3), prices.USUAL_SOFTNESS
            if "threshold" in (values := peaks.values):
                level = (peaks.window.polarity * values["threshold"] - float(peaks.place(0))) / values["gain"]
                width = values["threshold_width"] / values["gain"]
            # Nobody sets a threshold in the noise.
            table[_LEVEL], table[_WIDTH] = (prices.NEAR_ZERO, peaks.first + 2, level), np.log([*_SOFTNESS, width])
        return table[_OF_LAW:]

    def _heights(self, rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The last axis of ``numbers`` has a law's variables, and the one before follows ``rows``."""
        count, cells = len(self._shapes), self.peaks.fitter.options.cells
        (points, factors), (neighbours, kinds) = _circle(max(8 * (count // 8 + 1), 16)), self._kinds[:, rows]
        light, spread, empty, theta = np.moveaxis(numbers, -1, 0)[..., None]
        light, generating = np.exp(light), np.empty((*light.shape[:-1], len(points)), complex)
        for number in set(neighbours.tolist()):
            generating[:, neighbours == number] = cluster_pgf(points, theta[:, neighbours == number], number)
        for kind in set(kinds.tolist()):
            own = kinds == kind
            factor = self.rows[rows[own][0]].law.factor
            generating[:, own] = factor(generating[:, own], light[:, own], spread[:, own])
        heights = np.fft.irfft(generating)[..., :count] * factors[:count]
        if cells:  # only steady light has a closed law then; the full fit of any other has the cells too
            own = np.array([self.rows[row].law.effects <= {"empty"} for row in rows])
            heights[:, own] = quasi_binomial(np.arange(count), light[:, own], theta[:, own], cells)
        heights *= 1 - empty
        heights[..., 0] += empty[..., 0]
        return np.asarray(heights)

    def _shift(self, variables: np.ndarray) -> np.ndarray:
        """S·δ."""
        crosstalk = variables[..., _CROSSTALK, None] - self._crosstalk
        return np.asarray(variables[..., _OWN:] @ self._slopes + crosstalk * self._per_crosstalk)

    def _chances(self, rows: np.ndarray, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the bins; their logarithms' slopes, a row a variable; and the chance to lie after the bins."""
        heights = self._heights(rows, variables[:, :_OF_LAW] + _NUDGES)
        after, first = 1 - heights[0] @ self._not_after, self.peaks.first
        trimmed, soft = self._is["trimmed"][rows], self._is["soft threshold"][rows]
        heights[:, trimmed, :first] = 0
        heights[:, :, first] *= np.exp(variables[:, _KEPT])
        heights[1:] = (heights[1:] - heights[0]) / _NUDGES.max()
        bins = heights @ self._shapes
        chances, moved = np.maximum(bins[0], 1e-30), np.maximum(1 + self._shift(variables), _LEAST_LEFT)
        slopes = np.zeros((*variables.shape, len(self._counts)))
        slopes[:, :_OF_LAW] = (bins[1:] / chances).transpose(1, 0, 2)
        slopes[:, _KEPT] = heights[0, :, first, None] * self._shapes[first] / chances
        per_shift = (moved > _LEAST_LEFT) / moved
        slopes[:, _OWN:] = self._slopes * per_shift[:, None]
        slopes[:, _CROSSTALK] += self._per_crosstalk * per_shift
        chances *= moved
        if soft.any():
            level, width = variables[soft, _LEVEL, None], np.exp(variables[soft, _WIDTH, None])
            passing, *per_own = (part[:, self._used[1:]] for part in efficiencies(self._edges, level, width))
            chances[soft, 1:] *= passing
            slopes[soft, _LEVEL, 1:], slopes[soft, _WIDTH, 1:] = (part / passing for part in per_own)
        return chances, slopes, np.maximum(after, 0)

    def _point(self, rows: np.ndarray, variables: np.ndarray) -> tuple[Outcome, np.ndarray, np.ndarray]:
        """With the gradient and the curvature, in reaches."""
        chances, slopes, after = self._chances(rows, variables)
        inside = chances[:, 1:].sum(axis=1)
        per_chance = self._counts[1:].sum() / inside
        before = chances[:, 0] * per_chance
        # More events than expected before the bins may be strays, which have their own price. Fewer may not.
        counts, expected = np.tile(self._counts, (len(rows), 1)), chances + self._strays * inside[:, None]
        slopes *= (chances / expected)[:, None]
        is_fitted = self._is["whole"][rows] & (self.explains_pile | (before > self._counts[0]))
        counts[~is_fitted, 0], expected[~is_fitted, 0] = 0, 1e-300
        total = counts.sum(axis=1)
        expected *= (total / expected.sum(axis=1))[:, None]
        cost = np.sum(counts * np.log((counts + (counts == 0)) / expected), axis=1)
        slopes -= slopes @ expected[:, :, None] / total[:, None, None]
        gradient = (slopes @ (expected - counts)[:, :, None])[..., 0] * self._reach
        curvature = (slopes * expected[:, None]) @ slopes.transpose(0, 2, 1) * np.outer(self._reach, self._reach)
        pull = (variables[:, _OWN:] + self._prior_offset) * self._prior_precision
        gradient[:, _OWN:] += pull
        curvature += np.diag(np.append(np.zeros(_OWN), self._prior_precision) + 0.02)
        cost += np.sum(pull * (variables[:, _OWN:] + self._prior_offset), axis=1) / 2
        self.peaks.fitter.budget.spend(0.6 + 1e-5 * slopes.size)
        return Outcome(np.where(np.isnan(cost), np.inf, cost), before, after * per_chance), gradient, curvature

    def _step(self, rows: np.ndarray, gradient: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """The Gauss-Newton step. A variable that would pass a bound, or its reach, stops there; the others adapt."""
        sides = ((bound[rows] - self.variables[rows]) / self._reach for bound in (self._low, self._high))
        low, high = (side.clip(-1, 1) for side in sides)
        held = ((low > -1e-9) & (gradient > 0)) | ((high < 1e-9) & (gradient < 0)) | (low == high)
        step, unit = np.zeros_like(gradient), np.eye(gradient.shape[1])
        for _ in range(3):
            right = np.where(held, 0.0, -gradient - (curvature @ step[..., None])[..., 0])
            matrix = np.where(held[:, None] | held[:, :, None], unit, curvature * (1 + 1e-12 * unit))
            move = np.linalg.solve(matrix, right[..., None])[..., 0]
            room = np.where(move == 0, np.inf, np.where(move > 0, high - step, low - step) / move)
            share = np.minimum(room.min(axis=1), 1.0)[:, None]
            step, held = step + share * move, held | (room <= share)
            if (share == 1).all():
                break
        return step

    def minimise(self, rows: np.ndarray, slack: Callable[[], np.ndarray]) -> None:
        """``slack()`` says by how much each row's cost must still fall for it to matter. Hopeless rows stop early."""
        count, size = self.variables.shape
        gradient, curvature, damping, unit = (
            np.zeros((count, size)),
            np.zeros((count, size, size)),
            np.zeros(count),
            np.eye(size),
        )
        outcome, gradient[rows], curvature[rows] = self._point(rows, self.variables[rows])
        for old, new in zip(self.outcome, outcome, strict=True):
            old[rows] = new
        for _ in range(_MOST_STEPS):
            rows = rows[np.isfinite(curvature[rows]).all(axis=(1, 2))]
            step = self._step(rows, gradient[rows], curvature[rows] + damping[rows, None, None] * unit)
            promise = -np.sum((gradient[rows] + (curvature[rows] @ step[..., None])[..., 0] / 2) * step, axis=1)
            is_open = (promise > _SETTLED) & (_SURPRISE * promise > slack()[rows])
            if not is_open.any():
                break
            rows, step, promise = rows[is_open], step[is_open], promise[is_open]
            trial = (self.variables[rows] + step * self._reach).clip(self._low[rows], self._high[rows])
            outcome, *slopes = self._point(rows, trial)
            gained = self.outcome.cost[rows] - outcome.cost
            # Enough damping to halve a step in this direction.
            halving = np.maximum(3 * damping[rows], 2 * promise / np.sum(step**2, axis=1))
            damping[rows] = np.where(gained > promise / 4, damping[rows] / 5, halving)
            kept = (*self.outcome, gradient, curvature, self.variables)
            for old, new in zip(kept, (*outcome, *slopes, trial), strict=True):
                old[rows[gained > 0]] = new[gained > 0]

    def resume(self, earlier: "LinearFit", row: int) -> None:
        """Start from a fit of the same rows, whose given row has moved the shapes to where they now are."""
        start = earlier.variables.copy()
        start[:, _OWN:] -= start[row, _OWN:]
        self.variables = start.clip(self._low, self._high)

    def cost_of(self, row: int) -> float:
        return float(self._point(np.array([row]), self.variables[[row]])[0].cost[0])

    def levels(self) -> np.ndarray:
        """For each row, the gains above the pedestal from which events are kept."""
        trimmed = self.peaks.first + 0.5 - np.exp(self.variables[:, _KEPT])
        level = np.where(self._is["soft threshold"], self.variables[:, _LEVEL], self._edges[0])
        return np.where(self._is["trimmed"], trimmed, level)

    def heights(self, row: int) -> np.ndarray:
        heights = self._heights(np.array([row]), self.variables[None, [row], :_OF_LAW])[0, 0].clip(0)
        if self._is["trimmed"][row]:
            heights[: self.peaks.first] = 0
            heights[self.peaks.first] *= np.exp(self.variables[row, _KEPT])
        return np.asarray(heights)

    def unsteadiness(self, row: int) -> float:
        """In -ln L, what the terms in δ² could change."""
        variables = self.variables[row]
        shift = self._shift(variables).clip(-1, 1)
        return float(self._counts[1:] @ shift[1:] ** 4 / 8 + 2 * np.sum(np.abs(variables[_OWN:]) > 0.999))

    def is_near_basis(self, row: int, has_clusters: bool) -> bool:
        """Whether the slopes hold for a row: its heights are the basis's, and bare dark pulses will do."""
        variables, basis = self.variables[row], self.peaks.basis
        heights, ours = self.heights(row) * basis.inside, basis.heights * basis.inside
        share = np.abs(heights / heights.sum() - ours / ours.sum()).sum() * np.abs(variables[_OWN:]).max(initial=0)
        if has_clusters and "clusters" not in self.peaks.attempt.model.effects:
            share += self.peaks.values.get("mean_dark", 0.0) * variables[_CROSSTALK] / 2
        return bool(self._counts[1:].sum() * share**2 / 8 + self.unsteadiness(row) < 1)

    def place_and_gain(self, row: int) -> tuple[float, float]:
        """To first order, which is quick."""
        moved = self.peaks.basis.vector.copy()
        moved[self._moving] += self.variables[row, _OWN:] * self._scale
        names = self.peaks.attempt.minimum.likelihood.names
        return moved.item(names.index("pedestal")), moved.item(names.index("gain"))

    def law_values(self, row: int) -> dict[str, float]:
        light, *others = self.variables[row, :_OF_LAW].tolist()
        return self.rows[row].law.values(Numbers(math.exp(light), *others))

    def values(self, row: int) -> dict[str, float]:
        """By the model's names."""
        minimum, own, peaks = self.peaks.attempt.minimum, self.variables[row].tolist(), self.peaks
        step = np.zeros(len(minimum.vector))
        step[self._moving] = own[_OWN:]
        moved = minimum.coordinates.moved(peaks.basis.vector, step).tolist()
        values = {name: value for name, value in zip(minimum.values, moved, strict=True) if name not in THRESHOLD}
        if self._is["soft threshold"][row]:
            level = peaks.window.polarity * float(peaks.place(0) + own[_LEVEL] * peaks.values["gain"])
            values |= {"threshold": level, "threshold_width": float(np.exp(own[_WIDTH])) * peaks.values["gain"]}
        return values | self.law_values(row)
