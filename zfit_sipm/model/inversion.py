"""From the characteristic function on a grid to the density and the CDF at any charge."""

import numpy as np

from .arrays import Array, Params, library
from .grid import Grid
from .interpolation import interpolate_column, stencil

#: The least density, per gain. Below it a Fourier sum is rounding noise, and a logarithm must stay finite.
FLOOR = 1e-11
POINTS_PER_MODE = 6
_MANY_POINTS = 20_000
_REFINEMENT = 10  # finer table for cubic interpolation at many points
_FAR = 1e6  # gains; stands in for infinite charges


def adc_bend(z: Array, params: Params) -> tuple[Array, Array, Array]:
    """What a non-linear ADC's reading z lacks of the true charge, with its slopes in z and in c.

    It is the parabola c·(z - pivot)², straightened far out so that it never turns back, less its
    value at the pedestal. Peaks are thus one gain apart at the pivot.
    """
    xp = library(params["gain"])
    c, pivot = params["nonlinearity"], params.get("nonlinearity_pivot", xp.real(0))

    def parabola(w: Array) -> tuple[Array, Array, Array]:
        limiter = 1 / xp.sqrt(1 + (2.5 * c * w) ** 2)
        return c * w * w * limiter, c * w * limiter * (1 + limiter**2), w * w * limiter**3

    (bend, slope, per_c), (origin, _, origin_per_c) = parabola(z - pivot), parabola(-pivot)
    return bend - origin, slope, per_c - origin_per_c


def reduced_charge(charge: Array, params: Params, polarity: Array) -> tuple[Array, Array]:
    """The true charge x in gains above the pedestal, and the size of its slope in the measured one."""
    xp = library(params["gain"])
    gain = params["gain"]
    # Infinite limits would make gradients NaN.
    low, high = (xp.stop_gradient(params["pedestal"] + side * _FAR * gain) for side in (-1, 1))
    z = (xp.clip(charge, low, high) - params["pedestal"]) * (polarity / gain)
    if "nonlinearity" not in params:
        return z, 1 / gain
    bend, slope, _ = adc_bend(z, params)
    return z + bend, (1 + slope) / gain


def fourier_table(modes: Array, grid: Grid, points_per_mode: int = POINTS_PER_MODE) -> Array:
    """Σ over k ≠ 0 of modes·e^(-iux)/period along the last axis, at equal steps in x from 0."""
    xp = library(grid.period)
    length = points_per_mode * grid.modes
    return xp.irfft(xp.pad(xp.conj(modes), 1, length / 2 - grid.modes)) * (length / grid.period)


def antiderivative(modes: Array, u: Array) -> Array:
    """The modes of the integral over x."""
    xp = library(modes, u)
    return modes * xp.complex(0.0, 1 / u)


def table_position(x: Array, grid: Grid, points_per_mode: int = POINTS_PER_MODE) -> tuple[Array, Array]:
    """x held inside the period, and its position in a Fourier table."""
    xp = library(grid.period)
    x = xp.clip(x, grid.start, grid.start + grid.period)
    return x, x * (points_per_mode * grid.modes / grid.period)


def _through_finer_table(column: Array, position: Array, first: Array, cells: Array) -> Array:
    """Cubic pieces, in Horner form, cost a third of the full stencil for each point."""
    xp = library(column, position, first, cells)
    length = xp.size(column)
    fine = interpolate_column(column, stencil(first + (xp.count_up(cells + 3) - 1) / _REFINEMENT, length))
    before, left, right, after = fine[:-3], fine[1:-2], fine[2:-1], fine[3:]
    cubic = (after - before) / 6 + (left - right) / 2
    quadratic = (before + right) / 2 - left
    linear = right - left - quadratic - cubic
    position = (position - first) * _REFINEMENT
    cell = xp.integer(position)
    offset = position - xp.real(cell)
    value = xp.take(cubic, cell)
    for coefficient in (quadratic, linear, left):
        value = value * offset + xp.take(coefficient, cell)
    return value


def look_up(column: Array, position: Array) -> Array:
    """Interpolate a Fourier table at a flat array of positions."""
    xp = library(column, position)

    def directly() -> Array:
        return interpolate_column(column, stencil(position, xp.size(column)))

    if xp.static_size(position) < _MANY_POINTS:
        return directly()
    fixed = xp.stop_gradient(position)
    first = xp.floor(xp.min(fixed))
    cells = xp.ceil(xp.max(fixed) - first + 1) * _REFINEMENT
    return xp.cond(
        2 * cells < xp.static_size(position), lambda: _through_finer_table(column, position, first, cells), directly
    )


def density(cf: Array, grid: Grid, x: Array) -> Array:
    """The density per gain at a flat array of reduced charges."""
    xp = library(grid.period)
    position = table_position(x, grid, 2 * POINTS_PER_MODE)[1]
    # At both ends of the period the density is negligible, so charges beyond it get the floor.
    return xp.maximum(look_up(fourier_table(cf, grid, 2 * POINTS_PER_MODE) + 1 / grid.period, position), FLOOR)


def cdf(cf: Array, grid: Grid, x: Array) -> Array:
    """The probability below each of a flat array of reduced charges."""
    xp = library(grid.period)
    x, position = table_position(xp.concat([grid.start[None], x], axis=0), grid)
    integral = x / grid.period + look_up(fourier_table(antiderivative(cf, grid.frequencies), grid), position)
    return integral[1:] - integral[0]


def floor_of_bins(x: Array) -> Array:
    """The least probability of the bins between these reduced edges."""
    xp = library(x)
    return xp.stop_gradient(FLOOR * xp.minimum(xp.abs(x[1:] - x[:-1]), np.float64(1)))
