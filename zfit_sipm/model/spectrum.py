"""The charge spectrum: density, CDF and bin probabilities."""

import math
from collections.abc import Mapping
from typing import Any

from ..parameters import DOMAIN, Options, check_values
from . import inversion
from .arrays import Array, Params, library, quietly, tensorflow_library
from .grid import MAX_MODES, Grid, choose_grid
from .transform import spectrum_cf

# A minimiser may step a little outside the validated domain; here the kernels are still right.
_COMPUTABLE = DOMAIN | {
    "pedestal_sigma": (1e-300, math.inf),
    "gain": (1e-300, math.inf),
    "gain_sigma": (-math.inf, math.inf),
    "mean_pe": (-0.01, 1000.0),
    "crosstalk": (-0.01, 0.95),
    "afterpulse": (-0.01, 0.95),
    "afterpulse_shape": (1e-3, 54.0),
    "afterpulse_recovery": (1e-3, 21.0),
    "mean_dark": (-0.01, 100.0),
    "tail_fraction": (-0.01, 1.0),
    "tail_sigma": (1e-300, math.inf),
    "nonlinearity": (-1.0, 1.0),
}


def _computable(name: str, value: Array) -> Array:
    if name not in _COMPUTABLE:
        return value
    xp, (low, high) = library(value), _COMPUTABLE[name]
    message = "{} must lie from {:g} to {:g}; in a fit, give it limits.".format(name, *DOMAIN[name])
    return xp.checked(value, (value >= low) & (value <= high) & xp.isfinite(value), message)


def _guarded_grid(params: Params, options: Options) -> Grid:
    grid = choose_grid({name: _computable(name, value) for name, value in params.items()}, options)
    message = (
        f"The number of Fourier modes must stay below {MAX_MODES}: narrow the limits of "
        "gain / pedestal_sigma, crosstalk, afterpulse or mean_pe."
    )
    return grid._replace(modes=library(grid.modes).checked(grid.modes, grid.modes <= MAX_MODES, message))


class Distribution:
    """The distribution of the charge, in the array library of its parameters."""

    def __init__(self, values: Mapping[str, Any], options: Options) -> None:
        xp = library(*values.values())
        self.params, self.options = {name: xp.real(value) for name, value in values.items()}, options
        with quietly():
            self.grid = _guarded_grid(self.params, options)
            self._cf = spectrum_cf(self.grid, self.params, options)

    def _reduced(self, charge: Array) -> tuple[Array, Array]:
        return inversion.reduced_charge(library(charge).reshape(charge, [-1]), self.params, self.options.polarity)

    def density(self, charge: Any) -> Array:
        """The probability density at charges of any shape. It never falls below 1e-11 / gain."""
        xp = library(self._cf)
        charge = xp.real(charge)
        x, slope = self._reduced(charge)
        return xp.reshape(inversion.density(self._cf, self.grid, x) * slope, xp.shape(charge))

    def cdf(self, charge: Any) -> Array:
        """The probability below each charge."""
        xp = library(self._cf)
        charge = xp.real(charge)
        below = inversion.cdf(self._cf, self.grid, self._reduced(charge)[0])
        below = xp.clip(below if self.options.polarity > 0 else 1 - below, 0.0, 1.0)
        return xp.reshape(below, xp.shape(charge))

    def bin_probabilities(self, edges: Any) -> Array:
        """The exact integrals between rising edges, which may be uneven or infinite."""
        xp = library(self._cf)
        x = self._reduced(xp.real(edges))[0]
        below = inversion.cdf(self._cf, self.grid, x)
        return xp.maximum(self.options.polarity * (below[1:] - below[:-1]), inversion.floor_of_bins(x))


class Spectrum(Distribution):
    """The distribution of the charge, for given parameters. Its methods return tensors.

    Args:
        values: Parameters by name, as numbers or scalar tensors. One that is left out switches its
            effect off.
        options: What defines the spectrum besides; its fields can be given as keywords instead.

    The Fourier grid follows from the parameters on every call, also inside a traced function.
    """

    def __init__(self, values: Mapping[str, Any], options: Options | None = None, **keywords: Any) -> None:
        options = options or Options(**keywords)
        if not options.has_user_cf and all(isinstance(value, int | float) for value in values.values()):
            check_values(values)
        super().__init__({name: tensorflow_library().real(value) for name, value in values.items()}, options)
