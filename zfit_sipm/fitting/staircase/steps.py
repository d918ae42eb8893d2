"""The steps with free heights.

    R(x) = Σₖ hₖ Sₖ(x) + what lies beyond the last step + the noise's wall + a source's continuum

Sₖ is one less the CDF of a peak of pulse heights: a Gaussian, and a share that sits on the tail of an earlier pulse,
as the model's dark pulses do. The wall and the continuum are exponentials. All heights are linear, and non-negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.special import ndtr

from .. import prices
from .points import Points

WIDEST = 0.3  # gains; wider peaks leave no plateau
_ON_A_TAIL = np.exp(-(np.arange(8) + 0.5) * 3 / 8)  # the heights that an earlier pulse adds, within three decay times
_MOST_STEPS = 12
_LEAST_POINTS_A_STEP = 2.5
_GUESSES, _NEARLY = 3, 2.0  # and the factor on the best one's BIC within which another is tried
_BY_CHANCE = 2.0  # standard deviations of χ²
#: The spreads that a shape's numbers have where the points say nothing: of the first step's place and of the gain, of
#: the two widths and of the wall's, all in gains; of the share on a tail; and of the continuum's logarithmic length.
_LOOSE = np.array([3, 3, 0.15, 0.05, 0.1, 0.15, 2])


class Shape(NamedTuple):
    """``place`` is the first step's. ``width`` is that step's, and its square grows by ``growth``² with each."""

    place: float
    gain: float
    width: float
    growth: float
    wall: float
    on_a_tail: float
    reach: float

    def step(self, x: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """A column for each of these steps, which count from 0."""
        widths = np.sqrt(self.width**2 + np.maximum(numbers, 0) * self.growth**2)
        z = (self.place + numbers * self.gain - x[:, None]) / widths
        lifted = ndtr(z[..., None] + self.gain * _ON_A_TAIL / widths[:, None]).mean(axis=-1)
        return np.asarray((1 - self.on_a_tail) * ndtr(z) + self.on_a_tail * lifted)


@dataclass(frozen=True, eq=False)
class Steps:
    """``heights`` has ``count`` steps, and then what lies beyond them, the wall and the continuum."""

    points: Points
    shape: Shape
    count: int
    has_continuum: bool
    heights: np.ndarray

    def columns(self, x: np.ndarray, shape: Shape | None = None) -> np.ndarray:
        shape, since = shape or self.shape, np.maximum(x - self.points.x[0], 0)
        continuum = np.exp(-since / (shape.gain * np.exp(shape.reach))) if self.has_continuum else 0 * x
        return np.column_stack(
            [shape.step(x, np.arange(self.count)), 1 + 0 * x, np.exp(-since / shape.wall), continuum]
        )

    def rates(self, x: np.ndarray | None = None) -> np.ndarray:
        return np.asarray(self.columns(self.points.x if x is None else x) @ self.heights)

    @property
    def pulls(self) -> np.ndarray:
        return np.asarray((self.points.rate - (expected := self.rates())) / self.points.errors(expected))

    @property
    def size(self) -> int:
        """The numbers that it fits."""
        return int(np.count_nonzero(self.heights)) + 4 + int(self.heights[-2] > 0) + int(self.has_continuum)

    @property
    def cost(self) -> float:
        """The BIC."""
        return float(self.pulls @ self.pulls + self.size * np.log(len(self.points.x)))

    def _scales(self) -> np.ndarray:
        return np.array([*[self.shape.gain] * 5, 1, 1]) * _LOOSE

    def refitted(self, points: Points | None = None) -> Self:
        """The first fit is weighted by the points' own errors, and each further one by the last one's rates."""
        own = replace(self, points=points or self.points)
        x, rate, (place, gain, *_) = own.points.x, own.points.rate, self.shape
        errors, scales = own.points.errors(own.rates() if self.heights.any() else None), self._scales()
        usual = np.array([place, gain, 0.1 * gain, 0, 0, 0, 1])

        def solved(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            columns = own.columns(x, Shape(*numbers)) / errors[:, None]
            norms = np.linalg.norm(columns, axis=0) + 1e-300
            heights = nnls(columns / norms, rate / errors, maxiter=300)[0] / norms
            return heights, np.append(columns @ heights - rate / errors, (numbers - usual) / scales)

        spacing = float(np.median(np.diff(np.unique(x))))
        low = [place - gain / 2, 0.7 * gain, min(spacing / 5, 0.05 * gain), 0, 0.005 * gain, 0, -0.5]
        high = [place + gain / 2, 1.4 * gain, WIDEST * gain, 0.2 * gain, 0.15 * gain, 0.6, 4]
        found = least_squares(
            lambda numbers: solved(numbers)[1],
            np.clip(self.shape._replace(growth=max(self.shape.growth, 0.02 * gain)), low, high),  # 0 is a saddle
            bounds=(low, high),
            x_scale=scales,
            ftol=1e-4,
            max_nfev=30,
        )
        return replace(own, shape=Shape(*found.x.tolist()), heights=solved(found.x)[0])

    def with_own_scatter(self) -> Self:
        """Unknown errors are scaled to the misses. Where these exceed the errors, a share of the rate is added."""
        points, expected, ndf = self.points, self.rates(), max(len(self.points.x) - self.size, 1)
        scales = [1.0] if points.has_errors else np.geomspace(0.02, 50, 41)
        trials = [
            replace(points, quantum=scale * points.quantum, spread=spread)
            for scale in scales
            for spread in (0.0, *np.geomspace(2e-3, 0.5, 25))
        ]

        def cost(trial: Points) -> float:
            errors = trial.errors(expected)
            chi2 = np.sum(((points.rate - expected) / errors) ** 2) * len(errors) / ndf
            return float(chi2 + 2 * np.log(errors).sum() + (_BY_CHANCE**2 if trial.spread else 0))

        return self.refitted(min(trials, key=cost))

    def covariance(self) -> np.ndarray:
        """Of the shape's numbers, and then of the heights."""
        x, errors, scales = self.points.x, self.points.errors(self.rates()), self._scales()
        moved = (Shape(*(self.shape + step)) for step in np.diag(1e-4 * scales))
        slopes = [(self.columns(x, shape) @ self.heights - self.rates()) / 1e-4 for shape in moved]
        # A height that is zero is held there, but for a step's, which chance may have emptied.
        sizes = np.where(self.heights > 0, 10 * self.heights, 0)
        sizes[: self.count] = np.maximum(sizes[: self.count], np.append(sizes[0], self.heights[: self.count - 1]))
        rows = np.column_stack([*slopes, self.columns(x) * sizes]) / errors[:, None]
        inverse = np.linalg.pinv(np.vstack([rows, np.eye(rows.shape[1])])) * np.append(scales, sizes)[:, None]
        return np.asarray(inverse @ inverse.T)


def _guesses(points: Points) -> list[tuple[float, float]]:
    """Places and gains at which ln R has a ripple about a parabola."""
    counted = points.where(points.rate > 3 * points.quantum)
    x, spacing = counted.x, np.median(np.diff(np.unique(points.x)))
    if len(x) < 8 or np.ptp(x) < 2 * _LEAST_POINTS_A_STEP * spacing:
        return []
    weights, u = 1 / np.hypot(counted.errors() / counted.rate, 0.1), (x - x[0]) / np.ptp(x)
    gains, found = np.geomspace(max(_LEAST_POINTS_A_STEP * spacing, np.ptp(x) / 40), np.ptp(x) / 1.2, 200), []
    for gain in gains:
        phase = 2 * np.pi * (x - x[0]) / gain
        columns = np.column_stack([u**0, u, u**2, np.cos(phase), np.sin(phase)]) * weights[:, None]
        solution = np.linalg.lstsq(columns, np.log(counted.rate) * weights, rcond=None)[0]
        misses = np.sum((columns @ solution - np.log(counted.rate) * weights) ** 2)
        steepest = np.arctan2(solution[3], -solution[4]) / (2 * np.pi)
        found.append((misses, x[0] + gain * ((steepest - 0.15) % 1 + 0.15), gain))
    costs = np.pad([misses for misses, *_ in found], 1, constant_values=np.inf)
    dips = np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
    return [(place, gain) for _, place, gain in sorted(found[at] for at in dips)[:_GUESSES]]


def fit_steps(points: Points) -> Iterator[Steps]:
    """The best guess first, and then those that are nearly as good: free heights can also follow half the gain.

    Each has a continuum if that earns its place, and the scatter that the points show.
    """
    tolerant, fits = replace(points, spread=0.03), []
    for place, gain in _guesses(points):
        last = points.x[points.rate > 0].max()
        count = int(np.clip((last - place) / gain + 1.4, 1, _MOST_STEPS))
        shape = Shape(place, gain, 0.1 * gain, 0.03 * gain, 0.04 * gain, 0.05, 1.0)
        fits.append(Steps(tolerant, shape, count, True, np.zeros(count + 3)).refitted())
    for fit in sorted(fits, key=lambda one: one.cost):
        if fit.cost < _NEARLY * min(one.cost for one in fits):
            fit = fit.with_own_scatter().with_own_scatter()
            plain = replace(fit, has_continuum=False).refitted()
            yield (fit if fit.cost < plain.cost - 2 * prices.OTHER_LIGHT else plain).with_own_scatter()
