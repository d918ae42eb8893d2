"""The points of a staircase: which way it falls, which of them count pulses, and how they scatter."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...errors import DataError

_ERRATIC, _SURELY = 1.3, 5.0  # factor and errors by which a rate rises with the threshold, as no count of pulses does
_NEAR_THE_TOP = 0.02  # of the highest rate
_EXPECTED = 30.0  # counts in the point before, after which none at all means that nothing was counted
_ON_THE_WALL = 3.0  # times the first plateau's rate
_FLAT, _STRETCHES = 0.6, 60  # of the mean slope of ln R, over so many parts of a fine scan


@dataclass(frozen=True, eq=False)
class Points:
    """In rising order of ``x``, which is the threshold times the polarity.

    Attributes:
        quantum: The rate that one count stands for. A rate's variance is that times the rate.
        spread: A further scatter, as a share of the rate.
    """

    x: np.ndarray
    rate: np.ndarray
    quantum: np.ndarray
    polarity: int
    has_errors: bool
    spread: float = 0.0

    @classmethod
    def of(cls, thresholds: Any, rates: Any, errors: Any, polarity: int | None) -> Self:
        """Without those that were not measured."""
        x, rate, error = (
            np.asarray(part, dtype=float) for part in (thresholds, rates, rates if errors is None else errors)
        )
        if x.ndim != 1 or not x.shape == rate.shape == error.shape:
            raise DataError(
                "A staircase needs one rate, and perhaps one error, for each threshold. Check their lengths."
            )
        if (rate < 0).any() or (error < 0).any():
            raise DataError("A staircase has no negative rates or errors. Give the rates, and not their differences.")
        order = np.flatnonzero(np.isfinite(x + rate + error))
        x, rate, error = (part[order[np.argsort(x[order], kind="stable")]] for part in (x, rate, error))
        polarity = polarity or _polarity(rate)
        x, rate, error = polarity * x[::polarity], rate[::polarity], error[::polarity]
        has_errors = errors is not None and bool((known := (rate > 0) & (error > 0)).any())
        quantum = (
            np.interp(x, x[known], error[known] ** 2 / rate[known]) if has_errors else np.full(len(x), _quantum(rate))
        )
        is_gap = (rate == 0) & (np.maximum.accumulate(np.where(rate > 0, np.arange(len(x)), -1)) >= 0)
        last = np.maximum.accumulate(np.where(rate > 0, np.arange(len(x)), 0))
        return cls(x, rate, quantum, polarity, has_errors).where(~(is_gap & (rate[last] > _EXPECTED * quantum[last])))

    def where(self, kept: np.ndarray | slice) -> Self:
        return replace(self, x=self.x[kept], rate=self.rate[kept], quantum=self.quantum[kept])

    def errors(self, expected: np.ndarray | None = None) -> np.ndarray:
        """For these rates, or else for its own."""
        rate = self.rate if expected is None else np.maximum(expected, 0)
        return np.asarray(np.sqrt(self.quantum * (rate + self.quantum / 2) + (self.spread * rate) ** 2))

    def starts(self) -> list[int]:
        """Where the count of pulses may begin: on the first plateau, or on the second if the first is the noise's top.

        Before it the noise fires the discriminator, and may saturate the counter.
        """
        rate, error = self.rate, self.errors()
        rises = (rate[1:] > _ERRATIC * rate[:-1] + _SURELY * error[1:]) & (rate[1:] > _NEAR_THE_TOP * rate.max())
        first = int(np.flatnonzero(rises).max(initial=-1)) + 1
        counted = np.flatnonzero(rate > _EXPECTED * self.quantum)
        if len(counted := counted[counted >= first]) < 3:
            return [first]
        logs, x = np.log(rate[counted]), self.x[counted]
        ahead = np.minimum(np.arange(len(x) - 1) + len(x) // _STRETCHES + 1, len(x) - 1)
        slopes = (logs[:-1] - logs[ahead]) / np.maximum(x[ahead] - x[:-1], 1e-300)
        flat = logs[:-1][slopes < _FLAT * np.ptp(logs) / np.ptp(x)]
        plateaus = [*flat[:1], *flat[flat < flat.max(initial=-np.inf) - 2 * np.log(_ON_THE_WALL)][:1]] or [logs[0]]
        return [int(counted[np.argmax(logs < level + np.log(_ON_THE_WALL))]) for level in plateaus]


def _polarity(rate: np.ndarray) -> int:
    """The pulses reach further from the highest rates than the noise does."""
    if not rate.any():
        return 1
    top, logs = np.flatnonzero(rate > rate.max() / 2), np.log1p(rate / rate[rate > 0].min())
    return 1 if logs[top[-1] :].sum() >= logs[: top[0] + 1].sum() else -1


def _quantum(rate: np.ndarray) -> float:
    """From the scatter of neighbours, where the steps are flattest. The root of a count has an error of a half."""
    bends = np.abs(np.diff(np.sqrt(rate[rate > 0]), 2))
    if not len(bends := bends[bends > 0]):
        return float(rate[rate > 0].min(initial=1.0))
    return float(min((2 * np.quantile(bends, 0.25) / (0.32 * np.sqrt(6))) ** 2, rate[rate > 0].min()))
