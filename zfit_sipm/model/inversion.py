"""From the characteristic function on a grid to the density and the CDF at any charge."""

import numpy as np
import tensorflow as tf

from .grid import Grid
from .interpolation import interpolate_column, stencil
from .tensors import ZERO, Params, Tensor, count_up, real, static_length

#: The least density, per gain. Below it a Fourier sum is rounding noise, and a logarithm must stay finite.
FLOOR = 1e-11
POINTS_PER_MODE = 6
_MANY_POINTS = 20_000
_REFINEMENT = 10  # finer table for cubic interpolation at many points
_FAR = 1e6  # gains; stands in for infinite charges


def adc_bend(z: Tensor, params: Params) -> tuple[Tensor, Tensor, Tensor]:
    """What a non-linear ADC's reading z lacks of the true charge, with its slopes in z and in c.

    It is the parabola c·(z - pivot)², straightened far out so that it never turns back, less its
    value at the pedestal. Peaks are thus one gain apart at the pivot.
    """
    c, pivot = params["nonlinearity"], params.get("nonlinearity_pivot", real(0))

    def parabola(w: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        limiter = tf.math.rsqrt(1 + (2.5 * c * w) ** 2)
        return c * w * w * limiter, c * w * limiter * (1 + limiter**2), w * w * limiter**3

    (bend, slope, per_c), (origin, _, origin_per_c) = parabola(z - pivot), parabola(-pivot)
    return bend - origin, slope, per_c - origin_per_c


def reduced_charge(charge: Tensor, params: Params, polarity: Tensor) -> tuple[Tensor, Tensor]:
    """The true charge x in gains above the pedestal, and the size of its slope in the measured one."""
    gain = params["gain"]
    # Infinite limits would make gradients NaN.
    low, high = (tf.stop_gradient(params["pedestal"] + side * _FAR * gain) for side in (-1, 1))
    z = (tf.clip_by_value(charge, low, high) - params["pedestal"]) * (polarity / gain)
    if "nonlinearity" not in params:
        return z, 1 / gain
    bend, slope, _ = adc_bend(z, params)
    return z + bend, (1 + slope) / gain


def fourier_table(modes: Tensor, grid: Grid, points_per_mode: int = POINTS_PER_MODE) -> Tensor:
    """Σ over k ≠ 0 of modes·e^(-iux)/period along the last axis, at equal steps in x from 0."""
    length = points_per_mode * grid.modes
    padding = [[0, 0]] * (modes.shape.rank - 1) + [[1, tf.cast(length / 2 - grid.modes, tf.int32)]]
    return tf.signal.irfft(tf.pad(tf.math.conj(modes), padding)) * (length / grid.period)


def antiderivative(modes: Tensor, u: Tensor) -> Tensor:
    """The modes of the integral over x."""
    return modes * tf.complex(ZERO, 1 / u)


def table_position(x: Tensor, grid: Grid, points_per_mode: int = POINTS_PER_MODE) -> tuple[Tensor, Tensor]:
    """x held inside the period, and its position in a Fourier table."""
    x = tf.clip_by_value(x, grid.start, grid.start + grid.period)
    return x, x * (points_per_mode * grid.modes / grid.period)


def _through_finer_table(column: Tensor, position: Tensor, first: Tensor, cells: Tensor) -> Tensor:
    """Cubic pieces, in Horner form, cost a third of the full stencil for each point."""
    length = tf.size(column)
    fine = interpolate_column(column, stencil(first + (count_up(cells + 3) - 1) / _REFINEMENT, length))
    before, left, right, after = fine[:-3], fine[1:-2], fine[2:-1], fine[3:]
    cubic = (after - before) / 6 + (left - right) / 2
    quadratic = (before + right) / 2 - left
    linear = right - left - quadratic - cubic
    position = (position - first) * _REFINEMENT
    cell = tf.cast(position, tf.int32)
    offset = position - real(cell)
    value = tf.gather(cubic, cell)
    for coefficient in (quadratic, linear, left):
        value = value * offset + tf.gather(coefficient, cell)
    return value


def look_up(column: Tensor, position: Tensor) -> Tensor:
    """Interpolate a Fourier table at a flat array of positions."""

    def directly() -> Tensor:
        return interpolate_column(column, stencil(position, tf.size(column)))

    if static_length(position) < _MANY_POINTS:
        return directly()
    fixed = tf.stop_gradient(position)
    first = tf.floor(tf.reduce_min(fixed))
    cells = tf.math.ceil(tf.reduce_max(fixed) - first + 1) * _REFINEMENT
    return tf.cond(
        2 * cells < static_length(position), lambda: _through_finer_table(column, position, first, cells), directly
    )


def density(cf: Tensor, grid: Grid, x: Tensor) -> Tensor:
    """The density per gain at a flat array of reduced charges."""
    position = table_position(x, grid, 2 * POINTS_PER_MODE)[1]
    # At both ends of the period the density is negligible, so charges beyond it get the floor.
    return tf.maximum(look_up(fourier_table(cf, grid, 2 * POINTS_PER_MODE) + 1 / grid.period, position), FLOOR)


def cdf(cf: Tensor, grid: Grid, x: Tensor) -> Tensor:
    """The probability below each of a flat array of reduced charges."""
    x, position = table_position(tf.concat([grid.start[None], x], axis=0), grid)
    integral = x / grid.period + look_up(fourier_table(antiderivative(cf, grid.frequencies), grid), position)
    return integral[1:] - integral[0]


def floor_of_bins(x: Tensor) -> Tensor:
    """The least probability of the bins between these reduced edges."""
    return tf.stop_gradient(FLOOR * tf.minimum(tf.abs(x[1:] - x[:-1]), np.float64(1)))
