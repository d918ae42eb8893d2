"""The model on NumPy, for the fast fit: bin probabilities with their derivatives, from tables that are kept."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..gate import Gate
from ..model.arrays import quietly
from ..model.grid import NEGLIGIBLE, Grid, choose_grid
from ..model.jacobian import OF_PULSES, Pulses, bins_with_jacobian, moved_dark_table, pulses_with_slopes
from ..model.light import is_counted
from ..model.transform import Tables, make_tables
from ..parameters import Options

# Beyond this many modes a step of the fit is refused rather than tried. Dark clusters take five times the memory.
_MOST_MODES, _MOST_MODES_OF_CLUSTERS = 2**16, 2**14
_MOST_MODES_KEPT = 2**10  # of the tables that are kept for later fits, of up to 1.5 MB each
_NEED_TABLES = ("afterpulse", "mean_dark", "decay_time")


def _make_tables(needs: tuple[str, ...], gate: Gate, clusters: bool, period: float, modes: float, tau: float) -> Tables:
    grid, params = Grid(0.0, period, modes), dict.fromkeys(needs, np.float64(tau))
    options = Options(gate, dark_clusters=clusters)
    tables = make_tables(grid, params, options)
    if "decay_time" in needs:
        tables["dark_moved"] = moved_dark_table(grid, params, options)
    return tables


_kept_tables, _last_tables = lru_cache(24)(_make_tables), lru_cache(1)(_make_tables)


@lru_cache(2)
def _pulses(needs: tuple[str, ...], options: Options, period: float, modes: float, *own: tuple[str, float]) -> Pulses:
    """Kept, since a search probes one effect after another at the same place."""
    params = dict(own)
    tau = params.get("decay_time", options.gate.tau)
    make = _kept_tables if modes <= _MOST_MODES_KEPT and tau == options.gate.tau else _last_tables
    tables = make(needs, options.gate, options.dark_clusters, period, modes, tau)
    return pulses_with_slopes(tables, params, options)


class Kernel:
    """For positive polarity, and parameter vectors in the order of ``names``."""

    def __init__(self, names: tuple[str, ...], options: Options, negligible: float = NEGLIGIBLE) -> None:
        self.names, self.options, self._negligible = names, options, negligible
        self.has_clusters = options.dark_clusters and "mean_dark" in names
        self.most_modes = _MOST_MODES_OF_CLUSTERS if self.has_clusters else _MOST_MODES
        self._needs = tuple(name for name in _NEED_TABLES if name in names)
        self._of_pulses = replace(options, heights=(1.0,)) if options.heights else options

    def grid_for(self, vector: np.ndarray) -> Grid:
        with quietly():
            return choose_grid(dict(zip(self.names, vector, strict=True)), self.options, negligible=self._negligible)

    def work(self, grid: Grid, is_new: bool) -> float:
        """Of one call, in fiftieths of a yardstick, from timed calls. A new grid or τ needs new tables."""
        once, per_mode = 3.1 if "threshold" in self.names else 1.5, 1.1e-4 * len(self.names)
        if "afterpulse" in self.names:
            per_mode += 5e-4
        if self.has_clusters:
            tables = 3 if "decay_time" in self.names else 1 if is_new else 0
            per_mode += 1.8e-4 * len(self.names) + 3.5e-3 * tables
        if is_counted(dict.fromkeys(self.names), self.options):
            once += grid.period * (0.016 + 2.9e-6 * grid.modes)
        return float(once + per_mode * grid.modes)

    def pulses(self, params: dict[str, float], grid: Grid) -> Pulses:
        own = (item for item in params.items() if item[0] in OF_PULSES)
        return _pulses(self._needs, self._of_pulses, grid.period, grid.modes, *own)

    def __call__(self, vector: np.ndarray, edges: np.ndarray, grid: Grid) -> np.ndarray:
        """A row for each bin: its probability, then the derivatives."""
        params = dict(zip(self.names, vector, strict=True))
        with quietly():
            return np.asarray(bins_with_jacobian(edges, grid, self.pulses(params, grid), params, self.options))
