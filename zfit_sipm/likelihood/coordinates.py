"""The variables in which the minimiser takes its steps, and their bounds."""

import numpy as np

from ..knowledge import base_name
from ..parameters import GAIN_OVER_NOISE
from .terms import Likelihood

#: A step is linear in the square of these, and in the logarithm of the next.
SPREADS = ("gain_sigma", "light_spread")
_LOGARITHMIC = {"pedestal_sigma", "gain", "afterpulse_shape", "afterpulse_recovery", "tail_sigma", "decay_time"}
_LOGARITHMIC |= {"landau_mpv", "landau_width", "threshold_width", "undershoot_size", "zero_sigma"}
_LEAST_TAIL = 1.01  # noise widths; a second baseline is no wider than the first
_LEAST_JITTER = 1e-3  # its derivative has none at 0
# The longest step that is sensible; charges count gains.
_REACH = {
    "pedestal": 0.3,
    "gain": 0.15,
    "gain_sigma": 0.03,
    "crosstalk": 0.15,
    "afterpulse": 0.15,
    "tail_fraction": 0.15,
    "tail_offset": 0.1,
    "undershoot": 0.2,
    "zero_offset": 0.1,
    "nonlinearity": 0.005,
    "light_spread": 0.3,
    "empty_fraction": 0.15,
    "landau_mpv": 0.2,
    "threshold": 0.2,
}
_GAIN_POWERS = {"pedestal": 1, "tail_offset": 1, "zero_offset": 1, "threshold": 1, "gain_sigma": 2}
# Bounds in units of the gain.
_RELATIVE_BOUNDS = {
    "pedestal_sigma": (1 / GAIN_OVER_NOISE[1], 1 / GAIN_OVER_NOISE[0]),
    "gain_sigma": (1e-3, 1.0),
    "tail_sigma": (1 / GAIN_OVER_NOISE[1], 1.0),
    "tail_offset": (-0.5, 0.3),
    "zero_offset": (-0.1, 0.5),  # the largest of some noisy samples lies above the baseline
    "zero_sigma": (1 / GAIN_OVER_NOISE[1], 0.5),
    "threshold_width": (1 / GAIN_OVER_NOISE[1], 0.4),  # a wider one would reshape the heights of many peaks
}


class Coordinates:
    """Steps count each parameter's reach. Some bounds follow the gain and the noise."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        kinds = [base_name(name) for name in likelihood.names]
        self._log = np.array([kind in _LOGARITHMIC for kind in kinds])
        self._square = np.array([kind in SPREADS for kind in kinds])
        self._light = np.array([kind in ("mean_pe", "mean_dark") for kind in kinds])
        self._reach = np.array([_REACH.get(kind, 0.7) for kind in kinds])
        self._gain_power = np.array([_GAIN_POWERS.get(kind, 0) for kind in kinds])
        self._tail = np.array([kind == "tail_sigma" for kind in kinds])
        self._has_tail = self._tail.any()
        self._absolute = np.array([likelihood.knowledge.limits(name) for name in likelihood.names]).T
        self._jitter = np.array([kind == "light_spread" for kind in kinds])
        self._absolute[0, self._jitter] = np.maximum(self._absolute[0, self._jitter], _LEAST_JITTER)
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
        low, high = np.minimum(np.maximum(self._relative * vector[self._gain], self._absolute[0]), self._absolute[1])
        if not self._has_tail:
            return low, high
        # A tail narrower than the core would swap roles with it.
        return np.where(self._tail, np.clip(_LEAST_TAIL * vector[self._noise], low, high), low), high

    def confined(self, vector: np.ndarray) -> np.ndarray:
        for _ in range(2):  # the first pass settles the gain and the noise, on which other bounds depend
            vector = np.where(self.likelihood.free, vector.clip(*self.bounds(vector)), vector)
        return np.where(
            self._square, np.maximum(vector, np.where(self._jitter, _LEAST_JITTER, 1e-9 * vector[self._gain])), vector
        )

    def at_bound(self, vector: np.ndarray) -> np.ndarray:
        """-1 at the lower bound, +1 at the upper, 0 between."""
        low, high = self.bounds(vector)
        slack = 1e-3 * np.abs(vector) * (self._log | self._square)
        return (vector >= high - slack).astype(int) - (vector <= low + slack)

    def scale(self, vector: np.ndarray) -> np.ndarray:
        """The change of each parameter, to first order, in a step of one reach."""
        reach = self._reach * vector[self._gain] ** self._gain_power * np.where(self._light, 1 + 0.3 * vector, 1)
        return reach * np.where(self._log, vector, np.where(self._square, 0.5 / np.where(self._square, vector, 1), 1))

    def room(self, vector: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The steps, in reaches, to the lower and to the upper bound."""
        divisor = np.where(self._log | self._square, vector, 1)

        bounds = np.array(self.bounds(vector))
        ratio = np.minimum(np.maximum(np.abs(bounds / divisor), 1e-30), 1e30)
        curved = vector * np.where(self._log, np.log(ratio), (ratio**2 - 1) / 2)
        low, high = np.where(self._log | self._square, curved, bounds - vector) / scale
        return np.minimum(low, 0), np.maximum(high, 0)

    def moved(self, vector: np.ndarray, step: np.ndarray) -> np.ndarray:
        change = step * self.scale(vector)
        relative = change / np.where(self._log | self._square, vector, np.inf)
        curved = vector * np.where(self._log, np.exp(np.minimum(relative, 9)), np.sqrt(np.maximum(1 + 2 * relative, 0)))
        return self.confined(np.where(self._log | self._square, curved, vector + change))
