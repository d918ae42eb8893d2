"""Damped Gauss-Newton steps on the Poisson deviance, inside the parameters' bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import DataError
from ..parameters import GAIN_OVER_NOISE
from .kernel import Size
from .knowledge import base_name
from .likelihood import Likelihood, Point

PRECISE = 1e-4  # expected distance to the minimum in -ln L
ROUGH = 0.1
_MOST_STEPS = 120
_ORDINARY_COST = 2000.0

# A step is linear in the logarithm of these, and in the square of gain_sigma.
_LOGARITHMIC = {
    "pedestal_sigma",
    "gain",
    "afterpulse_shape",
    "afterpulse_recovery",
    "tail_sigma",
    "decay_time",
}
# The longest step that is sensible; charges count gains.
_REACH = {
    "pedestal": 0.3,
    "gain": 0.15,
    "gain_sigma": 0.03,
    "crosstalk": 0.15,
    "afterpulse": 0.15,
    "tail_fraction": 0.15,
    "tail_offset": 0.1,
    "nonlinearity": 0.005,
}
# Bounds in units of the gain.
_RELATIVE_BOUNDS = {
    "pedestal_sigma": (1 / GAIN_OVER_NOISE[1], 1 / GAIN_OVER_NOISE[0]),
    "gain_sigma": (1e-3, 1.0),
    "tail_sigma": (1 / GAIN_OVER_NOISE[1], 1.0),
    "tail_offset": (-0.3, 0.3),
}


class Coordinates:
    """The variables in which steps are taken, and their bounds, which follow the gain and the noise."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        kinds = [base_name(name) for name in likelihood.names]
        self._log = np.array([kind in _LOGARITHMIC for kind in kinds])
        self._square = np.array([kind == "gain_sigma" for kind in kinds])
        self._light = np.array([kind in ("mean_pe", "mean_dark") for kind in kinds])
        self._reach = np.array([_REACH.get(kind, 0.7) for kind in kinds])
        self._gain_power = np.array([{"pedestal": 1, "tail_offset": 1, "gain_sigma": 2}.get(k, 0) for k in kinds])
        self._tail = np.array([kind == "tail_sigma" for kind in kinds])
        self._absolute = np.array([likelihood.knowledge.limits(name) for name in likelihood.names]).T
        self._relative = np.array([_RELATIVE_BOUNDS.get(kind, (-np.inf, np.inf)) for kind in kinds]).T
        self._gain, self._noise = np.zeros((2, len(kinds)), int)
        for term, columns in zip(likelihood.terms, likelihood.columns, strict=True):
            self._gain[columns] = columns[term.local_names.index("gain")]
            self._noise[columns] = columns[term.local_names.index("pedestal_sigma")]
            if "decay_time" in term.local_names:
                column = columns[term.local_names.index("decay_time")]
                self._absolute[:, column] = np.clip(
                    self._absolute[:, column], *term.options.gate.length * np.array([0.01, 10])
                )

    def bounds(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.clip(self._relative * vector[self._gain], *self._absolute)
        # A tail narrower than the core would swap roles with it.
        return np.where(self._tail, np.clip(1.1 * vector[self._noise], low, high), low), high

    def confined(self, vector: np.ndarray) -> np.ndarray:
        for _ in range(2):  # the first pass settles the gain and the noise, on which other bounds depend
            vector = np.where(self.likelihood.free, np.clip(vector, *self.bounds(vector)), vector)
        return np.where(self._square, np.maximum(vector, 1e-9 * vector[self._gain]), vector)

    def at_bound(self, vector: np.ndarray) -> np.ndarray:
        """-1 at the lower bound, +1 at the upper, 0 between."""
        low, high = self.bounds(vector)
        slack = 1e-3 * np.abs(vector) * (self._log | self._square)
        return (vector >= high - slack).astype(int) - (vector <= low + slack)

    def scale(self, vector: np.ndarray) -> np.ndarray:
        """The change of each parameter, to first order, in a step of one reach."""
        reach = self._reach * vector[self._gain] ** self._gain_power * np.where(self._light, 1 + 0.3 * vector, 1)
        return reach * np.where(self._log, vector, np.where(self._square, 0.5 / np.where(self._square, vector, 1), 1))

    def room(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The steps, in reaches, to the lower and to the upper bound."""
        scale, divisor = self.scale(vector), np.where(self._log | self._square, vector, 1)

        def step_to(bound: np.ndarray) -> np.ndarray:
            ratio = np.clip(np.abs(bound / divisor), 1e-30, 1e30)
            curved = vector * np.where(self._log, np.log(ratio), (ratio**2 - 1) / 2)
            return np.where(self._log | self._square, curved, bound - vector) / scale

        low, high = self.bounds(vector)
        return np.minimum(step_to(low), 0), np.maximum(step_to(high), 0)

    def moved(self, vector: np.ndarray, step: np.ndarray) -> np.ndarray:
        change = step * self.scale(vector)
        relative = change / np.where(self._log | self._square, vector, np.inf)
        curved = vector * np.where(self._log, np.exp(np.minimum(relative, 9)), np.sqrt(np.maximum(1 + 2 * relative, 0)))
        return self.confined(np.where(self._log | self._square, curved, vector + change))


def _bounded_step(gradient: np.ndarray, curvature: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The minimum of a quadratic inside a box around 0, by an active-set search."""
    step = np.zeros(len(gradient))
    free = ~((low > -1e-9) & (gradient > 0) | (high < 1e-9) & (gradient < 0) | (low == high))
    for _ in range(3 * len(step)):
        move = np.zeros(len(step))
        move[free] = np.linalg.solve(curvature[free][:, free], -(gradient + curvature @ step)[free])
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

    @property
    def free_parameters(self) -> int:
        """With the yields."""
        return int(self.likelihood.free.sum()) + len(self.likelihood.terms)

    @cached_property
    def nll(self) -> float:
        return self.cost + sum(term.saturated_nll for term in self.likelihood.terms)

    @property
    def bic(self) -> float:
        events = sum(term.events for term in self.likelihood.terms)
        return float(2 * self.nll + self.free_parameters * np.log(events))


def _local_quadratic(coordinates: Coordinates, vector: np.ndarray, point: Point) -> tuple[np.ndarray, ...]:
    scale, free = coordinates.scale(vector), coordinates.likelihood.free
    low, high = coordinates.room(vector)
    # The small diagonal holds a parameter that the data do not see, such as b at ρ = 0.
    curvature = point.information * np.outer(scale, scale) + 0.02 * np.eye(len(scale))
    return point.gradient * scale, curvature, np.maximum(low, -1) * free, np.minimum(high, 1) * free


def _suffice(grids: list[Size], needed: list[Size]) -> bool:
    return all(
        start >= 1.05 * old_start and period <= old_period and modes / period <= 1.05 * old_modes / old_period
        for (old_start, old_period, old_modes), (start, period, modes) in zip(grids, needed, strict=True)
    )


def _first_place(coordinates: Coordinates, start: Mapping[str, float]) -> tuple[np.ndarray, list[Size]]:
    """The start, with a wider pedestal if it would need too many modes."""
    likelihood = coordinates.likelihood
    start = {**start, **likelihood.knowledge.fixed}
    vector = np.array([start[name] for name in likelihood.names], dtype=float)
    widths = likelihood.free & np.isin([base_name(name) for name in likelihood.names], ("pedestal_sigma", "tail_sigma"))
    for factor in 2.0 ** np.arange(9):
        widened = coordinates.confined(np.where(widths, factor, 1) * vector)
        if grids := likelihood.grids_for(widened):
            return widened, grids
    raise DataError("The spectrum is too wide for so narrow a pedestal. Check the fixed values and the bounds.")


def minimise(
    likelihood: Likelihood,
    start: Mapping[str, float],
    tolerance: float = PRECISE,
    most_steps: int = _MOST_STEPS,
) -> Minimum:
    coordinates = Coordinates(likelihood)
    vector, grids = _first_place(coordinates, start)
    point = likelihood(vector, grids)
    damping, converged, grids_are_checked, slow_steps = 0.0, False, True, 0
    for _ in range(most_steps):
        gradient, curvature, low, high = _local_quadratic(coordinates, vector, point)
        step = _bounded_step(gradient, curvature, low, high)
        promise = -(gradient + 0.5 * curvature @ step) @ step
        # A wrong model leaves a large cost, and converges slowly towards digits that mean nothing.
        negligible = tolerance * max(1.0, point.cost / _ORDINARY_COST)
        if promise < negligible or slow_steps >= 4:
            needed = grids if grids_are_checked else likelihood.grids_for(vector)
            if needed is None or _suffice(grids, needed):
                converged = needed is not None and promise < max(0.5, 1e-3 * point.cost)
                break
            grids, grids_are_checked = needed, True
            point = likelihood(vector, grids)
            continue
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
        slow_steps = slow_steps + 1 if expected < negligible or 0 < gained < 3 * negligible else 0
        if not gained > 0.25 * expected:
            # Enough damping to halve a step in this direction.
            damping = max(3 * damping, 2 * expected / max(step @ step, 1e-300))
        elif gained > 0.6 * expected:
            damping /= 5
    else:
        converged = most_steps > 0 and promise < 0.5
    return Minimum(coordinates, vector, point, converged)
