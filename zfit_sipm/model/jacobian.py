"""Bin probabilities with their derivatives in every parameter, for the fast fit.

Each derivative of the CF is the CF times a closed form, so one batched FFT gives them all. It runs on NumPy only:
TensorFlow differentiates the formulas by itself.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..parameters import CHARGES, LIGHT, ZERO_TAIL, Options, has_empty_self_triggers, zero_tail
from . import inversion
from .arrays import Array, Params, powers
from .arrays import on_numpy as xp
from .counts import poisson_cf
from .factors import gaussian_cf, measured_cf, undershoot_cf
from .gate_average import apply_average
from .grid import Grid
from .interpolation import interpolate, stencil
from .light import count_chances, is_counted, lit_cf, log1p, polynomials, with_empty_triggers
from .special import branch_pgf, recovery_cf
from .threshold import Threshold
from .transform import Tables, afterpulse_shapes, dark_table, on_grid, pulse_cfs, zero_peak_cf

Rows = dict[str, Array]
OF_PULSES = {"gain", "gain_sigma", "crosstalk", "afterpulse", "afterpulse_shape", "afterpulse_recovery", "decay_time"}
_STEP = 1e-6  # relative, for the parameters whose derivative has no closed form
_POINTS_PER_MODE, _ORDER = 4, 8  # the highest modes are so faint that this is exact to 1e-6 of a peak
_LEAST_SCALE = 0.1  # of those among them that can be 0


def _afterpulse_charge(tables: Tables, params: Params) -> tuple[Array, Rows]:
    names = [name for name in ("afterpulse_shape", "afterpulse_recovery") if name in params]
    shape, recovery = afterpulse_shapes(params)
    steps = 1 + _STEP * np.eye(len(names) + 1, 3)
    base, *moved = recovery_cf(tables["kummer"], shape * steps[:, 1], recovery * steps[:, 2])
    return base, {
        name: (row - base) * xp.cplx(1 / (_STEP * params[name])) for name, row in zip(names, moved, strict=True)
    }


def _log_response_slope(u: Array, params: Params, options: Options) -> Array:
    """∂ ln f / ∂ gain_sigma."""
    ratio = params["gain_sigma"] / params["gain"]
    if options.response == "gaussian":
        return xp.cplx(-ratio / params["gain"] * u * u)
    y = ratio * ratio * u
    damping = 1 / (1 + y * y)
    factor = 2 / (params["gain_sigma"] * ratio * ratio)
    return xp.complex(factor * (0.5 * xp.log1p(y * y) - y * y * damping), factor * (y * damping - xp.arctan(y)))


def _log_avalanche_slopes(tables: Tables, charge: Array, charge_slopes: Rows, params: Params, options: Options) -> Rows:
    slopes = {"gain_sigma": _log_response_slope(tables["fine"], params, options)}
    if "afterpulse" in params:
        rho = params["afterpulse"]
        chain = 1 / (1 - rho * charge)
        slopes["afterpulse"] = charge * chain - 1 / (1 - rho)
        slopes |= {name: rho * chain * slope for name, slope in charge_slopes.items()}
    return slopes


def _counted_light(variable: Array, period: Array, params: Params, options: Options) -> tuple[Array, Array, Rows]:
    """A factor that is summed over the counts, with its slopes in the sum's variable and in the parameters."""
    chances = count_chances(period, params, options)
    names = [name for name in LIGHT if name in params]
    if options.cells and not options.heights:
        names.append("crosstalk")
    steps = {name: _STEP * (params[name] + _LEAST_SCALE) for name in names}
    moved = (count_chances(period, {**params, name: params[name] + step}, options) for name, step in steps.items())
    slopes = [(row - chances) / step for row, step in zip(moved, steps.values(), strict=True)]
    derivative = xp.pad((chances * xp.count_up(xp.size(chances)))[1:], 0, 1)
    light, per_variable, *rows = polynomials(xp.stack([chances, derivative, *slopes]), variable)
    return light, per_variable, dict(zip(names, rows, strict=True))


def _closed_light(cluster: Array, params: Params, options: Options) -> tuple[Array, Array, Rows]:
    """The same for a factor in closed form, whose variable is the cluster's CF."""
    if has_empty_self_triggers(params, options):
        per_cluster = xp.ones_like(cluster) * (1 - params["empty_fraction"])
        return with_empty_triggers(cluster, params), per_cluster, {"empty_fraction": 1 - cluster}
    lit, mean, u = lit_cf(cluster, params), params.get("mean_pe", 0.0), 1 - cluster
    rows = {}
    per_exponent = shared = lit * (1 - params.get("empty_fraction", 0.0))
    if "light_spread" in params:
        spread = params["light_spread"]
        scaled = mean * spread**2 * u
        per_exponent = shared / (1 + scaled)
        rows["light_spread"] = 2 * (shared * log1p(scaled) - per_exponent * scaled) / spread**3
    if "empty_fraction" in params:
        rows["empty_fraction"] = 1 - lit
    light, per_cluster, rows["mean_pe"] = with_empty_triggers(lit, params), mean * per_exponent, -u * per_exponent
    if not options.self_triggered:
        return light, per_cluster, rows
    return light * cluster, per_cluster * cluster + light, {name: row * cluster for name, row in rows.items()}


def _light(variable: Array, period: Array, params: Params, options: Options) -> tuple[Array, Array, Rows]:
    if is_counted(params, options):
        return _counted_light(variable, period, params, options)
    return _closed_light(variable, params, options)


def _electronic_noise(u: Array, params: Params, options: Options) -> tuple[Array, Rows]:
    omega = u / params["gain"]
    if run := options.pedestal_run:
        widths = params["pedestal_sigma"] * np.array([[1], [1 + _STEP]])
        shape, wider = measured_cf(omega, run, widths, options.polarity)
        return shape, {"pedestal_sigma": (wider - shape) / (_STEP * params["pedestal_sigma"])}
    core = xp.exp(-0.5 * (omega * params["pedestal_sigma"]) ** 2)
    widening = -omega * omega * params["pedestal_sigma"] * core
    if "tail_fraction" not in params:
        return core, {"pedestal_sigma": widening}
    tail = gaussian_cf(omega, params.get("tail_offset", 0.0), params["tail_sigma"])
    share = params["tail_fraction"]
    return core + share * (tail - core), {
        "pedestal_sigma": widening * (1 - share),
        "tail_fraction": tail - core,
        "tail_sigma": tail * (-omega * omega * (share * params["tail_sigma"])),
        "tail_offset": tail * (1j * share * omega),
    }


def _log_zero_peak_slopes(omega: Array, params: Params) -> dict[str, Array]:
    offset, sigma = params.get("zero_offset", 0.0), params["zero_sigma"]
    tail = zero_tail(offset, sigma)
    per_tail = -(omega**2) * tail / (1 - 1j * omega * tail) * ZERO_TAIL / np.hypot(offset, sigma) ** 3
    return {"zero_offset": 1j * omega + per_tail * sigma**3, "zero_sigma": per_tail * offset**3 - omega**2 * sigma}


def _log_undershoot_slopes(u: Array, params: Params) -> Rows:
    mean, size = params["undershoot"], params["undershoot_size"]
    per_mean = -log1p(1j * size * u) / size
    return {"undershoot": per_mean, "undershoot_size": -(per_mean + 1j * u / (1 + 1j * size * u)) * (mean / size)}


def _noise(u: Array, params: Params, options: Options) -> tuple[Array, Rows]:
    """With the undershoot, but without the slopes in its parameters."""
    noise, rows = _electronic_noise(u, params, options)
    if "undershoot" not in params:
        return noise, rows
    factor = undershoot_cf(u, params["undershoot"], params["undershoot_size"])
    return noise * factor, _added({}, rows, factor)


def _dark_rows(tables: Tables, cluster: Array, slopes: Rows, params: Params, options: Options) -> tuple[Array, Rows]:
    """d₁ - 1 and its derivatives."""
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


def _added(rows: Rows, more: Rows, factor: Array) -> Rows:
    return rows | {name: rows[name] + factor * row if name in rows else factor * row for name, row in more.items()}


class Pulses(NamedTuple):
    """All that depends on the parameters ``OF_PULSES`` alone, which is most of the work.

    Attributes:
        variable: The CF in which the light's factor is written: a cluster's, or else an avalanche's.
        excess: d₁ - 1 of a dark pulse, if the tables have it.
    """

    variable: Array
    slopes: Rows
    excess: Array
    excess_slopes: Rows


def _tree_slopes(avalanche: Array, cluster: Array, theta: float, neighbours: int | None) -> tuple[Array, Array]:
    """Of a cluster's CF, in the logarithm of an avalanche's and in θ."""
    branch, p = (branch_pgf(avalanche, theta, neighbours), theta / neighbours) if neighbours else (cluster, 0.0)
    base = 1 + p * (branch - 1)
    response = cluster / (base - (theta - p) * branch)
    return response * (base + p * branch), response * (branch - 1)


def pulses_with_slopes(tables: Tables, params: Params, options: Options) -> Pulses:
    charge, charge_slopes = _afterpulse_charge(tables, params) if "afterpulse" in params else (None, {})
    avalanche, cluster = pulse_cfs(tables, params, options, charge)
    log_slopes = _log_avalanche_slopes(tables, charge, charge_slopes, params, options)
    per_log, per_crosstalk = _tree_slopes(avalanche, cluster, params["crosstalk"], options.neighbours)
    variable, slopes = cluster, _added({"crosstalk": per_crosstalk}, log_slopes, per_log)
    cluster_slopes = slopes
    if options.counts_avalanches:
        variable, slopes = avalanche, _added({}, log_slopes, avalanche)
    return Pulses(
        on_grid(variable, tables),
        {name: on_grid(slope, tables) for name, slope in slopes.items()},
        *(_dark_rows(tables, cluster, cluster_slopes, params, options) if "dark" in tables else (None, {})),
    )


def _cf_with_slopes(grid: Grid, u: Array, pulses: Pulses, params: Params, options: Options) -> tuple[Array, Rows]:
    variable, slopes, excess, dark_slopes = pulses
    light, per_variable, light_slopes = _light(variable, grid.period, params, options)
    noise, noise_slopes = _noise(u, params, options)
    dark, rows = poisson_cf(excess, params["mean_dark"]) if "mean_dark" in params else 1.0, dict[str, Array]()
    background = dark * noise
    cf = background * light
    if "zero_sigma" in params:
        none, _, none_slopes = _light(np.zeros(1, complex), grid.period, params, options)
        own, omega = dark * zero_peak_cf(u, params), u / params["gain"]
        rows = _added({}, _log_zero_peak_slopes(omega, params), none * own)
        rows = _added(rows, none_slopes, own - background)
        cf, light = cf + none * (own - background), light - none
    if "undershoot" in params:
        rows = _added(rows, _log_undershoot_slopes(u, params), cf)
    if "mean_dark" in params:
        rows = _added(rows | {"mean_dark": cf * excess}, dark_slopes, cf * params["mean_dark"])
    rows = _added(_added(rows, slopes, background * per_variable), light_slopes, background)
    rows = _added(rows, noise_slopes, dark * light)
    return cf, {name: row for name, row in rows.items() if name in params}


def _cumulative(charges: Array, table: Array, names: list[str], grid: Grid, params: Params) -> Array:
    """The CDF up to a constant, then its derivatives. ``names`` are those of the table's columns from the third."""
    reduced, slope = inversion.reduced_charge(charges, params, 1)
    x, position = inversion.table_position(reduced, grid, _POINTS_PER_MODE)
    values = interpolate(table, stencil(position, len(table), _ORDER))
    density, below, *others = xp.transpose(values)
    density = xp.where(xp.equal(x, reduced), density + 1 / grid.period, xp.real(0))

    columns = dict(zip(names, others, strict=True))
    columns["pedestal"] = -density * slope
    # Changing the unit of charge changes nothing, which gives the gain's derivative from the others'.
    finite = xp.where(xp.equal(x, reduced), charges - params["pedestal"], xp.real(0))
    widths = [columns[name] * params[name] for name in CHARGES if name in names]
    columns["gain"] = (columns["pedestal"] * finite - sum(widths)) / params["gain"]
    if "nonlinearity" in params:
        columns["nonlinearity"] = density * inversion.adc_bend(finite / params["gain"], params)[2]
    # The pivot is a convention that is never fitted, and a threshold acts later.
    nothing = xp.zeros_like(density)
    return xp.stack([below + x / grid.period, *(columns.get(name, nothing) for name in params)], axis=1)


def _past_threshold(cumulative: Callable[[Array], Array], edges: Array, params: Params) -> Array:
    threshold, columns = Threshold(params, 1), [None, *params]
    at_nodes, pick = cumulative(threshold.charges), np.eye(len(columns))
    falling = at_nodes[:, columns.index("pedestal")]
    moved = threshold.integral(xp.stack([falling, falling * threshold.nodes], axis=1), edges)
    own = pick[[columns.index("threshold"), columns.index("threshold_width")]]
    return threshold.kept(cumulative(edges), at_nodes, edges) + moved @ own


def bins_with_jacobian(edges: Array, grid: Grid, pulses: Pulses, params: Params, options: Options) -> Array:
    """Shape (bins, 1 + parameters): each bin's probability, then its derivatives in the order of ``params``.

    The polarity is positive, and ``params`` holds at least M1's but for ``mean_pe``. What passes a threshold is not
    normalised again.
    """
    u = grid.frequencies
    cf, rows = _cf_with_slopes(grid, u, pulses, params, options)
    # The first row stays the density's.
    integrals = inversion.antiderivative(xp.stack([cf * (-1j * u), cf, *rows.values()]), u)
    table = xp.transpose(inversion.fourier_table(integrals, grid, _POINTS_PER_MODE))
    at = partial(_cumulative, table=table, names=list(rows), grid=grid, params=params)
    cumulative = _past_threshold(at, edges, params) if "threshold" in params else at(edges)
    bins = cumulative[1:] - cumulative[:-1]
    floor = inversion.floor_of_bins(inversion.reduced_charge(edges, params, 1)[0])
    faint = np.flatnonzero(~(bins[:, 0] > floor))
    bins[faint, 0], bins[faint, 1:] = floor[faint], 0.0
    return bins


def peak_shapes(edges: Array, grid: Grid, pulses: Pulses, params: Params, options: Options, numbers: range) -> Array:
    """Each bin's probability for each of these numbers of avalanches, in a column each, before any threshold.

    ``pulses`` are those of options that count avalanches.
    """
    u = grid.frequencies
    dark = poisson_cf(pulses.excess, params["mean_dark"]) if "mean_dark" in params else 1.0
    first = dark * _noise(u, params, options)[0] * pulses.variable ** numbers[0]
    modes = powers(pulses.variable, len(numbers))[: len(numbers)] * inversion.antiderivative(first, u)
    if "zero_sigma" in params and numbers[0] == 0:
        modes[0] = inversion.antiderivative(dark * zero_peak_cf(u, params), u)
    table = xp.transpose(inversion.fourier_table(modes, grid, _POINTS_PER_MODE))
    x, position = inversion.table_position(inversion.reduced_charge(edges, params, 1)[0], grid, _POINTS_PER_MODE)
    below = interpolate(table, stencil(position, len(table), _ORDER)) + (x / grid.period)[:, None]
    return np.maximum(below[1:] - below[:-1], 0.0)
