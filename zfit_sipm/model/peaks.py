"""The spectrum split by the number of prompt avalanches."""

from dataclasses import replace

import numpy as np

from ..errors import ParameterError
from ..parameters import Options
from . import inversion
from .arrays import Array, Params, library, powers, quietly
from .grid import choose_grid
from .light import avalanche_chances
from .spectrum import Distribution
from .threshold import Threshold
from .transform import background_cf, make_factors, make_tables, on_grid, zero_peak_change

_NEVER = 1e-13
_CUT_AWAY = 1e-6  # of a peak passes the threshold: too little to know its shape from a Fourier sum


def peak_options(whole: Options, peaks: int) -> list[Options]:
    """The options of the peaks 0 … peaks-1, and of the pooled rest."""
    if peaks < 1 or peaks != int(peaks):
        raise ParameterError(f"peaks is {peaks}. Give a whole number from 1.")
    return [*(replace(whole, avalanches=n) for n in range(peaks)), replace(whole, at_least=peaks)]


def peak_chance(params: Params, part: Options) -> Array:
    """The probability of the events that a peak, or the rest, stands for, before any threshold."""
    xp = library(*params.values())
    counts = np.arange(part.at_least) if part.avalanches is None else [part.avalanches]
    chance = xp.sum(avalanche_chances(counts, {name: xp.real(value) for name, value in params.items()}, part))
    return xp.maximum(1 - chance, 0.0) if part.avalanches is None else chance


def weighted_peaks(params: Params, whole: Options, peaks: int) -> dict[int, tuple[float, Distribution]]:
    """Weight and spectrum of each peak that can occur, by number. The rest has the number ``peaks``."""
    chances = [(float(peak_chance(params, part)), part) for part in peak_options(whole, peaks)]
    found = {n: (chance, Distribution(params, part)) for n, (chance, part) in enumerate(chances) if chance > _NEVER}
    weighted = {n: (chance * float(peak.acceptance), peak) for n, (chance, peak) in found.items()}
    return {n: pair for n, pair in weighted.items() if pair[1].acceptance > _CUT_AWAY}


@quietly()
def peak_bins(values: Params, whole: Options, peaks: int, edges: np.ndarray) -> np.ndarray:
    """The chance of n avalanches and a charge in each bin, in a row for each n below ``peaks``, from one grid."""
    params = {name: np.float64(value) for name, value in values.items()}
    grid = choose_grid(params, replace(whole, avalanches=peaks))
    tables = make_tables(grid, params, whole)
    parts = make_factors(tables, params, whole)
    cfs = background_cf(tables, parts, params, whole) * powers(on_grid(parts.avalanche, tables), peaks)[:peaks]
    if "zero_sigma" in params:
        cfs[0] += zero_peak_change(tables, parts, params, whole)

    def cumulative(charges: np.ndarray) -> np.ndarray:
        x = inversion.reduced_charge(charges, params, whole.polarity)[0]
        return np.column_stack([inversion.cdf(cf, grid, x) for cf in cfs])

    nearer = cumulative(edges)
    if "threshold" in params:
        threshold = Threshold(params, whole.polarity)
        nearer = threshold.kept(nearer, cumulative(threshold.charges), edges) / Distribution(params, whole).acceptance
    return np.asarray((whole.polarity * np.diff(nearer, axis=0) * avalanche_chances(np.arange(peaks), params, whole)).T)
