"""The spectrum split by the number of prompt avalanches."""

from dataclasses import replace

import numpy as np

from ..errors import ParameterError
from ..parameters import Options
from . import inversion
from .arrays import Array, Params, library, quietly
from .counts import avalanche_pmf
from .grid import choose_grid
from .spectrum import Distribution
from .transform import background_cf, make_factors, make_tables, on_grid

_NEVER = 1e-13


def peak_options(whole: Options, peaks: int) -> list[Options]:
    """The options of the peaks 0 … peaks-1, and of the pooled rest."""
    if peaks < 1 or peaks != int(peaks):
        raise ParameterError(f"peaks is {peaks}. Give a whole number from 1.")
    return [*(replace(whole, avalanches=n) for n in range(peaks)), replace(whole, at_least=peaks)]


def peak_chance(params: Params, part: Options) -> Array:
    """The probability of the events that a peak, or the rest, stands for."""
    xp = library(*params.values())
    counts = np.arange(part.at_least) if part.avalanches is None else part.avalanches
    chance = xp.sum(
        avalanche_pmf(xp.real(counts), params.get("mean_pe", 0.0), params.get("crosstalk", 0.0), part.self_triggered)
    )
    return xp.maximum(1 - chance, 0.0) if part.avalanches is None else chance


def weighted_peaks(params: Params, whole: Options, peaks: int) -> dict[int, tuple[float, Distribution]]:
    """Chance and spectrum of each peak that can occur, by number. The rest has the number ``peaks``."""
    chances = [(float(peak_chance(params, part)), part) for part in peak_options(whole, peaks)]
    return {n: (chance, Distribution(params, part)) for n, (chance, part) in enumerate(chances) if chance > _NEVER}


@quietly()
def peak_bins(values: Params, whole: Options, peaks: int, edges: np.ndarray) -> np.ndarray:
    """The chance of n avalanches and a charge in each bin, in a row for each n below ``peaks``, from one grid."""
    params = {name: np.float64(value) for name, value in values.items()}
    grid = choose_grid(params, replace(whole, avalanches=peaks))
    tables = make_tables(grid, params, whole)
    parts = make_factors(tables, params, whole)
    cf, avalanche = background_cf(tables, parts, params, whole), on_grid(parts.avalanche, tables, params, whole)
    x = inversion.reduced_charge(edges, params, whole.polarity)[0]
    rows = []
    for part in peak_options(whole, peaks)[:-1]:
        rows.append(float(peak_chance(params, part)) * whole.polarity * np.diff(inversion.cdf(cf, grid, x)))
        cf = cf * avalanche
    return np.array(rows)
