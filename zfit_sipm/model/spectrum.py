"""The charge spectrum: density, CDF and bin probabilities."""

import math
from collections.abc import Mapping
from typing import Any

import tensorflow as tf

from ..errors import ParameterError
from ..parameters import DOMAIN, Options, check_values
from . import inversion
from .grid import MAX_MODES, Grid, choose_grid
from .tensors import Params, Tensor, real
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


def _require(holds: Tensor, message: str, value: Tensor) -> Any:
    if not tf.executing_eagerly():
        return tf.debugging.Assert(holds, [message, "It is", value])
    if not holds:
        raise ParameterError(f"{message} It is {float(value):g}.")
    return None


def _guarded_grid(params: Params, options: Options) -> Grid:
    checks = []
    for name in params.keys() & _COMPUTABLE.keys():
        (low, high), value = _COMPUTABLE[name], params[name]
        message = "{} must lie from {:g} to {:g}; in a fit, give it limits.".format(name, *DOMAIN[name])
        checks.append(_require((value >= low) & (value <= high) & tf.math.is_finite(value), message, value))
    with tf.control_dependencies([check for check in checks if check is not None]):
        grid = choose_grid(params, options)
    message = (
        f"The number of Fourier modes must stay below {MAX_MODES}: narrow the limits of "
        "gain / pedestal_sigma, crosstalk, afterpulse or mean_pe."
    )
    check = _require(grid.modes <= MAX_MODES, message, grid.modes)
    with tf.control_dependencies([] if check is None else [check]):
        return Grid(*map(tf.identity, grid))


class Spectrum:
    """The distribution of the charge, for given parameters.

    Args:
        values: Parameters by name, as numbers or scalar tensors. One that is left out switches its
            effect off.
        options: What defines the spectrum besides; its fields can be given as keywords instead.

    The Fourier grid follows from the parameters on every call, also inside a traced function.
    """

    def __init__(self, values: Mapping[str, Any], options: Options | None = None, **keywords: Any) -> None:
        self.options = options or Options(**keywords)
        if not self.options.has_user_cf and all(isinstance(value, int | float) for value in values.values()):
            check_values(values)
        self.params = {name: real(value) for name, value in values.items()}
        self.grid = _guarded_grid(self.params, self.options)
        self._cf = spectrum_cf(self.grid, self.params, self.options)

    def _reduced(self, charge: Tensor) -> tuple[Tensor, Tensor]:
        return inversion.reduced_charge(tf.reshape(charge, [-1]), self.params, self.options.polarity)

    def density(self, charge: Any) -> Tensor:
        """The probability density at charges of any shape. It never falls below 1e-11 / gain."""
        charge = real(charge)
        x, slope = self._reduced(charge)
        return tf.reshape(inversion.density(self._cf, self.grid, x) * slope, tf.shape(charge))

    def cdf(self, charge: Any) -> Tensor:
        """The probability below each charge."""
        charge = real(charge)
        below = inversion.cdf(self._cf, self.grid, self._reduced(charge)[0])
        below = tf.clip_by_value(below if self.options.polarity > 0 else 1 - below, 0.0, 1.0)
        return tf.reshape(below, tf.shape(charge))

    def bin_probabilities(self, edges: Any) -> Tensor:
        """The exact integrals between rising edges, which may be uneven or infinite."""
        x = self._reduced(real(edges))[0]
        below = inversion.cdf(self._cf, self.grid, x)
        return tf.maximum(self.options.polarity * (below[1:] - below[:-1]), inversion.floor_of_bins(x))
