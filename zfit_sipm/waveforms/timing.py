"""The dark-count rate, afterpulsing and the cells' recovery, from the pulses' times.

After a pulse of n avalanches the next one comes at the rate R + n·g(t), with g ∝ (1 - e^(-t/τᵣ))^k · e^(-t/τₐ). The
paper has k = 1, since a recovering cell fires less readily; it is free between 0 and 1 here. Each wait counts only from
the dead time on, and only up to the record's end, so neither biases the rate.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

from ..algebra import solve
from .finder import Finder, Found

_TRIGGERED = 0.2  # of the records have a pulse at one time
_BINS = 48
_SEEN = 12.0  # in -ln L; the search over a lifetime takes the odds from there to about a thousand to one
_FORGOTTEN = 5.0  # lifetimes or recovery times
_LOOSE = 0.5  # relative error from which a time is not measured
_NEAR_NOISE = 3.0  # standard deviations between the threshold and the pulses of one avalanche
_STRAYS = 0.05  # of the early pulses lie on neither curve
_MOST_SHOWN = 3000


@dataclass
class Timing:
    """Times count samples, and the rate is for each sample.

    Attributes:
        gain: The median charge of one avalanche.
        is_alone: For each pulse, whether no earlier one can have lowered its charge.
        points: The delays since the last pulse, and the charges, of some pulses.
        misses_pulses: Whether the threshold takes some of the pulses of one avalanche.
    """

    gain: float
    is_alone: np.ndarray
    points: tuple[np.ndarray, np.ndarray]
    misses_pulses: bool
    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)


class _Waits(NamedTuple):
    """How long each wait lasted, whether a pulse ended it, and the avalanches that began it."""

    length: np.ndarray
    is_ended: np.ndarray
    avalanches: np.ndarray

    def where(self, kept: np.ndarray) -> "_Waits":
        return _Waits(*(part[kept] for part in self))

    def binned(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pulses in each bin of the delay, the time spent waiting there, and that times the avalanches."""
        order = np.argsort(self.length)
        length, past = self.length[order], np.searchsorted(self.length[order], edges)
        spent = []
        for weights in (np.ones(len(order)), self.avalanches[order]):
            ended, number = (np.append(0, np.cumsum(part)) for part in (weights * length, weights))
            spent.append(np.diff(ended[past] + edges * (number[-1] - number[past])))
        return np.histogram(self.length[self.is_ended], edges)[0], spent[0], spent[1]


def _trigger(found: Found, records: int, finder: Finder) -> float | None:
    """The earliest time of the pulses that started the records. Before it, the trigger has chosen what is there."""
    times, reach = np.sort(found.time), finder.dead_time
    near = np.searchsorted(times, times + reach) - np.arange(len(times))
    usual = len(times) * reach / max(np.ptp(times), reach)
    return float(times[np.argmax(near)] - 1) if near.max() > _TRIGGERED * records + 2 * usual + 3 else None


def _recovery(delays: np.ndarray, sizes: np.ndarray, width: float) -> tuple[float, float] | None:
    """The time in which the early pulses' size grows as 1 - e^(-t/τ), with its error. ``sizes`` count gains."""
    if len(delays) < 10:
        return None

    def density(mean: np.ndarray | float) -> np.ndarray:
        return np.asarray((1 - _STRAYS) * np.exp(-0.5 * ((sizes - mean) / width) ** 2) / (2.507 * width) + _STRAYS)

    def scan(taus: np.ndarray) -> np.ndarray:
        shares = np.array([0.03, 0.1, 0.3, 0.6, 0.9])[:, None]
        return np.array(
            [np.log1p(shares * (density(-np.expm1(-delays / tau)) / whole - 1)).sum(1).max() for tau in taus]
        )

    whole, taus = density(1.0), np.geomspace(delays.min() / 3, 3 * delays.max(), 120)
    if (logs := scan(taus)).max() < _SEEN:
        return None
    taus = taus[np.argmax(logs)] * np.geomspace(0.7, 1 / 0.7, 120)
    chances = np.exp((logs := scan(taus)) - logs.max())
    mean = float(np.average(taus, weights=chances))
    return mean, float(np.sqrt(np.average((taus - mean) ** 2, weights=chances) + (taus[1] - taus[0]) ** 2))


def _afterpulses(waits: _Waits, first: float, recovery: float | None) -> tuple[np.ndarray, np.ndarray] | None:
    """Their probability for each avalanche and their lifetime, with the errors."""
    if not (waits.is_ended & (waits.length > first)).any():
        return None
    edges = np.geomspace(first, waits.length.max() + 1, _BINS + 1)
    pulses, spent, weighted = waits.binned(edges)
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(4) + 0.5) / 4
    steady = pulses.sum() / spent.sum()

    def expected(x: np.ndarray) -> np.ndarray:
        rate, chance, lifetime = np.exp(x[:3])

        def shape(t: np.ndarray) -> np.ndarray:
            return np.asarray(
                np.exp(-t / lifetime) * (-np.expm1(-t / recovery)) ** x[3] if recovery else np.exp(-t / lifetime)
            )

        area = lifetime * 0.02 * shape(lifetime * np.arange(0.01, 12, 0.02)).sum()
        return np.asarray(rate * spent + chance * weighted * shape(inner).mean(axis=1) / area + 1e-12)

    def cost(means: np.ndarray) -> float:
        return float(np.sum(means - xlogy(pulses, means)))

    lifetimes = np.log([first / 3, max(min(edges[-1] / 3, 1 / steady), first)])
    bounds = [(np.log(steady) - 9, np.log(steady) + 1), (-12, 0), tuple(lifetimes), (0, 1)]
    starts = ([np.log(steady), -3, lifetime, 0.5] for lifetime in np.linspace(lifetimes[0], lifetimes[1], 5)[1:-1])
    best = min((minimize(lambda x: cost(expected(x)), x, bounds=bounds) for x in starts), key=lambda fit: fit.fun)
    if cost(steady * spent + 1e-12) - best.fun < _SEEN:
        return None
    means = expected(best.x)
    slopes = np.array([(expected(best.x + 1e-5 * step) - means) / 1e-5 for step in np.eye(4)])
    information = (slopes / means) @ slopes.T + np.diag([1e-3, 1e-3, 1e-3, 4])  # k is known to a half
    excess = max(np.sum(((pulses - means) ** 2 / means)[means > 3]) / max(np.count_nonzero(means > 3) - 3, 1), 1)
    values = np.exp(best.x[1:3])
    return values, values * np.sqrt(excess * np.diag(solve(information, np.eye(4)))[1:3])


def timing_of(found: Found, records: int, samples: int, finder: Finder) -> Timing:
    """``records`` counts the empty ones too."""
    opening, closing, decay = finder.margins[0], samples - finder.margins[1], finder.pulse.decay
    is_first = np.diff(found.record, prepend=-1) > 0
    is_last = np.append(is_first[1:], True)
    delay = np.where(is_first, found.time - opening, np.diff(found.time, prepend=0))
    gain = float(np.median(found.charge[(delay > _FORGOTTEN * decay) | (delay == delay.max())]))
    sizes = found.charge / gain
    singles = sizes[np.abs(sizes - 1) < 0.5]
    gain, width = gain * np.median(singles), max(np.ptp(np.quantile(singles, [0.25, 0.75])) / 1.349, 0.01)
    sizes = found.charge / gain

    is_early = ~is_first & (delay > finder.dead_time) & (delay < 4 * _FORGOTTEN * decay) & (sizes < 1 + 3 * width)
    # Only after a pulse that is alone is the delay surely that since the cell fired.
    is_early &= np.append(False, delay[:-1] > _FORGOTTEN * decay)
    recovery = _recovery(delay[is_early][: 10 * _MOST_SHOWN], sizes[is_early][: 10 * _MOST_SHOWN], 1.2 * width)
    quiet = _FORGOTTEN * max(recovery[0] if recovery else 0, decay)
    shown = np.flatnonzero(~is_first)[:_MOST_SHOWN]
    timing = Timing(
        float(gain),
        is_first | (delay > quiet),
        (delay[shown], found.charge[shown]),
        bool(finder.threshold / gain > 1 - _NEAR_NOISE * width),
    )

    trigger = _trigger(found, records, finder)
    is_free = found.time >= (trigger or 0)
    following = np.where(is_last, closing - found.time, np.append(delay[1:], 0))
    waits = _Waits(following, ~is_last, np.maximum(np.rint(sizes), 1))
    seen_from = -recovery[0] * np.log1p(-min(finder.threshold / gain + 2 * width, 0.9)) if recovery else 0
    after = _afterpulses(
        waits.where(is_free & (delay > quiet)), max(finder.dead_time, seen_from), recovery and recovery[0]
    )
    measured = {"recovery_time": recovery} if recovery else {}
    if after:
        measured |= zip(("afterpulse_probability", "afterpulse_time"), zip(*after, strict=True), strict=True)

    settled = max(quiet, 1.5 * _FORGOTTEN * after[0][1] if after else 0)
    pulses, spent, _ = waits.where(is_free).binned(np.array([settled, samples + settled]))
    if trigger is None:  # the wait for each record's first pulse, which may not come
        empty = np.full(records - is_first.sum(), closing - opening)
        lengths = np.append(delay[is_first], empty)
        first_waits = _Waits(lengths, np.arange(records) < is_first.sum(), np.zeros(records))
        more = first_waits.binned(np.array([settled * bool(after), samples + settled]))
        pulses, spent = pulses + more[0], spent + more[1]
    if pulses[0]:
        measured["dark_count_rate"] = pulses[0] / spent[0], np.sqrt(pulses[0]) / spent[0]
    for name, (value, error) in measured.items():
        if error < _LOOSE * value:
            timing.values[name], timing.errors[name] = float(value), float(error)
    return timing
