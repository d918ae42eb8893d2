"""Summing each trace over a window."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .clipping import clipping_level, is_clipped
from .shape import Pulse
from .windows import Span

_MOST_BLOCKS = 16
_DISTURBED = 6.0  # standard deviations; the range of a few blocks has a longer tail than a Gaussian


class Charges(NamedTuple):
    """Each trace's charge, whether it was clipped, and whether a pulse lies in its baseline or starts there."""

    values: np.ndarray
    clipped: np.ndarray
    disturbed: np.ndarray
    rising: np.ndarray


@dataclass(frozen=True)
class Integrator:
    """Sums the samples of ``window``, less the baseline or a fixed ``level``, and makes the signal positive.

    Attributes:
        signal: With ``"height"``, it takes the window's outermost sample instead.
        clip: The value at which the ADC's range ends, if the traces have shown it.
        block: The baseline is watched for pulses in blocks of this many samples.
        calm: The most by which the blocks' sums may differ, and ``usual`` what noise alone gives.
    """

    window: Span
    baseline: Span | None
    polarity: int
    level: float = 0.0
    signal: str = "charge"
    clip: float | None = None
    block: int = 0
    calm: float = np.inf
    usual: float = 0.0

    @property
    def samples_needed(self) -> int:
        return max(self.window[1], self.baseline[1] if self.baseline else 0)

    def _unrest(self, quiet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest difference between two blocks, and the largest rise."""
        blocks = quiet.shape[1] // self.block
        cut = quiet[:, -blocks * self.block :].reshape(len(quiet), blocks, self.block)
        # einsum widens short rows faster than sum does, and extremes are found faster down the columns.
        sums = self.polarity * np.einsum("tbs->tb", cut, dtype=float, casting="same_kind").T.copy()
        return np.ptp(sums, axis=0), (sums - np.minimum.accumulate(sums)).max(axis=0)

    def knowing_clip(self, traces: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Self:
        """With the end of the ADC's range, if these traces are the first to show it."""
        gated = traces[rows, slice(*self.window)]
        return (
            self
            if self.clip is not None or not gated.size
            else replace(self, clip=clipping_level(gated, self.polarity))
        )

    def watching(self, traces: np.ndarray, decay: float) -> Self:
        """Also marks the traces whose baseline is less calm than is usual among these."""
        assert self.baseline
        quiet = traces[:, slice(*self.baseline)]
        block = min(max(round(decay), quiet.shape[1] // _MOST_BLOCKS, 1), quiet.shape[1] // 3)
        if not block:
            return self
        low, middle = np.quantile(unrest := replace(self, block=block)._unrest(quiet)[0], [0.16, 0.5])
        steps = np.diff(np.unique(unrest))
        spread = max(middle - low, steps.min(initial=np.inf) / 2)  # a quiet ADC has few distinct values
        return replace(self, block=block, calm=middle + _DISTURBED * spread, usual=middle)

    def least_gains(self, pulse: Pulse) -> np.ndarray:
        """For each sample at which a pulse may start, the gain from which the baseline shows it rise. Sorted."""
        assert self.baseline
        size, shape = self.baseline[1] - self.baseline[0], pulse.shape[: pulse.length]
        unrest = self._unrest(sliding_window_view(self.polarity * np.pad(shape, size), size))[1]
        held = 1.0 if self.signal == "height" else shape[: self.window[1] - self.window[0]].sum()
        return np.sort(held * (self.calm - self.usual / 2) / unrest[unrest > 0])

    def __call__(self, traces: np.ndarray, rows: np.ndarray | slice) -> Charges:
        gated = traces[rows, slice(*self.window)]
        wide = np.int64 if traces.dtype.kind in "iu" else np.float64
        disturbed = rising = np.zeros(len(gated), bool)
        with np.errstate(invalid="ignore"):
            charge, summed = gated.sum(axis=1, dtype=wide), gated.shape[1]
            if self.signal == "height":
                charge, summed = (gated.max(axis=1) if self.polarity > 0 else gated.min(axis=1)).astype(wide), 1
            if self.baseline:
                quiet = traces[rows, slice(*self.baseline)]
                # One division of whole numbers keeps equal charges exactly equal.
                charge = (charge * quiet.shape[1] - quiet.sum(axis=1, dtype=wide) * summed) / quiet.shape[1]
                if self.block:
                    disturbed, rising = (unrest > self.calm for unrest in self._unrest(quiet))
            elif self.level:
                charge = charge - self.level * summed
        return Charges(self.polarity * charge, is_clipped(gated, self.polarity, self.clip), disturbed, rising)
