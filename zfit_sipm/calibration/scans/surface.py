"""One sensor's gain over bias and temperature, fitted to all its runs at their own temperatures, and tested.

    gain = a₀ + a₁ u + a₂ t + a₃ u t + a₄ t² + a₅ u²

Here t is the temperature, and u the bias less the usual drift of the breakdown voltage, both from the runs' mean. The
terms from a₂ on are held to what SiPMs are known to do. That matters only where the runs cannot measure them, and then
the errors say so. The breakdown voltage is by convention where the surface without a₅ reaches zero.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

#: Of the bias, for each kelvin. Data sheets give 0.06 to 0.11 %.
USUAL_DRIFT, DRIFT_SPREAD = 9e-4, 4e-4
_SLOPE_DRIFT = 3e-3  # of the gain per volt, for each kelvin; mostly the amplifier's
_HELD = 1e-3
_DRIFT_CURVATURE = 3e-6  # of the bias, for each K²; it shows between room temperature and liquid nitrogen
_BEND = 0.02  # of the gain per volt, for each volt
_USUAL_OVERVOLTAGE = 3.0  # V
_BY_CHANCE = 0.05  # a χ² that is less likely shows a scatter beyond the errors
_BENT = 2.0  # standard errors; the gains' errors are partly common, so χ² alone can miss a bend
_FAR, _MATTERS = 5.0, 0.03  # errors, and share of the gain, by which a run is off the surface
_LEAST_NDF = 0.9  # for the other runs to vouch for each other
_MOST_LEFT_OUT = 0.25  # of the runs


class Runs(NamedTuple):
    bias: np.ndarray
    temperature: np.ndarray
    gain: np.ndarray
    error: np.ndarray

    def where(self, kept: np.ndarray) -> "Runs":
        return Runs(*(part[kept] for part in self))


class _Fit(NamedTuple):
    """``chi2`` is with the runs' own errors, and ``scatter`` what was added to those."""

    coefficients: np.ndarray
    covariance: np.ndarray
    chi2: float
    ndf: float
    scatter: float
    pulls: np.ndarray


def _least_squares(design: np.ndarray, runs: Runs, spreads: np.ndarray) -> _Fit:
    """``spreads`` are those that the coefficients may have about zero."""
    scale = np.where(np.isfinite(spreads), spreads, runs.gain.mean())

    def solved(scatter: float) -> _Fit:
        weights = 1 / np.hypot(runs.error, scatter)
        rows = design * scale * weights[:, None]
        inverse = np.linalg.pinv(np.vstack([rows, np.diag(scale / spreads + 1e-6)]))
        estimator = inverse[:, : len(rows)]
        solution, leverages = estimator @ (runs.gain * weights), np.einsum("ij,ji->i", rows, estimator)
        left = runs.gain * weights - rows @ solution
        covariance, pulls = (
            inverse @ inverse.T * np.outer(scale, scale),
            left / np.sqrt(np.maximum(1 - leverages, 1e-9)),
        )
        return _Fit(
            solution * scale, covariance, float(left @ left), float(len(rows) - leverages.sum()), scatter, pulls
        )

    plain, widest = solved(0.0), 2 * np.ptp(runs.gain)
    if plain.ndf < _LEAST_NDF or plain.chi2 < chdtri(plain.ndf, _BY_CHANCE):
        return plain

    def excess(scatter: float) -> float:
        return (fit := solved(scatter)).chi2 - fit.ndf

    scatter = brentq(excess, 0, widest, rtol=1e-2) if excess(widest) < 0 else widest
    return solved(scatter)._replace(chi2=plain.chi2, ndf=plain.ndf)


@dataclass(frozen=True, eq=False)
class Surface:
    """``straight`` lacks the bend that ``bent`` has. ``is_kept`` marks those of the runs that lie on it.

    With ``slope_is_assumed`` the gain per volt is taken to be the same at all temperatures, for lack of runs.
    With ``drift_is_assumed`` they have told little of the breakdown voltage's drift that was not known.
    """

    runs: Runs
    is_kept: np.ndarray
    centre: tuple[float, float]
    drift_is_assumed: bool
    slope_is_assumed: bool
    straight: _Fit
    bent: _Fit

    @classmethod
    def _through(cls, runs: Runs, is_kept: np.ndarray) -> Self:
        own = runs.where(is_kept)
        centre = float(own.bias.mean()), float(own.temperature.mean())
        design, slope = _terms(centre, own.bias, own.temperature), own.gain.mean() / _USUAL_OVERVOLTAGE
        known = [abs(centre[0]) * DRIFT_SPREAD, _SLOPE_DRIFT, abs(centre[0]) * _DRIFT_CURVATURE, _BEND]
        spreads = np.array([np.inf, np.inf, *known])
        first = _least_squares(design[:, :-1], own, slope * spreads[:-1])
        slope = np.hypot(first.coefficients[1], np.sqrt(first.covariance[1, 1]))
        if slope_is_assumed := bool(np.sqrt(first.covariance[3, 3]) > slope * _SLOPE_DRIFT / 2):
            spreads[3] *= _HELD
        straight, bent = (_least_squares(design[:, :size], own, slope * spreads[:size]) for size in (5, 6))
        drift_is_assumed = bool(np.sqrt(straight.covariance[2, 2]) > slope * spreads[2] / 2)
        return cls(runs, is_kept, centre, drift_is_assumed, slope_is_assumed, straight, bent)

    @classmethod
    def of(cls, runs: Runs) -> Self:
        """Without the runs that the others, which agree with each other, clearly contradict."""
        surface = cls._through(runs, np.ones(len(runs.gain), bool))
        while surface.bent.scatter and np.sum(~surface.is_kept) < _MOST_LEFT_OUT * len(runs.gain):
            worst = np.flatnonzero(surface.is_kept)[np.argmax(np.abs(surface.bent.pulls))]
            others = cls._through(runs, surface.is_kept & (np.arange(len(runs.gain)) != worst))
            gain, error = others.gain(runs.bias[worst], runs.temperature[worst])
            error = math.hypot(error, runs.error[worst], others.bent.scatter)
            if others.straight.ndf < _LEAST_NDF or abs(runs.gain[worst] - gain) < max(
                _FAR * error, _MATTERS * abs(gain)
            ):
                break
            surface = others
        return surface

    @property
    def kept(self) -> Runs:
        return self.runs.where(self.is_kept)

    def gain(self, bias: float, temperature: float) -> tuple[float, float]:
        """With its error."""
        (terms,) = _terms(self.centre, np.array([bias]), np.array([temperature]))
        return float(terms @ self.bent.coefficients), float(np.sqrt(terms @ self.bent.covariance @ terms))

    def polynomial(self, temperature: float, origin: float, sign: float) -> tuple[np.ndarray, np.ndarray]:
        """The gain in x = sign · (bias - origin), with the highest power first; and the covariance."""
        low, middle, high = _terms(self.centre, origin + sign * np.array([-1, 0, 1]), np.full(3, temperature))
        rows = np.array([(high + low) / 2 - middle, (high - low) / 2, middle])
        return rows @ self.bent.coefficients, rows @ self.bent.covariance @ rows.T

    def _line(self, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        """The terms that give the straight surface's gain at the mean bias, and its slope."""
        level, above = _terms(self.centre, self.centre[0] + np.arange(2), np.full(2, temperature))[:, :-1]
        return level, above - level

    def slope(self, temperature: float) -> tuple[float, float]:
        """The gain per volt, with its error."""
        terms, fit = self._line(temperature)[1], self.straight
        return float(terms @ fit.coefficients), float(np.sqrt(terms @ fit.covariance @ terms))

    def root(self, temperature: float) -> tuple[float, np.ndarray]:
        """The breakdown voltage, with its gradient in the coefficients."""
        (level, slope), coefficients = self._line(temperature), self.straight.coefficients
        distance = -(level @ coefficients) / (slope @ coefficients)
        return self.centre[0] + float(distance), -(level + distance * slope) / (slope @ coefficients)

    def breakdown(self, temperature: float) -> tuple[float, float]:
        """With its error. Scatter averages out, but a bend does not: the line is carried far beyond its points."""
        (root, gradient), fit = self.root(temperature), self.straight
        variance = gradient @ fit.covariance @ gradient
        if fit.scatter or self.bent.coefficients[-1] ** 2 > _BENT**2 * self.bent.covariance[-1, -1]:
            variance += (self.gain(root, temperature)[0] / self.slope(temperature)[0]) ** 2
        return root, float(np.sqrt(variance))

    def drift(self) -> tuple[float, float]:
        """Of the breakdown voltage from the coldest run to the warmest, in V/K, with its error."""
        ends = self.kept.temperature.min(), self.kept.temperature.max()
        (cold, of_cold), (warm, of_warm) = map(self.root, ends)
        error = np.sqrt((of_warm - of_cold) @ self.straight.covariance @ (of_warm - of_cold))
        return float((warm - cold) / np.ptp(ends)), float(error / np.ptp(ends))


def _terms(centre: tuple[float, float], bias: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    t = temperature - centre[1]
    u = bias - centre[0] * (1 + USUAL_DRIFT * t)
    return np.column_stack([np.ones(len(u)), u, t, u * t, t * t, u * u])
