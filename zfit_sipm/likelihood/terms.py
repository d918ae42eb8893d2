"""The extended binned likelihood of one or more spectra, with the yields profiled out."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from ..knowledge import Knowledge, base_name, joint_name
from ..model.grid import NEGLIGIBLE, Grid
from ..parameters import DOMAIN, PLACES, Options
from ..window import Window
from .budget import Budget
from .kernel import Kernel


class Term:
    """One spectrum's likelihood.

    Args:
        strays: Events that are expected anywhere in the window, so that a stray one costs little.
        label: Names the parameters that are not ``shared``.
    """

    #: In e-folds: by how much less than one event the model may err.
    spare_digits = 7.0

    def __init__(
        self,
        window: Window,
        names: Iterable[str],
        options: Options,
        strays: float = 0.0,
        label: str = "",
        shared: Collection[str] = (),
    ) -> None:
        self.window, self.options = window, options
        names = set(names)
        self.local_names = tuple(name for name in DOMAIN if name in names)
        self.names = [joint_name(name, label, shared) for name in self.local_names]
        self._signs = np.array([window.polarity if name in PLACES else 1.0 for name in self.local_names])
        self.counts = window.counts[window.used] / window.weight
        self.events, self.counts_or_one = float(self.counts.sum()), self.counts + (self.counts == 0)
        # With strays allowed for, the model need only be exact to a small part of one event.
        negligible = min(np.log(max(self.events, 1e4)) + self.spare_digits, NEGLIGIBLE) if strays else NEGLIGIBLE
        self.kernel = Kernel(self.local_names, options, negligible)
        self._edges = np.concatenate([[-np.inf], window.edges, [np.inf]])
        widths = np.diff(window.edges)[window.used]
        widths = np.where(np.isfinite(widths), np.minimum(widths, 50 * window.bin_width), window.bin_width)
        self._strays = strays / self.events * widths / widths.sum()

    @property
    def yields(self) -> int:
        """The number of sizes that are solved for at each step."""
        return 1

    def work(self, grid: Grid, is_new: bool) -> float:
        return self.kernel.work(grid, is_new)

    def grid_for(self, vector: np.ndarray) -> Grid:
        return self.kernel.grid_for(vector)

    def expect(self, vector: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        """The expected counts, the derivatives of their logarithms, and the events expected before and after them."""
        table = self.kernel(vector * self._signs, self._edges, grid)
        outside, table = table[[0, -1], 0] * (self.events / table[1:-1, 0].sum()), table[1:-1]
        if len(table) != len(self.counts):
            table = table[self.window.used]
        sums = np.ones(len(table)) @ table
        chance = table[:, 0] + self._strays * sums[0]
        slopes = (table[:, 1:] - table[:, :1] * (sums[1:] / sums[0])) * (self._signs / chance[:, None])
        return chance * (self.events / chance.sum()), slopes, (outside.item(0), outside.item(1))

    @cached_property
    def saturated_nll(self) -> float:
        """-ln L of a model that hits every bin."""
        return float(np.sum(self.counts - xlogy(self.counts, self.counts) + gammaln(self.counts + 1)))


class Point(NamedTuple):
    """The likelihood at one place. ``cost`` is half the deviance plus the constraints."""

    cost: float
    gradient: np.ndarray
    information: np.ndarray
    expected: list[np.ndarray]
    slopes: list[np.ndarray]
    outside: list[tuple[float, float]]


class Likelihood:
    """The sum of several terms and of Gaussian constraints, over the union of their parameters."""

    def __init__(self, terms: Sequence[Term], knowledge: Knowledge, budget: Budget) -> None:
        self.terms, self.knowledge, self.budget = terms, knowledge, budget
        self._last_sizes: dict[Term, tuple[float, ...]] = {}
        self.names = list(dict.fromkeys(name for term in terms for name in term.names))
        self.columns = [np.array([self.names.index(name) for name in term.names]) for term in terms]
        self.free = np.array(
            [name not in knowledge.fixed and base_name(name) != "nonlinearity_pivot" for name in self.names]
        )
        constraints = [knowledge.constraints.get(name, (0.0, np.inf)) for name in self.names]
        self.prior_mean, sigma = np.array(constraints, dtype=float).T
        self.prior_precision = sigma**-2

    def grids_for(self, vector: np.ndarray) -> list[Grid] | None:
        """None where the parameters need too many modes."""
        grids = [term.grid_for(vector[columns]) for term, columns in zip(self.terms, self.columns, strict=True)]
        return (
            grids
            if all(grid.modes <= term.kernel.most_modes for term, grid in zip(self.terms, grids, strict=True))
            else None
        )

    def __call__(self, vector: np.ndarray, grids: list[Grid]) -> Point:
        parts = []
        for term, columns, grid in zip(self.terms, self.columns, grids, strict=True):
            parts.append(term.expect(vector[columns], grid))
            self.budget.spend(term.work(grid, is_new=grid[1:] != self._last_sizes.get(term)))
            self._last_sizes[term] = grid[1:]
        return self._point(vector, *map(list, zip(*parts, strict=True)))

    def predict(self, vector: np.ndarray, near: Point, change: np.ndarray, steeper: np.ndarray) -> Point:
        """From a point that lies ``change`` away, to first order. ``steeper`` is the factor on its slopes."""
        all_expected = []
        for term, columns, expected, slopes in zip(self.terms, self.columns, near.expected, near.slopes, strict=True):
            moved = expected * np.exp((slopes @ change[columns]).clip(-1, 1))
            all_expected.append(moved * (term.events / moved.sum()))
        all_slopes = [slopes * steeper[columns] for slopes, columns in zip(near.slopes, self.columns, strict=True)]
        return self._point(vector, all_expected, all_slopes, near.outside)

    def _point(
        self, vector: np.ndarray, all_expected: list[np.ndarray], all_slopes: list[np.ndarray], outside: list[Any]
    ) -> Point:
        pull = vector - self.prior_mean
        gradient, information = self.prior_precision * pull, np.diag(self.prior_precision)
        cost = 0.5 * float(gradient @ pull)
        for term, columns, expected, slopes in zip(self.terms, self.columns, all_expected, all_slopes, strict=True):
            cost += float(term.counts @ np.log(term.counts_or_one / expected))
            gradient[columns] += (expected - term.counts) @ slopes
            information[columns[:, None], columns] += slopes.T @ (slopes * expected[:, None])
        return Point(cost, gradient, information, all_expected, all_slopes, outside)
