"""Averages over the arrival time s of a dark pulse, of which the gate collects the fraction a(s).

A pulse before the gate gives a = (1 - e^(-T/τ))·e^(s/τ), and one inside gives a = 1 - e^(-(T-s)/τ).
"""

from typing import NamedTuple

import numpy as np

from ..gate import Gate
from .arrays import Array, library
from .grid import Grid, round_up
from .interpolation import ORDER, Stencil, interpolate, spread, stencil

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_SETTLED = 32.0  # decay times after which a pulse counts as whole, or as gone
_PHASE_PER_PANEL = 10.0
_STEPS_PER_PANEL = 5.0
_LOG_STEP = 4.0  # in units of 1 / modes
_BEYOND = 176  # samples past the highest mode, which the stencils reach on the smallest grid
_LOG_DEPTH = 10.5  # e-folds below the lowest frequency


def _panels(start: Array, stop: Array, width: Array, busy: tuple[Array, Array]) -> tuple[Array, Array]:
    """Gauss-Legendre panels from start to stop: ``width`` wide in the busy range, and wide outside it."""
    xp = library(start, stop, width)
    cuts = [start, *(xp.clip(cut, start, stop) for cut in busy), stop]
    nodes, weights = [], []
    for low, high, widest in zip(cuts[:-1], cuts[1:], (2.0, xp.minimum(width, 2.0), 2.0), strict=True):
        count = xp.stop_gradient(xp.maximum(xp.ceil((high - low) / widest), 1.0))
        step, panel = (high - low) / count, xp.count_up(count)[:, None]
        nodes.append(xp.reshape(low + step * (panel + (_NODES + 1) / 2), [-1]))
        weights.append(xp.reshape(step * (0 * panel + _WEIGHTS / 2), [-1]))
    return xp.concat(nodes, axis=0), xp.concat(weights, axis=0)


def arrival_quadrature(gate: Gate, tau: Array, width: Array, depth: Array) -> tuple[Array, Array]:
    """Nodes ln a and weights for the mean of a function of a(s) that is 0 at a = 0.

    Panels are ``width`` wide in ln a, but wider where a is so near 0 or 1 that it hardly moves.
    Fractions below e^-depth are left out.
    """
    xp = library(tau, width, depth)
    busy = xp.stop_gradient(xp.maximum(2 - xp.log(width), 0.0))
    length, pre = gate.length / tau, gate.pre / tau
    log_largest = xp.log(-xp.expm1(-length))
    before, before_weights = _panels(xp.real(0), xp.minimum(pre, depth + log_largest), width, (xp.real(0), busy))
    unsettled = xp.minimum(length, _SETTLED)
    logit, logit_weights = _panels(-depth, xp.log(xp.expm1(unsettled)), width, (-busy, busy))
    inside = -xp.log1p(xp.exp(-logit))
    nodes = xp.concat([log_largest - before, inside, log_largest[None]], axis=0)
    weights = xp.concat([before_weights, logit_weights * xp.exp(inside), (length - unsettled)[None]], axis=0)
    return nodes, weights / (length + pre)


def fraction_quadrature(gate: Gate, tau: Array, largest_phase: Array) -> tuple[Array, Array]:
    """Nodes a and weights for the mean of cf(a·ω) - 1, where ω times the charge stays below a phase."""
    xp = library(tau, largest_phase)
    log_fractions, weights = arrival_quadrature(gate, tau, _PHASE_PER_PANEL / largest_phase, xp.real(_SETTLED))
    return xp.exp(log_fractions), weights


def bare_pulse(grid: Grid, gate: Gate, tau: Array) -> Array:
    """d₁ - 1 on the grid for pulses of exactly one gain: the fractions are spread on a table for one FFT."""
    xp = library(grid.period)
    fractions, weights = fraction_quadrature(gate, tau, grid.highest)
    length = 16 * grid.modes
    table = spread(weights, stencil(fractions * (length / grid.period), length), length)
    modes = xp.conj(xp.rfft(table))
    return modes[1 : xp.integer(grid.modes) + 1] - modes[0]


class ClusterAverage(NamedTuple):
    """The linear map from a cluster's CF to its mean over arrival times; see :func:`cluster_average`."""

    to_log: Stencil
    transfer: Array
    from_log: Stencil


def cluster_frequencies(grid: Grid) -> Array:
    """Where the map needs the cluster's CF: the grid at half its spacing, and a little beyond."""
    xp = library(grid.period)
    return xp.count_up(2 * grid.modes + _BEYOND, start=1) * (np.pi / grid.period)


def cluster_average(grid: Grid, gate: Gate, tau: Array) -> ClusterAverage:
    """Prepare the mean of C(a·ω) over arrival times.

    Scaling by a is a shift in ln ω, so the mean is a convolution there and costs one FFT pair.
    It is taken of (C - 1)/ω with weights times a, which keeps the two ends of the table apart.
    """
    xp = library(grid.period)
    step = _LOG_STEP / grid.modes
    top = xp.log(grid.modes) + (ORDER + 1) * step
    below = xp.clip(gate.pre / xp.stop_gradient(tau) + 1, _LOG_DEPTH, 2 * _LOG_DEPTH)
    length = round_up((top + below) / step)
    bottom = top - length * step

    mode = xp.exp(bottom + step * xp.count_up(length))
    rows, weights = stencil(2 * mode + ORDER // 2, 2 * grid.modes + _BEYOND + ORDER // 2)
    to_log = Stencil(rows, weights / mode[:, None])

    log_fraction, masses = arrival_quadrature(gate, tau, _STEPS_PER_PANEL * step, (length - ORDER) * step)
    kernel = spread(masses * xp.exp(log_fraction), stencil(-log_fraction / step, length), length)

    mode = xp.count_up(grid.modes + 1, start=1)
    rows, weights = stencil((xp.log(mode) - bottom) / step, length)
    return ClusterAverage(to_log, xp.rfft(kernel), Stencil(rows, weights * mode[:, None]))


def apply_average(average: ClusterAverage, rows: Array) -> Array:
    """Map complex rows that vanish at ω = 0, such as C - 1 or a derivative of C, onto the grid."""
    xp = library(rows)
    mirrored = xp.conj(rows[:, ORDER // 2 - 1 :: -1])
    rows = xp.concat([mirrored, xp.cplx(0) * rows[:, :1], rows], axis=1)
    table = xp.transpose(xp.concat([xp.real_part(rows), xp.imag_part(rows)], axis=0))
    on_log = xp.transpose(interpolate(table, average.to_log))
    averaged = xp.irfft(xp.rfft(on_log) * average.transfer)
    parts = xp.transpose(interpolate(xp.transpose(averaged), average.from_log))
    count = xp.shape(rows)[0]
    return xp.complex(parts[:count], parts[count:])
