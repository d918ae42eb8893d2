"""Smooth laws against the overvoltage, fitted to one sensor's measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq, leastsq
from scipy.special import chdtri, exprel

from ..conditions.describer import SAME_TEMPERATURE, temperature_groups
from ..constants.briefs import Brief, measured

Curve = Callable[[np.ndarray, np.ndarray], np.ndarray]
_BY_CHANCE = 0.01  # a χ² that is less likely shows a scatter beyond the errors
_ENTANGLED = 100.0  # condition number, from which the temperature cannot be told from the overvoltage
_ONSET = 1.0  # V; about how far from breakdown the efficiency may start to rise, where few points do not show it
#: The quantities that follow a power of the overvoltage. Of the last two, the first that was measured is used.
POWERS = ("crosstalk", "afterpulse", "dark_count_rate", "mean_dark")


def _polynomial(parameters: np.ndarray, over: np.ndarray) -> np.ndarray:
    return np.asarray(np.polyval(parameters, over))


def _power(parameters: np.ndarray, over: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(parameters[0]) * np.maximum(over, 1e-9) ** parameters[1])


def _saturation(parameters: np.ndarray, over: np.ndarray, top: float) -> np.ndarray:
    """(1 - exp(-k(ΔV - V₀))), over its value at ``top``. This form also holds at k = 0."""
    rate, onset = parameters[:2]
    rise = [(x - onset) * exprel(-rate * (x - onset)) for x in (over, top)]
    return np.asarray(rise[0] / rise[1])


@dataclass(frozen=True, eq=False)
class Law:
    """``law(overvoltage)`` gives the value and its error there.

    Attributes:
        formula: With the fitted numbers, for ΔV in V.
        overvoltages: Those of the points; ``values`` and ``errors`` are theirs too.
        chi2: With the points' own errors. If chance does not explain it, the law's errors include their scatter.
    """

    formula: str
    curve: Curve
    parameters: np.ndarray
    covariance: np.ndarray
    overvoltages: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    chi2: float
    ndf: int

    def __call__(self, overvoltage: Any) -> tuple[Any, Any]:
        over = np.asarray(overvoltage, dtype=float)
        value, steps = self.curve(self.parameters, over), 1e-3 * np.sqrt(np.diag(self.covariance))
        slopes = np.array([self.curve(self.parameters + step, over) - value for step in np.diag(steps)]).T / steps
        return value[()], np.sqrt(np.abs(np.sum(slopes @ self.covariance * slopes, axis=-1)))[()]

    @property
    def pulls(self) -> np.ndarray:
        return np.asarray((self.values - self.curve(self.parameters, self.overvoltages)) / self.errors)


def _least_squares(
    expect: Callable[[np.ndarray], np.ndarray], start: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, int] | None:
    """Parameters, covariance, χ² and ndf. What ``expect`` gives beyond the values are pulls of constraints."""

    def solved(extra: float) -> tuple[np.ndarray, Any, float]:
        def pulls(parameters: np.ndarray) -> np.ndarray:
            found = expect(parameters)
            return np.append((found[: len(values)] - values) / np.hypot(errors, extra), found[len(values) :])

        parameters, covariance, report, *_ = leastsq(pulls, start, full_output=True, epsfcn=1e-12)
        return parameters, covariance, float(report["fvec"] @ report["fvec"])

    with np.errstate(all="ignore"):
        if (ndf := len(expect(start)) - len(start)) < 0:
            return None
        parameters, covariance, chi2 = solved(0.0)
        widest = 3 * np.abs(values).max()
        if ndf and chi2 > chdtri(ndf, _BY_CHANCE) and solved(widest)[2] < ndf:
            parameters, covariance, _ = solved(brentq(lambda extra: solved(extra)[2] - ndf, 0, widest, rtol=1e-2))
    is_sound = covariance is not None and np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()
    return (parameters, covariance, chi2, ndf) if is_sound else None


def _law(curve: Curve, start: Any, points: np.ndarray, written: Callable[[np.ndarray], str]) -> Law | None:
    over, values, errors = points
    if not (found := _least_squares(lambda parameters: curve(parameters, over), np.array(start), values, errors)):
        return None
    return Law(written(found[0]), curve, *found[:2], over, values, errors, *found[2:])


def gain_law(parameters: np.ndarray, covariance: np.ndarray, points: np.ndarray, chi2: float, ndf: int) -> Law:
    """A parabola that was fitted elsewhere."""
    terms = zip(parameters[::-1], ("", "·ΔV", "·ΔV²"), strict=True)
    formula = " + ".join(f"{value:.4g}{unit}" for value, unit in terms).replace("+ -", "− ")
    return Law(formula, _polynomial, parameters, covariance, points[0], points[1], points[2], chi2, ndf)


def _power_law(points: np.ndarray) -> Law | None:
    over, values, errors = points
    power, level = np.polyfit(np.log(over), np.log(values), 1, w=values / errors)
    return _law(_power, [level, power], points, lambda found: f"{np.exp(found[0]):.3g}·ΔV^{found[1]:.2f}")


def _efficiency_law(points: np.ndarray, lights: Sequence[str]) -> Law | None:
    """The light of each level has its own scale, so only levels that were used at several voltages count."""
    labels = np.array(lights)
    kept = np.array([1 < len(own := points[0, labels == label]) == len(set(own)) for label in labels], bool)
    (over, values, errors), (names, level) = points[:, kept], np.unique(labels[kept], return_inverse=True)
    if len(set(over)) < 3:
        return None
    curve = partial(_saturation, top=over.max())

    def expect(parameters: np.ndarray) -> np.ndarray:
        return np.append(curve(parameters, over) * parameters[2:][level], parameters[1] / _ONSET)

    start = [0.3, 0.01, *(values[level == index].max() for index in range(len(names)))]
    if not (found := _least_squares(expect, np.array(start), values, errors)):
        return None
    (rate, onset), scale = found[0][:2], found[0][2:][level]
    formula = f"∝ 1 − exp(−(ΔV − {onset:.2f})/{1 / rate:.3g})".replace("− -", "+ ")
    return Law(formula, curve, *found[:2], over, values / scale, errors / scale, *found[2:])


def points_of(briefs: Sequence[Brief], x: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows of x, value and error, and each point's place among the briefs. A joint fit's shared value is one."""
    points = np.vstack([x, measured(briefs, name)])
    usable = np.flatnonzero((points[2] > 0) & np.isfinite(x))
    places = usable[np.unique(points[:, usable], axis=1, return_index=True)[1]]
    return points[:, places], places


def _at_one_temperature(points: np.ndarray, warmer: np.ndarray) -> np.ndarray:
    """Dark pulses double every 8 K or so, by a factor that the points give. ``warmer`` is in K."""
    over, values, errors = points
    rows = np.column_stack([warmer, np.ones(len(over)), np.log(over)]) * (values / errors)[:, None]
    if np.ptp(warmer) < SAME_TEMPERATURE:
        return points
    if np.linalg.cond(rows / np.linalg.norm(rows, axis=0)) > _ENTANGLED:
        return points[:, np.abs(warmer) < SAME_TEMPERATURE]
    factors = np.exp(-warmer * np.linalg.lstsq(rows, np.log(values) * values / errors, rcond=None)[0][0])
    return np.array([over, values * factors, errors * factors])


def fit_laws(briefs: Sequence[Brief], overvoltages: np.ndarray, warmer: np.ndarray) -> dict[str, Law]:
    """For ``efficiency`` and those of :data:`POWERS`, without the doubted values and the upper limits.

    ``warmer`` says by how much each run is warmer than the temperature that the laws are for.
    """
    laws: dict[str, Law | None] = {}
    for name in ("mean_pe", *POWERS):
        points, places = points_of(briefs, overvoltages, name)
        above = (points[:2] > 0).all(axis=0)
        points, places = points[:, above], places[above]
        if name in POWERS[-2:] and len(places):
            points = _at_one_temperature(points, warmer[places])
        if len(set(points[0])) < 2 or (name == "mean_dark" and laws.get("dark_count_rate")):
            continue
        if name == "mean_pe":  # an LED's light changes with its temperature
            groups = temperature_groups(warmer.tolist())
            lights = [f"{dict(briefs[at].conditions).get('light', '')} {groups[warmer[at]]}" for at in places]
            is_lit = np.array(["dark" not in light and "off" not in light for light in lights])
            laws["efficiency"] = _efficiency_law(points[:, is_lit], np.array(lights)[is_lit].tolist())
        else:
            laws[name] = _power_law(points)
    return {name: law for name, law in laws.items() if law}
