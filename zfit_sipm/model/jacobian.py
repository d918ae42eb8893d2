"""Bin probabilities with their derivatives in every parameter, for the fast fit.

Each derivative of the CF is the CF times a closed form, so one batched FFT gives them all.
"""

import numpy as np

from ..parameters import CHARGES, Options
from . import inversion
from .arrays import Array, Params, library
from .factors import gaussian_cf, poisson_cf
from .gate_average import apply_average
from .grid import Grid
from .interpolation import interpolate, stencil
from .special import recovery_cf
from .transform import Factors, Tables, afterpulse_shapes, dark_table, light_cf, make_factors, on_grid

Rows = dict[str, Array]
_STEP = 1e-6  # relative, for the three parameters whose derivative has no closed form


def _afterpulse_charge(tables: Tables, params: Params) -> tuple[Array, Rows]:
    xp = library(params["gain"])
    names = [name for name in ("afterpulse_shape", "afterpulse_recovery") if name in params]
    shape, recovery = afterpulse_shapes(params)
    steps = 1 + _STEP * np.eye(len(names) + 1, 3)
    base, *moved = recovery_cf(tables["kummer"], shape * steps[:, 1], recovery * steps[:, 2])
    return base, {
        name: (row - base) * xp.cplx(1 / (_STEP * params[name])) for name, row in zip(names, moved, strict=True)
    }


def _log_response_slope(u: Array, params: Params, options: Options) -> Array:
    """∂ ln f / ∂ gain_sigma."""
    xp = library(params["gain"])
    ratio = params["gain_sigma"] / params["gain"]
    if options.response == "gaussian":
        return xp.cplx(-ratio / params["gain"] * u * u)
    y = ratio * ratio * u
    damping = 1 / (1 + y * y)
    factor = 2 / (params["gain_sigma"] * ratio * ratio)
    return xp.complex(factor * (0.5 * xp.log1p(y * y) - y * y * damping), factor * (y * damping - xp.arctan(y)))


def _cluster_slopes(tables: Tables, parts: Factors, charge_slopes: Rows, params: Params, options: Options) -> Rows:
    xp = library(params["gain"])
    log_slopes = {"gain_sigma": _log_response_slope(tables["fine"], params, options)}
    if "afterpulse" in params:
        rho = xp.cplx(params["afterpulse"])
        chain = 1 / (1 - rho * parts.afterpulse)
        log_slopes["afterpulse"] = parts.afterpulse * chain - 1 / (1 - rho)
        log_slopes |= {name: rho * chain * slope for name, slope in charge_slopes.items()}
    log_slopes["crosstalk"] = parts.cluster - 1
    response = parts.cluster / (1 - xp.cplx(params["crosstalk"]) * parts.cluster)
    return {name: response * slope for name, slope in log_slopes.items()}


def _noise_slopes(u: Array, noise: Array, params: Params) -> Rows:
    xp = library(params["gain"])
    omega = u / params["gain"]
    widening = xp.cplx(-omega * omega * params["pedestal_sigma"])
    if "tail_fraction" not in params:
        return {"pedestal_sigma": widening * noise}
    core = gaussian_cf(omega, 0.0, params["pedestal_sigma"])
    tail = gaussian_cf(omega, params.get("tail_offset", 0.0), params["tail_sigma"])
    share = params["tail_fraction"]
    return {
        "pedestal_sigma": widening * core * xp.cplx(1 - share),
        "tail_fraction": tail - core,
        "tail_sigma": tail * xp.cplx(-omega * omega * (share * params["tail_sigma"])),
        "tail_offset": tail * xp.complex(0.0, share * omega),
    }


def _dark_rows(tables: Tables, cluster: Array, slopes: Rows, params: Params, options: Options) -> tuple[Array, Rows]:
    """d₁ - 1 and its derivatives."""
    xp = library(params["gain"])
    rows: Rows = {}
    excess = tables["dark"]
    if options.dark_clusters:
        stacked = apply_average(tables["dark"], xp.stack([cluster - 1, *slopes.values()]))
        excess, *averaged = stacked
        rows = dict(zip(slopes, averaged, strict=True))
    if "decay_time" in params:
        step = _STEP * params["decay_time"]
        moved = tables["dark_moved"]
        moved = apply_average(moved, cluster[None] - 1)[0] if options.dark_clusters else moved
        rows["decay_time"] = (moved - excess) * xp.cplx(1 / step)
    return excess, rows


def moved_dark_table(grid: Grid, params: Params, options: Options) -> Array:
    """``tables["dark_moved"]``, which a free decay time needs."""
    return dark_table(grid, {"decay_time": params["decay_time"] * (1 + _STEP)}, options)


def _cf_with_slopes(tables: Tables, params: Params, options: Options) -> tuple[Array, Rows]:
    xp = library(params["gain"])
    charge, charge_slopes = _afterpulse_charge(tables, params) if "afterpulse" in params else (None, {})
    parts = make_factors(tables, params, options, charge)
    cluster_slopes = _cluster_slopes(tables, parts, charge_slopes, params, options)
    cluster = on_grid(parts.cluster, tables, params, options)

    rest = light_cf(cluster, params, Options())
    dark_slopes: Rows = {}
    if "mean_dark" in params:
        excess, dark_slopes = _dark_rows(tables, parts.cluster, cluster_slopes, params, options)
        rest = rest * poisson_cf(excess, params["mean_dark"])
    untriggered = rest * parts.noise
    if options.self_triggered:
        rest = rest * cluster
    cf = rest * parts.noise

    per_cluster = cf * xp.cplx(params.get("mean_pe", 0.0))
    if options.self_triggered:
        per_cluster = per_cluster + untriggered
    rows = {name: per_cluster * on_grid(slope, tables, params, options) for name, slope in cluster_slopes.items()}
    rows |= {name: rest * slope for name, slope in _noise_slopes(tables["u"], parts.noise, params).items()}
    rows["mean_pe"] = cf * (cluster - 1)
    if "mean_dark" in params:
        rows["mean_dark"] = cf * excess
        per_dark = cf * xp.cplx(params["mean_dark"])
        for name, slope in dark_slopes.items():
            rows[name] = rows[name] + per_dark * slope if name in rows else per_dark * slope
    return cf, {name: row for name, row in rows.items() if name in params}


def bins_with_jacobian(edges: Array, grid: Grid, tables: Tables, params: Params, options: Options) -> Array:
    """Shape (bins, 1 + parameters): each bin's probability, then its derivatives in the order of ``params``.

    The polarity is positive, and ``params`` holds at least M1's but for ``mean_pe``.
    """
    xp = library(params["gain"])
    cf, rows = _cf_with_slopes(tables, params, options)
    integrals = inversion.antiderivative(xp.stack([cf, *rows.values()]), tables["u"])
    table = xp.transpose(inversion.fourier_table(xp.concat([cf[None], integrals], axis=0), grid))

    reduced, slope = inversion.reduced_charge(edges, params, 1)
    x, position = inversion.table_position(reduced, grid)
    values = interpolate(table, stencil(position, inversion.POINTS_PER_MODE * grid.modes))
    density, below, *others = xp.transpose(values)
    density = xp.where(xp.equal(x, reduced), density + 1 / grid.period, xp.real(0))

    columns = dict(zip(rows, others, strict=True))
    columns["pedestal"] = -density * slope
    # Changing the unit of charge changes nothing, which gives the gain's derivative from the others'.
    finite = xp.where(xp.equal(x, reduced), edges - params["pedestal"], xp.real(0))
    widths = [columns[name] * params[name] for name in CHARGES if name in rows]
    columns["gain"] = (columns["pedestal"] * finite - sum(widths)) / params["gain"]
    if "nonlinearity" in params:
        columns["nonlinearity"] = density * inversion.adc_bend(finite / params["gain"], params)[2]
        columns["nonlinearity_pivot"] = xp.zeros_like(density)  # a convention, never fitted

    cumulative = xp.stack([below + x / grid.period, *(columns[name] for name in params)], axis=1)
    bins = cumulative[1:] - cumulative[:-1]
    floor = inversion.floor_of_bins(reduced)[:, None]
    return xp.where(bins[:, :1] > floor, bins, floor * np.eye(1, len(params) + 1))
