"""The dark-count rate, the afterpulses and delayed cross-talk: the simplest model that the pulses' times allow."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from .efficiency import Performance
from .finder import Found, Stretches, is_within
from .intensity import Fit, Intensity, Live, Source
from .selection import SEEN, Selection

_RULED_OUT, _AT_95 = 4.0, 3.0  # in -ln L; the second is exact where nothing is seen
_LOOSE = 0.5  # relative error from which a number is not measured
_LEAST_SEEN = 0.4  # of a source's pulses come after the dead time, or their number is a guess
_SLOWEST_TRAP = 40.0  # dead times, for a crowded sensor
_BY_CHANCE = 1e-3
_MISSED = 0.1  # of the pulses in a bin; a model that misses by more does not hold
_LEAST_INTERVALS = 30
_RECOVERY_ERROR = 0.03  # since the cell that fires again need not have been the last to fire


@dataclass
class Timing:
    """Times count the file's samples, and rates are for each. ``fits`` says whether the model passed its test."""

    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    fits: bool = True

    def add(self, name: str, value: float, error: float) -> None:
        if error < _LOOSE * value:
            self.values[name], self.errors[name] = float(value), float(error)


def _live(times: np.ndarray, dead_time: float, starts: np.ndarray, stops: np.ndarray) -> Live:
    """The time that lies in none of these stretches, and not just after a pulse."""
    starts, stops = np.append(starts, times), np.append(stops, times + dead_time)
    edges = np.unique(np.append(starts, stops))
    is_live = ~is_within((edges[:-1] + edges[1:]) / 2, starts, stops)
    start, stop = edges[:-1][is_live], edges[1:][is_live]
    return Live(start, stop, np.searchsorted(times, start, "right") - 1, np.isin(stop, times))


def _intensity(
    found: Found,
    unexplained: Stretches,
    records: int,
    span: tuple[float, float],
    selection: Selection,
    dead_time: float,
) -> tuple[Intensity, np.ndarray]:
    """With the record of each live stretch. Records lie so far apart on its axis that none remembers the last."""
    period, showers, (opening, closing) = 40 * span[1], selection.showers(found), span
    numbers = np.arange(records)
    blind: list[tuple[Any, Any, Any]] = [
        (numbers, -1.0, selection.fixed[1] if selection.fixed and selection.is_triggered else opening),
        (numbers, closing, period - 1),
        (showers.record, showers.time + 1e-3, closing),
        (unexplained.record, unexplained.start, unexplained.stop + selection.quiet),
    ]
    if selection.fixed:  # before a trigger's pulse, the trigger has chosen what is there
        blind.append((numbers, *selection.fixed))
    starts, stops = (np.concatenate([period * one[0] + one[side] for one in blind]) for side in (1, 2))
    times, sizes = period * found.record + found.time, found.charge / selection.gain
    live = _live(times, dead_time, starts, stops)
    before = 0.0 if selection.is_triggered else sizes[~selection.is_fixed(found)].sum() / records / (closing - opening)
    inherited = np.array([np.full(len(live.start), before), live.start % period - opening])
    recovery = selection.recovery and selection.recovery[0]
    return Intensity(times, sizes, selection.odds(found), live, recovery, inherited), (live.start // period).astype(int)


def _score(fit: Fit) -> float:
    return fit.cost + SEEN * len(fit.sources)


def _lifetimes(fit: Fit) -> list[tuple[float, int]]:
    """Of its traps, each with its place among the sources."""
    return sorted((source.lifetime, at) for at, source in enumerate(fit.sources) if source.lag is not None)


class _Search:
    def __init__(self, intensity: Intensity, shortest: float, longest: float, recovery: float | None) -> None:
        self.intensity, self._ends, self._recovery = intensity, (shortest, longest), recovery
        self._grid = intensity.lifetimes(shortest, longest).tolist()

    def _with_best(self, fit: Fit, sources: list[Source]) -> Fit:
        trials = [self.intensity.fit([*fit.sources, source]) for source in sources]
        return self.intensity.refined(min(trials, key=lambda trial: trial.cost), *self._ends) if trials else fit

    def extended(self, fit: Fit) -> Fit:
        """By a trap, or by delayed cross-talk if that is clearly better. Only early whole pulses show it."""
        traps = sum(source.lag is not None for source in fit.sources)
        larger = self._with_best(fit, [Source(lifetime, 1.0) for lifetime in self._grid if traps < 2])
        if not (self._recovery and 0 < traps == len(fit.sources)):
            return larger
        other = self._with_best(fit, [Source(lifetime, None) for lifetime in self._grid if lifetime < self._recovery])
        is_early = other.sources[-1].lifetime < 2 * self._recovery
        return other if is_early and other.cost < larger.cost - SEEN else larger

    def _ready(self, fit: Fit) -> Fit:
        """The same for cells that fire readily however little they hold. They may need one trap fewer."""
        ready = [source._replace(lag=source.lag and 0.0) for source in fit.sources]
        traps = sorted((source for source in ready if source.lag is not None), key=lambda source: source.lifetime)
        choices = [ready, [source for source in ready if source is not traps[0]]] if traps[1:] else [ready]
        return min((self.intensity.refined(self.intensity.fit(one), *self._ends) for one in choices), key=_score)

    def best(self) -> tuple[Fit, Fit, list[Fit]]:
        """With the next larger model, and with the other way of firing unless that is ruled out."""
        best = self.intensity.fit([])
        while _score(larger := self.extended(best)) < _score(best):
            best = larger
        if not (best.sources and self._recovery):
            return best, larger, []
        if _score(other := self._ready(best)) < _score(best) - _RULED_OUT:
            return other, self.extended(other), []
        return best, larger, [other] if _score(other) < _score(best) + _RULED_OUT else []

    def without_dark_pulses(self, fit: Fit) -> float:
        """The cost if one more trap stands in for them."""
        trials = [self.intensity.fit([*fit.sources, Source(lifetime, 1.0)], 0.0) for lifetime in self._grid[::-2]]
        return min(trial.cost for trial in trials)

    def most_dark_pulses(self, fit: Fit) -> float:
        def excess(rate: float) -> float:
            return self.intensity.fit(fit.sources, rate).cost - fit.cost - _AT_95

        most = (self.intensity.pulses + 5 * np.sqrt(self.intensity.pulses) + 5) / self.intensity.time
        return float(brentq(excess, fit.rates[0], most, rtol=1e-2, xtol=1e-300)) if excess(most) > 0 else float(most)


def _misfit(residuals: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, bool]:
    """The factor on the errors, and whether the model holds."""
    factor, holds = 1.0, True
    for seen, expected in residuals:
        seen, expected = seen[expected > 3], expected[expected > 3]
        chi2 = np.sum((seen - expected) ** 2 / expected)
        if len(seen) > 1 and chi2 > chdtri(len(seen), _BY_CHANCE):
            factor, holds = (
                max(factor, np.sqrt(chi2 / len(seen))),
                holds and chi2 - len(seen) < _MISSED**2 * expected.sum(),
            )
    return float(factor), bool(holds)


def _totals(fit: Fit) -> np.ndarray:
    """A row of weights on its rates for each of: the dark pulses, the afterpulses, and delayed cross-talk."""
    kinds = [0, *(2 if source.lag is None else 1 for source in fit.sources)]
    return np.eye(3)[:, kinds]


def _variances(intensity: Intensity, fit: Fit, totals: np.ndarray, factor: float) -> np.ndarray:
    """Of these totals, if this fit were the right one."""
    weights, size = _totals(fit), len(fit.rates)
    own = np.diag(weights @ intensity.covariance(fit)[:size, :size] @ weights.T)
    return np.asarray(factor**2 * own + (weights @ fit.rates - totals) ** 2)


def timing_of(
    found: Found,
    unexplained: Stretches,
    records: int,
    span: tuple[float, float],
    selection: Selection,
    finder: Performance,
    threshold: float,
) -> Timing:
    """``span`` is the part of a record in which pulses count, and ``records`` includes the empty ones."""
    timing, dead_time = Timing(), finder.dead_time
    if recovery := selection.recovery:
        timing.add("recovery_time", recovery[0], np.hypot(recovery[1], _RECOVERY_ERROR * recovery[0]))
        dead_time = max(dead_time, -recovery[0] * np.log1p(-min(threshold / selection.gain + 2 * selection.width, 0.9)))
    intensity, owners = _intensity(found, unexplained, records, span, selection, dead_time)
    if not (intensity.time > 0 and finder.efficiency > 0):
        return timing
    # A trap that outlasts the wait between pulses is part of the dark-count rate.
    longest = min(np.ptp(span), max(intensity.time / max(intensity.pulses, 1), _SLOWEST_TRAP * dead_time))
    search = _Search(intensity, dead_time / 2, max(longest, dead_time), recovery[0] if recovery else None)
    best, larger, others = search.best()
    rivals = [larger, *others]
    factor, timing.fits = _misfit(intensity.residuals(best, owners)) if intensity.pulses else (1.0, True)
    covariance, size = factor**2 * intensity.covariance(best), len(best.rates)
    totals = _totals(best) @ best.rates
    variances = np.max([_variances(intensity, fit, totals, factor) for fit in (best, *rivals)], axis=0)
    errors = np.sqrt(variances + (totals * finder.error) ** 2) / finder.efficiency
    totals /= finder.efficiency
    if search.without_dark_pulses(best) > min(fit.cost for fit in (best, *rivals)) + SEEN:
        timing.add("dark_count_rate", totals[0], errors[0])
    if "dark_count_rate" not in timing.values:
        timing.limits["dark_count_rate"] = search.most_dark_pulses(best) / finder.efficiency
    for kind, name in ((1, "afterpulse_probability"), (2, "delayed_crosstalk")):
        own = [at for at in np.argsort(-best.rates[1:]) if _totals(best)[kind, at + 1]]
        seen = sum(best.rates[at + 1] * intensity.share_after(best.sources[at], dead_time) for at in own)
        if own and seen > _LEAST_SEEN * totals[kind]:
            timing.add(name, totals[kind], errors[kind])
    if "afterpulse_probability" not in timing.values:
        return timing
    for name, (lifetime, at) in zip(("afterpulse_time", "slow_afterpulse_time"), _lifetimes(best), strict=False):
        shifts = [min(abs(theirs - lifetime) for theirs, _ in _lifetimes(other)) for other in others]
        timing.add(name, lifetime, math.hypot(lifetime * np.sqrt(covariance[size + at, size + at]), *shifts))
    return timing


def rate_of_triggers(stamps: np.ndarray) -> tuple[float, float] | None:
    """With its error, from the longer waits, if they are exponential. The readout shapes the shorter ones."""
    waits = np.sort(np.diff(stamps)[np.diff(stamps) > 0])
    longer = waits[len(waits) // 2 + 1 :] - waits[len(waits) // 2 : len(waits) // 2 + 1]
    if len(longer) < _LEAST_INTERVALS or not longer.mean() > 0.5 * np.median(waits) / 10:
        return None
    is_exponential = abs(np.median(longer) / longer.mean() / np.log(2) - 1) < _MISSED + 3 / np.sqrt(len(longer))
    return (1 / longer.mean(), 1 / longer.mean() / np.sqrt(len(longer))) if is_exponential else None
