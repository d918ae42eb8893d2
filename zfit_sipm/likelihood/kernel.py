"""The model on NumPy, for the fast fit: bin probabilities with their derivatives, from tables that are kept."""

from functools import lru_cache

import numpy as np

from ..gate import Gate
from ..model.arrays import quietly
from ..model.grid import Grid, choose_grid
from ..model.jacobian import bins_with_jacobian, moved_dark_table
from ..model.transform import Tables, make_tables
from ..parameters import Options

#: Beyond this many modes a step of the fit is refused rather than tried.
MAX_FIT_MODES = 2**16
_NEED_TABLES = ("afterpulse", "mean_dark", "decay_time")


@lru_cache(maxsize=24)
def _tables(needs: tuple[str, ...], gate: Gate, clusters: bool, period: float, modes: float, tau: float) -> Tables:
    grid, params = Grid(0.0, period, modes), dict.fromkeys(needs, np.float64(tau))
    options = Options(gate, dark_clusters=clusters)
    tables = make_tables(grid, params, options)
    if "decay_time" in needs:
        tables["dark_moved"] = moved_dark_table(grid, params, options)
    return tables


class Kernel:
    """For positive polarity, and parameter vectors in the order of ``names``."""

    def __init__(self, names: tuple[str, ...], options: Options) -> None:
        self.names, self.options = names, options
        self._needs = tuple(name for name in _NEED_TABLES if name in names)

    def grid_for(self, vector: np.ndarray) -> Grid:
        with quietly():
            return choose_grid(dict(zip(self.names, vector, strict=True)), self.options)

    def __call__(self, vector: np.ndarray, edges: np.ndarray, grid: Grid) -> np.ndarray:
        """A row for each bin: its probability, then the derivatives."""
        params, options = dict(zip(self.names, vector, strict=True)), self.options
        tau = params.get("decay_time", 0.0)
        with quietly():
            tables = _tables(self._needs, options.gate, options.dark_clusters, grid.period, grid.modes, tau)
            return np.asarray(bins_with_jacobian(edges, grid, tables, params, options))
