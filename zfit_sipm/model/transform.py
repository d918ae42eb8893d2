"""The whole characteristic function on a grid, in two steps: tables first, parameters second.

The fast fit keeps the tables from one step to the next; a PDF makes them on every call.
"""

from typing import Any, NamedTuple

from ..parameters import Options
from . import factors
from .arrays import Array, Params, library, power
from .counts import poisson_cf
from .gate_average import apply_average, bare_pulse, cluster_average, cluster_frequencies
from .grid import Grid
from .light import avalanche_chances, light_cf, polynomials
from .special import cluster_pgf, kummer_basis, recovery_cf

Tables = dict[str, Any]
_RARE = 1e-3  # a pooled rest below this is summed: subtracting the peaks from the whole would lose digits


def has_dark_clusters(params: Params, options: Options) -> bool:
    return options.dark_clusters and "mean_dark" in params


def dark_table(grid: Grid, params: Params, options: Options) -> Any:
    xp = library(grid.period)
    make = cluster_average if options.dark_clusters else bare_pulse
    return make(grid, options.gate, params.get("decay_time", xp.real(options.gate.tau)))


def make_tables(grid: Grid, params: Params, options: Options) -> Tables:
    """All that depends only on the grid, the gate and the decay time."""
    u = grid.frequencies
    fine = cluster_frequencies(grid) if has_dark_clusters(params, options) else u
    tables = {"u": u, "fine": fine}
    if "afterpulse" in params:
        tables["kummer"] = kummer_basis(fine)
    if "mean_dark" in params:
        tables["dark"] = dark_table(grid, params, options)
    return tables


def on_grid(fine: Array, tables: Tables) -> Array:
    """The grid's own modes, from values at the frequencies ``tables["fine"]``."""
    u = tables["u"]
    return fine if tables["fine"] is u else fine[..., 1 : 2 * library(u).size(u) : 2]


class Factors(NamedTuple):
    """The characteristic function's parts. The first two are given at the fine frequencies."""

    avalanche: Array
    cluster: Array
    noise: Array


def afterpulse_shapes(params: Params) -> tuple[Array, Array]:
    xp = library(params["gain"])
    return params["afterpulse_shape"], params.get("afterpulse_recovery", xp.real(1))


def pulse_cfs(tables: Tables, params: Params, options: Options, afterpulse: Array = None) -> tuple[Array, Array]:
    """Of one avalanche and of one cluster. ``afterpulse`` is φ, if it is known already."""
    xp = library(params["gain"])
    gain = params["gain"]
    if callable(options.response):
        avalanche = xp.cplx(options.response(tables["fine"] / gain, params))
    else:
        spread = params.get("gain_sigma", xp.real(0)) / gain
        avalanche = factors.response_cf(tables["fine"], 1.0, spread, response=options.response)
    if "afterpulse" in params:
        if afterpulse is None:
            shapes = (xp.reshape(value + 0 * gain, [-1]) for value in afterpulse_shapes(params))
            afterpulse = xp.reshape(recovery_cf(tables["kummer"], *shapes), xp.shape(avalanche))
        avalanche = avalanche * factors.afterpulse_cf(afterpulse, params["afterpulse"])
    if "crosstalk" not in params:
        return avalanche, avalanche
    return avalanche, cluster_pgf(avalanche, params["crosstalk"], options.neighbours)


def _with_undershoot(noise: Array, u: Array, params: Params) -> Array:
    if "undershoot" not in params:
        return noise
    return noise * factors.undershoot_cf(u, params["undershoot"], params["undershoot_size"])


def make_factors(tables: Tables, params: Params, options: Options) -> Factors:
    """Parameters are scalars, or columns with a row a channel."""
    xp, omega = library(params["gain"]), tables["u"] / params["gain"]
    if options.noise:
        noise = xp.cplx(options.noise(omega, params))
    elif options.pedestal_run:
        noise = factors.measured_cf(omega, options.pedestal_run, params["pedestal_sigma"], options.polarity)
    else:
        tails = {name: value for name, value in params.items() if name.startswith("tail_")}
        noise = factors.pedestal_cf(omega, 0.0, params["pedestal_sigma"], **tails)
    return Factors(*pulse_cfs(tables, params, options), _with_undershoot(noise, tables["u"], params))


def dark_excess(tables: Tables, parts: Factors, options: Options) -> Array:
    """d₁ - 1."""
    if not options.dark_clusters:
        return tables["dark"]
    if len(parts.cluster.shape) == 2:
        return apply_average(tables["dark"], parts.cluster - 1)
    return apply_average(tables["dark"], parts.cluster[None] - 1)[0]


def background_cf(tables: Tables, parts: Factors, params: Params, options: Options) -> Array:
    """The noise and the dark pulses: all that is there without light."""
    if "mean_dark" not in params:
        return parts.noise
    return parts.noise * poisson_cf(dark_excess(tables, parts, options), params["mean_dark"])


def zero_peak_cf(u: Array, params: Params) -> Array:
    """The noise of an event without avalanches, where that has a place and a width of its own."""
    own = factors.maximum_cf(u / params["gain"], params.get("zero_offset", 0.0), params["zero_sigma"])
    return _with_undershoot(own, u, params)


def zero_peak_change(tables: Tables, parts: Factors, params: Params, options: Options) -> Array:
    """What that adds to :func:`background_cf` in such an event."""
    change = zero_peak_cf(tables["u"], params) - parts.noise
    return background_cf(tables, parts._replace(noise=change), params, options)


def _pooled_rest(grid: Grid, whole: Array, avalanche: Array, params: Params, options: Options) -> Array:
    xp = library(params["gain"])
    first = options.at_least
    chances = avalanche_chances(xp.count_up(grid.period + first + 1), params, options)
    head, tail = chances[:first], chances[first:]
    rest = 1 - xp.sum(head)
    return xp.cond(
        rest > _RARE,
        lambda: (whole - polynomials(head[None], avalanche)[0]) / xp.cplx(rest),
        lambda: power(avalanche, first) * polynomials(tail[None] / xp.sum(tail), avalanche)[0],
    )


def spectrum_cf(grid: Grid, params: Params, options: Options) -> Array:
    """The characteristic function of the charge, in gains above the pedestal, at the grid's modes."""
    tables = make_tables(grid, params, options)
    parts = make_factors(tables, params, options)
    avalanche = on_grid(parts.avalanche, tables)
    if options.avalanches is not None:
        signal = power(avalanche, options.avalanches)
    else:
        signal = light_cf(avalanche, on_grid(parts.cluster, tables), grid.period, params, options)
        if options.at_least:
            signal = _pooled_rest(grid, signal, avalanche, params, options)
    cf = background_cf(tables, parts, params, options) * signal
    if "zero_sigma" not in params or options.avalanches or options.at_least:
        return cf
    share = 1.0 if options.avalanches == 0 else avalanche_chances([0], params, options)
    return cf + library(cf).cplx(share) * zero_peak_change(tables, parts, params, options)
