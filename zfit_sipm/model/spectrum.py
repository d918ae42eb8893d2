"""The charge spectrum: density, CDF and bin probabilities."""

import math
from collections.abc import Mapping
from typing import Any

from ..parameters import DOMAIN, Options, check_values
from . import inversion
from .arrays import Array, Params, library, quietly, tensorflow_library
from .grid import MAX_MODES, Grid, choose_grid
from .threshold import Threshold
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
    "undershoot": (-0.01, 30.0),
    "undershoot_size": (1e-3, 10.0),
    "zero_sigma": (1e-300, math.inf),
    "nonlinearity": (-1.0, 1.0),
    "light_spread": (-4.0, 4.0),
    "empty_fraction": (-0.01, 1.0),
    "landau_mpv": (0.0, 1000.0),
    "landau_width": (0.0, 200.0),
    "threshold_width": (1e-300, math.inf),
}
_LEAST_ACCEPTANCE = 1e-10  # below it, what passes a threshold is rounding noise


def _computable(name: str, value: Array) -> Array:
    if name not in _COMPUTABLE:
        return value
    xp, (low, high) = library(value), _COMPUTABLE[name]
    message = "{} must lie from {:g} to {:g}; in a fit, give it limits.".format(name, *DOMAIN[name])
    return xp.checked(value, (value >= low) & (value <= high) & xp.isfinite(value), message)


def guarded_grid(params: Params, options: Options) -> Grid:
    grid = choose_grid({name: _computable(name, value) for name, value in params.items()}, options)
    message = (
        f"The number of Fourier modes must stay below {MAX_MODES}: narrow the limits of "
        "gain / pedestal_sigma, crosstalk, afterpulse or mean_pe."
    )
    return grid._replace(modes=library(grid.modes).checked(grid.modes, grid.modes <= MAX_MODES, message))


class Distribution:
    """The distribution of the charge, in the array library of its parameters.

    Attributes:
        acceptance: The share of the events that pass the threshold, if there is one.
    """

    def __init__(self, values: Mapping[str, Any], options: Options) -> None:
        xp = library(*values.values())
        self.params, self.options = {name: xp.real(value) for name, value in values.items()}, options
        with quietly():
            self.grid = guarded_grid(self.params, options)
            self._cf = spectrum_cf(self.grid, self.params, options)
        self._threshold, self.acceptance = None, xp.real(1)
        if "threshold" in values:
            self._threshold = Threshold(self.params, options.polarity)
            passed = self._nearer_than(xp.real([options.polarity * math.inf]))[0]
            self.acceptance = xp.maximum(passed, _LEAST_ACCEPTANCE)

    def _reduced(self, charge: Array) -> tuple[Array, Array]:
        return inversion.reduced_charge(charge, self.params, self.options.polarity)

    def _nearer_than(self, charge: Array) -> Array:
        """The probability on the pedestal's side of each of a flat array of charges."""

        def whole(charge: Array) -> Array:
            return inversion.cdf(self._cf, self.grid, self._reduced(charge)[0])

        if self._threshold is None:
            return whole(charge)
        kept = self._threshold.kept(whole(charge)[:, None], whole(self._threshold.charges)[:, None], charge)
        return kept[:, 0] / self.acceptance

    def density(self, charge: Any) -> Array:
        """The probability density at charges of any shape. It never falls below 1e-11 / gain."""
        xp = library(self._cf)
        charge = xp.real(charge)
        flat = xp.reshape(charge, [-1])
        x, slope = self._reduced(flat)
        density = inversion.density(self._cf, self.grid, x)
        if self._threshold is not None:
            density = xp.maximum(density * self._threshold.efficiency(flat) / self.acceptance, inversion.FLOOR)
        return xp.reshape(density * slope, xp.shape(charge))

    def cdf(self, charge: Any) -> Array:
        """The probability below each charge."""
        xp = library(self._cf)
        charge = xp.real(charge)
        nearer = self._nearer_than(xp.reshape(charge, [-1]))
        return xp.reshape(xp.clip(nearer if self.options.polarity > 0 else 1 - nearer, 0.0, 1.0), xp.shape(charge))

    def bin_probabilities(self, edges: Any) -> Array:
        """The exact integrals between rising edges, which may be uneven or infinite."""
        xp = library(self._cf)
        edges = xp.reshape(xp.real(edges), [-1])
        nearer, floor = self._nearer_than(edges), inversion.floor_of_bins(self._reduced(edges)[0])
        return xp.maximum(self.options.polarity * (nearer[1:] - nearer[:-1]), floor)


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
