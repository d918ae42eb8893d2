"""The likelihood of peaks with free heights, which are solved for at each step."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, xlogy

from ..algebra import poisson_sizes, solve
from ..model.grid import Grid
from ..model.jacobian import bins_with_jacobian, peak_shapes
from ..parameters import Options
from ..teeth import bell
from ..window import Window
from .terms import Term

THRESHOLD = ("threshold", "threshold_width")
_LEAST_INSIDE = 1e-3  # of a peak; with less in the bins, its height would be anything
_PEAKS_BEFORE, _SHARE_BEFORE = 3, 0.25  # afterpulses and dark pulses carry so many, and so large a share, into the bins


def efficiencies(edges: np.ndarray, level: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each bin's mean chance to pass a soft threshold, and its slopes in the level and in the width's logarithm."""
    z = (edges - level) / width
    below, density, steps = ndtr(z), bell(z), np.diff(z)
    passing = np.diff(z * below + density) / steps
    return passing.clip(1e-12, 1), -np.diff(below) / steps / width, np.diff(density) / steps


class Basis(NamedTuple):
    """The peaks at one place of the parameters, before any threshold.

    The rows of ``shapes`` and ``slopes`` are: all before the window, each of its bins, and all after it.

    Attributes:
        shapes: A column of probabilities for each number of avalanches from 0.
        heights: The events of each of these.
        slopes: A column for each parameter, of the events that those heights expect.
    """

    vector: np.ndarray
    shapes: np.ndarray
    heights: np.ndarray
    slopes: np.ndarray

    @property
    def inside(self) -> np.ndarray:
        """The share of each peak that lies in the window."""
        return np.asarray(self.shapes[1:-1].sum(axis=0))


class FreeHeights(Term):
    """``start`` says which peaks reach into the window. ``given`` are shares that replace the free heights.

    ``best`` is the basis at the best place so far.
    """

    spare_digits = 1.0  # its bins are coarse, and end before the last events

    def __init__(
        self,
        window: Window,
        names: Iterable[str],
        options: Options,
        strays: float,
        start: Mapping[str, float],
        given: np.ndarray | None = None,
    ) -> None:
        low, high = (window.edges[[0, -1]] - window.polarity * start["pedestal"]) / start["gain"]
        first = max(int((1 - _SHARE_BEFORE) * low) - _PEAKS_BEFORE, 0)
        bend = abs(start.get("nonlinearity", 0.0)) * max(high, 0) ** 2
        self._numbers = range(first, max(int(high + min(bend, high / 2)) + 3, first + 2))
        # The events near each peak only size the grid.
        valleys = window.polarity * start["pedestal"] + start["gain"] * (
            np.append(self._numbers, self._numbers.stop) - 0.5
        )
        heights = (0.0,) * first + tuple((np.diff(window.events_below(valleys)) + 1).tolist())
        super().__init__(window, names, replace(options, heights=heights), strays)
        self._floor, self._least_cost = self._strays * self.events, np.inf
        self._given = given
        self.best: Basis

    @property
    def yields(self) -> int:
        return int(np.count_nonzero(self.best.heights))

    def work(self, grid: Grid, is_new: bool) -> float:
        return 1 + self.kernel.work(grid, is_new) + 8e-5 * grid.modes * len(self._numbers)

    def _passing(self, vector: np.ndarray) -> tuple[np.ndarray, ...]:
        """The threshold's efficiency in the used bins, with its slopes in the two parameters."""
        if "threshold" not in self.local_names:
            return (np.ones(len(self.counts)),)
        level, width = (vector * self._signs)[-2:]
        passing, per_level, per_log = efficiencies(self.window.edges, level, width)
        return tuple(row[self.window.used] for row in (passing, per_level * self.window.polarity, per_log / width))

    def basis(self, vector: np.ndarray, grid: Grid) -> Basis:
        params = {n: v for n, v in zip(self.local_names, vector * self._signs, strict=True) if n not in THRESHOLD}
        pulses, first = self.kernel.pulses(params, grid), self._numbers[0]
        shapes = np.zeros((len(self._edges) - 1, self._numbers.stop))
        shapes[0, :first] = 1
        shapes[:, first:] = peak_shapes(self._edges, grid, pulses, params, self.options, self._numbers)
        seen = shapes[1:-1][self.window.used] * self._passing(vector)[0][:, None]
        if self._given is None:
            inside = seen.sum(axis=0)
            heights, solved = np.zeros(len(inside)), inside >= min(_LEAST_INSIDE, inside.max())
            heights[solved] = poisson_sizes(seen[:, solved], self.counts, self._floor)[0]
        else:
            heights = np.pad(self._given, (0, shapes.shape[1]))[: shapes.shape[1]]
            heights = heights * self.events / (seen @ heights).sum()
        if not 0 < heights[first:].sum() < np.inf:  # the peaks have left the window
            heights = np.array(self.options.heights)
        options = replace(self.options, heights=(0.0,) * first + tuple(heights[first:].tolist()))
        slopes = bins_with_jacobian(self._edges, grid, pulses, params, options)[:, 1:] * heights[first:].sum()
        return Basis(vector, shapes, heights, slopes * self._signs[: len(params)])

    def expect(self, vector: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        basis, used, (passing, *per_threshold) = self.basis(vector, grid), self.window.used, self._passing(vector)
        whole = basis.shapes @ basis.heights
        expected = whole[1:-1][used] * passing + self._floor
        slopes = np.column_stack(
            [basis.slopes[1:-1][used] * passing[:, None], *(whole[1:-1][used] * row for row in per_threshold)]
        )
        # The heights follow each step, and take from its slopes what they can.
        peaks = basis.shapes[1:-1][used][:, basis.heights > 0] * passing[:, None]
        weighted = peaks.T / expected
        slopes -= peaks @ solve(weighted @ peaks + 1e-100 * np.eye(len(weighted)), weighted @ slopes)
        slopes /= expected[:, None]
        expected *= self.events / expected.sum()
        if not (cost := -xlogy(self.counts, expected).sum()) >= self._least_cost:
            self.best, self._least_cost = basis, cost
        return expected, slopes, (whole.item(0), whole.item(-1))
