"""The bins that a fit sees."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .errors import DataError, ParameterError


def as_ranges(limits: Any) -> np.ndarray:
    """One ``(low, high)``, or several, as rows."""
    try:
        ranges = np.array(limits, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        ranges = np.zeros((0, 0))
    if ranges.ndim != 2 or ranges.shape[1] != 2 or not len(ranges) or not (ranges[:, 0] < ranges[:, 1]).all():
        raise ParameterError(f"The range is {limits}. Give (low, high), lower limit first, or a list of such pairs.")
    return ranges


@dataclass(frozen=True, eq=False)
class Window:
    """Bins in rising order of ``polarity × charge``, so that avalanches always move an event to the right.

    Attributes:
        edges: The bin edges times the polarity. The outermost may be infinite.
        counts: The sums of weights.
        used: False for bins that are left out of the likelihood.
        variances: The sums of squared weights, or None for plain counts.
        outside: The events known to lie before the first edge and after the last.
    """

    edges: np.ndarray
    counts: np.ndarray
    used: np.ndarray
    variances: np.ndarray | None = None
    outside: tuple[float, float] = (0.0, 0.0)
    polarity: int = 1

    @classmethod
    def from_hist(cls, histogram: Any) -> Self:
        """Refuses what no Poisson likelihood describes."""
        counts, variances = np.array(histogram.values(), dtype=float), histogram.variances()
        if not np.isfinite(counts).all():
            raise DataError("The histogram has NaN or infinite bins. Fill it again from the events.")
        if (counts < 0).any():
            raise DataError(
                "The histogram has negative bins, as after a background subtraction, so its counts are not "
                "Poisson. Fit the raw counts; a dark run can join them through fit_joint."
            )
        if not counts.any():
            raise DataError("The histogram is empty. Check the channel, the cut and the axis range.")
        if variances is None:
            raise DataError(
                "The histogram was weighted or scaled and has lost its variances. "
                "Fit the raw counts, or fill it with storage=hist.storage.Weight()."
            )
        variances = np.array(variances, dtype=float)
        edges = np.array(histogram.axes[0].edges, dtype=float)
        plain, whole = ((np.abs(other - counts) <= 1e-6 * counts).all() for other in (variances, np.rint(counts)))
        unit_area = min(abs(counts.sum() - 1), abs(counts @ np.diff(edges) - 1)) < 1e-5
        if (plain or unit_area) and not whole:
            raise DataError(
                "The histogram's bins are not whole counts: it was normalised, scaled or background-subtracted. "
                "Fit the raw counts, or weighted ones with their variances."
            )
        if not plain and (variances[counts == 0] > 0).any():
            raise DataError(
                "The histogram has empty bins with a variance, as after a background subtraction. "
                "Fit the raw counts; a dark run can join them through fit_joint."
            )
        flow, traits = histogram.values(flow=True), histogram.axes[0].traits
        outside = (float(flow[0]) * traits.underflow, float(flow[-1]) * traits.overflow)
        return cls(edges, counts, np.ones(len(counts), bool), None if plain else variances, outside)

    @cached_property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def total(self) -> float:
        return float(self.counts[self.used].sum())

    @cached_property
    def weight(self) -> float:
        """The sum of weights that is worth one event."""
        return 1.0 if self.variances is None else float(self.variances[self.used].sum()) / self.total

    @cached_property
    def bin_width(self) -> float:
        widths = np.sort(self.edges[1:] - self.edges[:-1])
        return float(widths[len(widths) // 2] + widths[(len(widths) - 1) // 2]) / 2

    @property
    def events(self) -> float:
        """The effective events, with those of a bin that is left out taken from its neighbours."""
        return float(self._cumulative[-1])

    @cached_property
    def _cumulative(self) -> np.ndarray:
        counts = self.counts / self.weight
        if not self.used.all():  # a gap would look like a valley
            counts = np.interp(np.arange(len(counts)), np.flatnonzero(self.used), counts[self.used])
        return np.append(0, np.cumsum(counts))

    def events_below(self, x: Any) -> np.ndarray:
        """Effective events, taken as evenly spread inside each bin."""
        return np.asarray(np.interp(x, self.edges, self._cumulative))

    def quantiles(self, shares: Any) -> np.ndarray:
        return np.asarray(np.interp(np.multiply(shares, self.events), self._cumulative, self.edges))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def oriented(self, polarity: int) -> Self:
        return self if polarity == self.polarity else self._mirrored

    @cached_property
    def _mirrored(self) -> Self:
        variances = None if self.variances is None else self.variances[::-1]
        return type(self)(
            -self.edges[::-1], self.counts[::-1], self.used[::-1], variances, self.outside[::-1], -self.polarity
        )

    def regrouped(self, cuts: np.ndarray) -> Self:
        """Keep only the edges with these indices. What lies beyond the outermost counts as outside."""

        def summed(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values[: cuts[-1]], cuts[:-1])

        outside = (self.outside[0] + self.counts[: cuts[0]].sum(), self.outside[1] + self.counts[cuts[-1] :].sum())
        variances = None if self.variances is None else summed(self.variances)
        used = np.logical_and.reduceat(self.used[: cuts[-1]], cuts[:-1])
        return type(self)(self.edges[cuts], summed(self.counts), used, variances, outside, self.polarity)

    def between(self, low: float, high: float) -> Self:
        """The bins whose centres lie inside, in the window's own orientation."""
        inside = np.flatnonzero((self.centres >= low) & (self.centres <= high))
        if not self.counts[inside].any():
            raise ParameterError(
                f"The range {low:g} to {high:g} holds no events. The histogram spans {self.edges[0]:g} to "
                f"{self.edges[-1]:g}; give a range inside that, lower limit first."
            )
        return self.regrouped(np.arange(inside[0], inside[-1] + 2))

    def within(self, ranges: np.ndarray) -> Self:
        """From the first of these rows of limits to the last, with the bins between them left out."""
        for low, high in ranges:
            self.between(low, high)  # refuses one without events
        window = self.between(ranges.min(), ranges.max())
        inside = ((window.centres >= ranges[:, :1]) & (window.centres <= ranges[:, 1:])).any(axis=0)
        return replace(window, used=window.used & inside)

    def with_first_bin(self, count: float) -> Self:
        """With one more bin, for all that lies before the first edge."""
        variances = None if self.variances is None else np.append(count * self.weight, self.variances)
        return replace(
            self,
            edges=np.append(-np.inf, self.edges),
            counts=np.append(count, self.counts),
            used=np.append(True, self.used),
            variances=variances,
            outside=(0.0, self.outside[1]),
        )

    @cached_property
    def _running_total(self) -> np.ndarray:
        return np.cumsum(self.counts * self.used)

    def bulk(self, tail: float = 1e-4) -> tuple[int, int]:
        """First and past-the-last bin that hold all but a few stray events."""
        total = self._running_total.item(-1)
        stray = min(max(tail * total, 1.5 * self.weight), 0.2 * total)
        first, last = self._running_total.searchsorted((stray, total - stray)).tolist()
        return first, last + 1

    def coarsened(self, width: float, most_bins: int, kept: Any = ()) -> Self:
        """Join bins up to this width, where there are more than needed."""
        first, stop = self.bulk()
        return self.joined(min(width, 1.001 * self.bin_width * np.ceil((stop - first) / most_bins)), kept)

    def joined(self, width: float, kept: Any = ()) -> Self:
        """Join bins up to about this width, but keep the edges with the indices ``kept``."""
        step = np.diff(self.edges).min()
        if (group := int(width / step)) < 2:
            return self
        groups = np.floor((self.edges - self.edges[0] + step / 2) / (group * step))
        is_cut = np.ones(len(groups), bool)
        is_cut[1:-1] = (groups[1:-1] != groups[:-2]) | ~(self.used[1:] & self.used[:-1])
        is_cut[np.array(kept, int)] = True
        return self.regrouped(np.flatnonzero(is_cut))

    def without_empty_runs(self) -> Self:
        """Empty bins in the tails are joined, which saves time and leaves the likelihood as it is."""
        first, stop = self.bulk()
        empty = (self.counts == 0) & self.used
        empty[first:stop] = False
        return self.regrouped(np.flatnonzero(np.concatenate([[True], ~(empty[1:] & empty[:-1]), [True]])))
