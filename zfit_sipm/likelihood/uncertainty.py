"""Errors and upper limits at a minimum."""

from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np

from ..algebra import solve
from ..knowledge import base_name
from .coordinates import SPREADS
from .minimiser import Minimum

_ONE_SIDED_95 = 1.645
_UNSEEN = 4.0  # reaches; caps the error of a parameter that the data do not see
#: Sizes of effects, for which zero means absent.
_SIZES = (
    "mean_pe",
    "crosstalk",
    "afterpulse",
    "mean_dark",
    "gain_sigma",
    "tail_fraction",
    "undershoot",
    "light_spread",
    "empty_fraction",
)


def _linear_covariance(minimum: Minimum) -> np.ndarray:
    """The inverse of the Fisher information, with zeros for fixed parameters."""
    likelihood, free = minimum.likelihood, minimum.likelihood.free
    scale = minimum.coordinates.scale(minimum.vector)
    scales = np.outer(scale, scale)
    curvature = (minimum.point.information * scales)[free][:, free]
    cap = np.diag(np.where(np.diag(curvature) < 1, _UNSEEN**-2, 1e-4))
    inverse = np.zeros_like(scales)
    inverse[np.ix_(free, free)] = solve(curvature + cap, np.eye(len(cap)))
    inverse *= scales
    if all(term.window.variances is None for term in likelihood.terms):
        return inverse
    # Weighted events: the sandwich estimator, with each bin's own variance.
    spread = np.diag(likelihood.prior_precision)
    for term, columns, slopes in zip(likelihood.terms, likelihood.columns, minimum.point.slopes, strict=True):
        window = term.window
        variances = term.counts if window.variances is None else window.variances[window.used] / window.weight**2
        spread[columns[:, None], columns] += slopes.T @ (slopes * variances[:, None])
    return np.asarray(inverse @ spread @ inverse)


@lru_cache(2)
def covariance(minimum: Minimum) -> np.ndarray:
    """As :func:`_linear_covariance`, but a spread near 0 gets the root of its square's error."""
    matrix = _linear_covariance(minimum)
    shrink = np.ones(len(matrix))
    for index, name in enumerate(minimum.likelihood.names):
        error, value = np.sqrt(matrix[index, index]), minimum.vector[index]
        if base_name(name) in SPREADS and error > 2 * value:
            shrink[index] = np.sqrt(2 * value / error)
    return np.asarray(matrix * np.outer(shrink, shrink))


def with_values(minimum: Minimum, held: Mapping[str, float]) -> dict[str, float]:
    """Where the other parameters would go, to first order, if some were held at these values."""
    coordinates, names = minimum.coordinates, minimum.likelihood.names
    scale = coordinates.scale(minimum.vector)
    step = np.array([held.get(name, value) - value for name, value in minimum.values.items()]) / scale
    moving = minimum.likelihood.free & [name not in held for name in names]
    curvature = (minimum.point.information * np.outer(scale, scale) + np.eye(len(scale)))[moving]
    step[moving] = -solve(curvature[:, moving], curvature @ step)
    return dict(zip(names, coordinates.moved(minimum.vector, step.clip(-1, 1)).tolist(), strict=True)) | dict(held)


def newton_estimate(minimum: Minimum, name: str, held: Collection[str] = ()) -> tuple[float, float]:
    """Where one unbounded step would take a parameter, and its error. Others stay if ``held`` or at their bounds."""
    index = minimum.likelihood.names.index(name)
    scale = minimum.coordinates.scale(minimum.vector)
    moving = minimum.likelihood.free & (minimum.coordinates.at_bound(minimum.vector) == 0)
    moving &= [other not in held for other in minimum.likelihood.names]
    moving[index] = True
    curvature = (minimum.point.information * np.outer(scale, scale) + 1e-2 * np.eye(len(scale)))[moving][:, moving]
    position = int(moving[:index].sum())
    row = solve(curvature, np.eye(len(curvature))[position])
    shift = -row @ (minimum.point.gradient * scale)[moving]
    return float(minimum.vector[index] + shift * scale[index]), float(np.sqrt(abs(row[position])) * scale[index])


def upper_limit(value: float, error: float) -> float:
    """At 95 % confidence, for a size that cannot be negative."""
    return max(value, 0.0) + _ONE_SIDED_95 * error


def unseen_limits(values: dict[str, float], errors: dict[str, float]) -> dict[str, float]:
    """Upper limits for the fitted sizes that lie within two standard errors of zero."""
    return {
        name: upper_limit(value, errors[name])
        for name, value in values.items()
        if base_name(name) in _SIZES and value < 2 * errors[name]
    }
