"""The rate of pulses at each moment, fitted to their times.

It is R + Σⱼ nⱼ g(t - tⱼ): dark pulses, and what each earlier pulse of nⱼ avalanches sets off. A trap gives
g ∝ (1 - κ e^(-t/τᵣ)) e^(-t/τ), where the paper has κ = 1, since a recovering cell fires less readily. Delayed
cross-talk gives g ∝ e^(-t/τ), and pulses of full size. Only the time in which a pulse could be found counts.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...algebra import solve

_GRID_STEP = 1.5  # from one lifetime that is tried to the next
_NEWTON_STEPS = 30
_BINS = 16


class Source(NamedTuple):
    """``lag`` is κ for a trap, and None for delayed cross-talk."""

    lifetime: float
    lag: float | None


class Live(NamedTuple):
    """Stretches of time without a pulse. Each has the index of the last one before it, and knows if one ends it."""

    start: np.ndarray
    stop: np.ndarray
    last: np.ndarray
    is_ended: np.ndarray


class Fit(NamedTuple):
    """``rates`` has R, and then each source's pulses for each avalanche."""

    sources: tuple[Source, ...]
    rates: np.ndarray
    cost: float


class Intensity:
    """``times`` rise, with all records on one axis. ``odds`` says how much better each size suits an afterpulse."""

    def __init__(
        self,
        times: np.ndarray,
        sizes: np.ndarray,
        odds: np.ndarray,
        live: Live,
        recovery: float | None,
        inherited: np.ndarray,
    ) -> None:
        """``inherited`` is the rate of avalanches before each stretch's record, and the time since that began."""
        self._times, self._logs, self._live, self._recovery = times, np.log(sizes), live, recovery
        self._odds, self._inherited = odds[live.last[live.is_ended] + 1], inherited
        self.pulses, self.time = int(live.is_ended.sum()), float(np.sum(live.stop - live.start))
        self._at_starts = cache(self._at_starts)  # type: ignore[method-assign]
        self._column = cache(self._column)  # type: ignore[method-assign]

    def _at_starts(self, lifetime: float) -> np.ndarray:
        """Σⱼ nⱼ e^(-(t - tⱼ)/τ) at the start of each stretch."""
        sums = np.append(np.logaddexp.accumulate(self._logs + self._times / lifetime), -np.inf)
        rate, since = self._inherited
        return np.asarray(
            np.exp(sums[self._live.last] - self._live.start / lifetime) + rate * lifetime * np.exp(-since / lifetime)
        )

    def _terms(self, source: Source) -> list[tuple[float, float]]:
        """Its g, of unit area, as weights and lifetimes."""
        terms = [(1.0, source.lifetime)]
        if source.lag and self._recovery:
            terms.append((-source.lag, 1 / (1 / source.lifetime + 1 / self._recovery)))
        area = sum(weight * lifetime for weight, lifetime in terms)
        return [(weight / area, lifetime) for weight, lifetime in terms]

    def share_after(self, source: Source, delay: float) -> float:
        return float(sum(weight * tau * np.exp(-delay / tau) for weight, tau in self._terms(source)))

    def _until(self, source: Source, lengths: np.ndarray) -> np.ndarray:
        """The pulses that it gives in the first part of each stretch."""
        return np.asarray(
            sum(-w * tau * self._at_starts(tau) * np.expm1(-lengths / tau) for w, tau in self._terms(source))
        )

    def _column(self, source: Source | None) -> tuple[np.ndarray, float]:
        """Its rate at each counted pulse, and the pulses that it gives in all. None stands for the dark pulses."""
        if source is None:
            return np.ones(self.pulses), self.time
        lengths, ended = self._live.stop - self._live.start, self._live.is_ended
        rates = sum(w * self._at_starts(tau)[ended] * np.exp(-lengths[ended] / tau) for w, tau in self._terms(source))
        if source.lag is not None:  # the cells of earlier pulses have had longer to recover
            last = self._live.last[ended]
            since = np.where(last >= 0, self._live.stop[ended] - self._times[last], np.inf)
            from_last = sum(w * np.exp(self._logs[last] - since / tau) for w, tau in self._terms(source))
            rates = rates + from_last * (self._odds - 1)
        return np.maximum(rates, 0), float(self._until(source, lengths).sum())

    def _design(self, sources: Sequence[Source]) -> tuple[np.ndarray, np.ndarray]:
        columns, totals = zip(*map(self._column, (None, *sources)), strict=True)
        return np.array(columns), np.array(totals) + 1e-300

    def fit(self, sources: Sequence[Source], dark: float | None = None) -> Fit:
        """With these lifetimes, and perhaps with the dark rate held."""
        columns, totals = self._design(sources)
        shapes, counts = columns / totals[:, None], np.full(len(totals), max(self.pulses, 1) / len(totals))
        free = np.arange(len(totals)) >= (dark is not None)
        counts[0] = counts[0] if dark is None else dark * self.time

        def cost(counts: np.ndarray) -> float:
            return float(counts.sum() - np.log(counts @ shapes + 1e-300).sum())

        least = cost(counts)
        for _ in range(_NEWTON_STEPS):
            shares = shapes / (counts @ shapes + 1e-300)
            slope = shares.sum(axis=1) - 1
            moves = free & ((counts > 0) | (slope > 0))
            if not moves.any():
                break
            step = np.zeros(len(counts))
            step[moves] = solve(shares[moves] @ shares[moves].T + 1e-12 * np.eye(moves.sum()), slope[moves])
            trials = [
                np.maximum(counts + step, 0),
                np.maximum(counts + step / 4, 0),
                counts * np.where(free, slope + 1, 1),
            ]
            better = next((trial for trial in trials if cost(trial) < least - 1e-3), None)
            if better is None:
                break
            counts, least = better, cost(better)
        return Fit(tuple(sources), counts / totals, least)

    def lifetimes(self, shortest: float, longest: float) -> np.ndarray:
        return shortest * _GRID_STEP ** np.arange(max(int(np.log(longest / shortest) / np.log(_GRID_STEP)), 1) + 1)

    def _slopes(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Of -ln L, and its curvature: in the rates, and then in the logarithm of each lifetime."""
        columns, totals = self._design(fit.sources)
        moved, more = self._design([source._replace(lifetime=source.lifetime * 1.001) for source in fit.sources])
        rows = np.vstack([columns, 1e3 * fit.rates[1:, None] * (moved - columns)[1:]]) / (fit.rates @ columns + 1e-300)
        gradient = np.append(totals, 1e3 * fit.rates[1:] * (more - totals)[1:]) - rows.sum(axis=1)
        # One pulse more in each keeps an empty component's error finite, and a lifetime's under a factor of e².
        floors = np.append(totals**2 / max(self.pulses, 1) ** 2, np.full(len(fit.sources), 0.25))
        return gradient, rows @ rows.T + np.diag(floors)

    def refined(self, fit: Fit, shortest: float, longest: float) -> Fit:
        """With lifetimes between those of the grid."""
        for _ in range(4 if fit.sources else 0):
            gradient, curvature = self._slopes(fit)
            moves = np.append(fit.rates > 0, fit.rates[1:] > 0)
            step = np.zeros(len(moves))
            step[moves] = solve(curvature[moves][:, moves], -gradient[moves])
            factors = np.exp(np.clip(step[len(fit.rates) :], -0.4, 0.4))
            sources = [
                source._replace(lifetime=float(np.clip(source.lifetime * factor, shortest, longest)))
                for source, factor in zip(fit.sources, factors, strict=True)
            ]
            if not (trial := self.fit(sources)).cost < fit.cost - 0.02:
                break
            fit = trial
        return fit

    def covariance(self, fit: Fit) -> np.ndarray:
        """Of the rates, and then of the lifetimes' logarithms."""
        curvature = self._slopes(fit)[1]
        return solve(curvature, np.eye(len(curvature)))

    def _expected(self, fit: Fit, lengths: np.ndarray) -> np.ndarray:
        sources = zip(fit.rates[1:], fit.sources, strict=True)
        return np.asarray(fit.rates[0] * lengths + sum(rate * self._until(source, lengths) for rate, source in sources))

    def residuals(self, fit: Fit, records: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The pulses that were seen and expected: by the length of the wait, and in groups of ``records``."""
        lengths, ended = self._live.stop - self._live.start, self._live.is_ended
        edges = np.unique(np.append(np.quantile(lengths[ended], np.arange(_BINS) / _BINS)[1:], [0, lengths.max() + 1]))
        by_wait = (
            np.histogram(lengths[ended], edges)[0],
            np.diff([self._expected(fit, np.minimum(lengths, edge)).sum() for edge in edges]),
        )
        groups = records * min(self.pulses // 30 + 1, 200) // (records.max() + 1)
        return [by_wait, (np.bincount(groups, ended), np.bincount(groups, self._expected(fit, lengths)))]
