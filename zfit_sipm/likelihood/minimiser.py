"""Damped Gauss-Newton steps on the Poisson deviance, inside the parameters' bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra import solve
from ..errors import DataError
from ..knowledge import base_name
from ..model.grid import Grid
from ..parameters import NOISE_WIDTHS
from .coordinates import Coordinates
from .pearson import chi2_of
from .terms import Likelihood, Point

PRECISE = 1e-4  # expected distance to the minimum in -ln L
ROUGH = 0.1
_MOST_STEPS = 120
_ORDINARY_COST = 2000.0
_SHORT = 0.05  # reaches, over which the bins are linear in a step
# The factor by which a step's promise is smaller than that of the one before: at best, and where none came before.
_BEST_SHRINKING, _USUAL_SHRINKING = 2e-3, 0.05
_SURPRISE = 4.0  # times its promise: the most that a step within reach, and all after it, are expected to gain
_BEYOND_REACH = 2.0  # times that, for a step that its reach cuts short


def _bounded_step(gradient: np.ndarray, curvature: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The minimum of a quadratic inside a box around 0, by an active-set search."""
    if ((low < (step := solve(curvature, -gradient))) & (step < high)).all():
        return step
    step = np.zeros(len(gradient))
    free = ~((low > -1e-9) & (gradient > 0) | (high < 1e-9) & (gradient < 0) | (low == high))
    for _ in range(3 * len(step)):
        move = np.zeros(len(step))
        move[free] = solve(curvature[free][:, free], -(gradient + curvature @ step)[free])
        room = np.where(move > 0, high - step, low - step) / np.where(move == 0, 1, move)
        room[move == 0] = np.inf
        blocker = int(np.argmin(room))
        step += min(room[blocker], 1.0) * move
        if room[blocker] < 1:
            free[blocker] = False
            continue
        slope = gradient + curvature @ step
        inward = (
            ~free & (low < high) & np.where(slope > 0, step > low + 1e-9, step < high - 1e-9) & (np.abs(slope) > 1e-6)
        )
        if not inward.any():
            break
        free[np.argmax(np.abs(slope) * inward)] = True
    return step


@dataclass(frozen=True, eq=False)
class Minimum:
    coordinates: Coordinates
    vector: np.ndarray
    point: Point
    grids: list[Grid]
    converged: bool

    @property
    def likelihood(self) -> Likelihood:
        return self.coordinates.likelihood

    @property
    def cost(self) -> float:
        return self.point.cost

    @cached_property
    def values(self) -> dict[str, float]:
        return dict(zip(self.likelihood.names, self.vector.tolist(), strict=True))

    @cached_property
    def bounds_reached(self) -> dict[str, int]:
        """For each parameter -1 at its lower bound, +1 at its upper one, and 0 between them or if it is held."""
        sides = self.coordinates.at_bound(self.vector) * self.likelihood.free
        return dict(zip(self.likelihood.names, sides.tolist(), strict=True))

    @property
    def free_parameters(self) -> int:
        """With the yields."""
        return int(self.likelihood.free.sum()) + sum(term.yields for term in self.likelihood.terms)

    @cached_property
    def pearson(self) -> list[tuple[float, int]]:
        """Each term's χ², and its number of merged bins."""
        return [
            chi2_of(term.window, expected)
            for term, expected in zip(self.likelihood.terms, self.point.expected, strict=True)
        ]

    @cached_property
    def nll(self) -> float:
        return self.cost + sum(term.saturated_nll for term in self.likelihood.terms)

    @property
    def least_cost(self) -> float:
        """Below which further steps are not expected to get."""
        gradient, curvature, low, high = _local_quadratic(self.coordinates, self.vector, self.point)
        step = _bounded_step(gradient, curvature, low, high)
        return float(self.cost + _SURPRISE * (gradient + 0.5 * curvature @ step) @ step)

    @property
    def bic(self) -> float:
        events = sum(term.events for term in self.likelihood.terms)
        return float(2 * self.nll + self.free_parameters * np.log(events))


def _local_quadratic(coordinates: Coordinates, vector: np.ndarray, point: Point) -> tuple[np.ndarray, ...]:
    scale, free = coordinates.scale(vector), coordinates.likelihood.free
    low, high = coordinates.room(vector, scale)
    # The small diagonal holds a parameter that the data do not see, such as b at ρ = 0.
    curvature = point.information * np.outer(scale, scale) + 0.02 * np.eye(len(scale))
    return point.gradient * scale, curvature, np.maximum(low, -1) * free, np.minimum(high, 1) * free


def _last_step(
    coordinates: Coordinates, vector: np.ndarray, point: Point, step: np.ndarray
) -> tuple[np.ndarray, Point]:
    """So short that the slopes at hand predict the bins, which saves a call of the model."""
    moved, scale = coordinates.moved(vector, step), coordinates.scale(vector)
    return moved, coordinates.likelihood.predict(moved, point, step * scale, scale / coordinates.scale(moved))


def _suffice(grids: list[Grid], needed: list[Grid]) -> bool:
    return all(
        start >= 1.05 * old_start and period <= old_period and modes / period <= 1.05 * old_modes / old_period
        for (old_start, old_period, old_modes), (start, period, modes) in zip(grids, needed, strict=True)
    )


class NoStartError(DataError):
    """The model cannot be computed near a start. A search goes on without that guess."""


def _first_place(coordinates: Coordinates, start: Mapping[str, float]) -> tuple[np.ndarray, list[Grid]]:
    """The start. If it would need too many modes, it gets a wider pedestal, and failing that a shorter tail too."""
    likelihood = coordinates.likelihood
    start = {**start, **likelihood.knowledge.fixed}
    vector, kinds = np.array([start[name] for name in likelihood.names], float), list(map(base_name, likelihood.names))
    widths = likelihood.free & [kind in NOISE_WIDTHS for kind in kinds]
    tails = likelihood.free & [kind in ("crosstalk", "afterpulse", "light_spread") for kind in kinds]
    for shortening in (1.0, 0.7, 0.2):
        for doublings in range(9):
            eased = coordinates.confined(np.where(widths, 2.0**doublings, np.where(tails, shortening, 1)) * vector)
            if grids := likelihood.grids_for(eased):
                return eased, grids
    raise NoStartError("The spectrum is too wide for so narrow a pedestal. Check the fixed values and the bounds.")


def minimise(
    likelihood: Likelihood,
    start: Mapping[str, float],
    tolerance: float = PRECISE,
    most_steps: int = _MOST_STEPS,
    ordinary_cost: float = _ORDINARY_COST,
    to_beat: float = np.inf,
) -> Minimum:
    """The fit stops early once it cannot get below ``to_beat``."""
    coordinates = Coordinates(likelihood)
    vector, grids = _first_place(coordinates, start)
    point = likelihood(vector, grids)
    damping, converged, grids_are_checked, slow_steps, last_promise = 0.0, False, True, 0, 0.0
    for _ in range(most_steps):
        gradient, curvature, low, high = _local_quadratic(coordinates, vector, point)
        step = _bounded_step(gradient, curvature, low, high)
        promise = -(gradient + 0.5 * curvature @ step) @ step
        # A wrong model leaves a large cost, and converges slowly towards digits that mean nothing.
        negligible = tolerance * max(1.0, point.cost / ordinary_cost)
        length = np.abs(step).max()
        is_lost = point.cost - _SURPRISE * promise * (1 if length < 0.99 else _BEYOND_REACH) > to_beat
        shrinking = max(promise / last_promise, _BEST_SHRINKING) if last_promise else _USUAL_SHRINKING
        is_last = length < _SHORT and promise * shrinking < negligible <= promise
        if promise < negligible or slow_steps >= 4 or is_lost or is_last:
            needed = grids if grids_are_checked or tolerance >= ROUGH else likelihood.grids_for(vector)
            if needed is None or _suffice(grids, needed) or likelihood.budget.is_spent:
                converged = needed is not None and (is_last or promise < max(0.5, 1e-3 * point.cost))
                if is_last:
                    vector, point = _last_step(coordinates, vector, point, step)
                break
            grids, grids_are_checked, last_promise = needed, True, 0.0
            point = likelihood(vector, grids)
            continue
        if likelihood.budget.is_spent:
            converged = promise < 0.5
            break
        if damping:
            step = _bounded_step(gradient, curvature + damping * np.eye(len(step)), low, high)
        expected = -(gradient + 0.5 * curvature @ step) @ step
        trial, gained = coordinates.moved(vector, step), -np.inf
        is_far = promise > 5 and np.abs(step).max() > 0.2
        if trial_grids := likelihood.grids_for(trial) if is_far else grids:
            reached = likelihood(trial, trial_grids)
            gained = point.cost - reached.cost if np.isfinite(reached.information).all() else -np.inf
            if gained > 0:
                vector, point, grids, grids_are_checked = trial, reached, trial_grids, is_far
        last_promise = promise if gained > 0.6 * expected and not damping else 0.0
        slow_steps = slow_steps + 1 if expected < negligible or 0 < gained < 3 * negligible else 0
        if not gained > 0.25 * expected:
            # Enough damping to halve a step in this direction.
            damping = max(3 * damping, 2 * expected / max(step @ step, 1e-300))
        elif gained > 0.6 * expected:
            damping /= 5
    else:
        converged = most_steps > 0 and promise < 0.5
    return Minimum(coordinates, vector, point, grids, converged)
