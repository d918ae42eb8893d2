"""Averages over the arrival time s of a dark pulse, of which the gate collects the fraction a(s).

A pulse before the gate gives a = (1 - e^(-T/τ))·e^(s/τ), and one inside gives a = 1 - e^(-(T-s)/τ).
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..gate import Gate
from .grid import Grid, round_up
from .interpolation import ORDER, Stencil, interpolate, spread, stencil
from .tensors import Tensor, count_up, cplx, real

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_SETTLED = 32.0  # decay times after which a pulse counts as whole, or as gone
_PHASE_PER_PANEL = 10.0
_STEPS_PER_PANEL = 5.0
_LOG_STEP = 4.0  # in units of 1 / modes
_BEYOND = 176  # samples past the highest mode, which the stencils reach on the smallest grid
_LOG_DEPTH = 10.5  # e-folds below the lowest frequency


def _panels(start: Tensor, stop: Tensor, width: Tensor, busy: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    """Gauss-Legendre panels from start to stop: ``width`` wide in the busy range, and wide outside it."""
    cuts = [start, *(tf.clip_by_value(cut, start, stop) for cut in busy), stop]
    nodes, weights = [], []
    for low, high, widest in zip(cuts[:-1], cuts[1:], (2.0, tf.minimum(width, 2.0), 2.0), strict=True):
        count = tf.stop_gradient(tf.maximum(tf.math.ceil((high - low) / widest), 1.0))
        step, panel = (high - low) / count, count_up(count)[:, None]
        nodes.append(tf.reshape(low + step * (panel + (_NODES + 1) / 2), [-1]))
        weights.append(tf.reshape(step * (0 * panel + _WEIGHTS / 2), [-1]))
    return tf.concat(nodes, axis=0), tf.concat(weights, axis=0)


def arrival_quadrature(gate: Gate, tau: Tensor, width: Tensor, depth: Tensor) -> tuple[Tensor, Tensor]:
    """Nodes ln a and weights for the mean of a function of a(s) that is 0 at a = 0.

    Panels are ``width`` wide in ln a, but wider where a is so near 0 or 1 that it hardly moves.
    Fractions below e^-depth are left out.
    """
    busy = tf.stop_gradient(tf.maximum(2 - tf.math.log(width), 0.0))
    length, pre = gate.length / tau, gate.pre / tau
    log_largest = tf.math.log(-tf.math.expm1(-length))
    before, before_weights = _panels(real(0), tf.minimum(pre, depth + log_largest), width, (real(0), busy))
    unsettled = tf.minimum(length, _SETTLED)
    logit, logit_weights = _panels(-depth, tf.math.log(tf.math.expm1(unsettled)), width, (-busy, busy))
    inside = -tf.math.log1p(tf.exp(-logit))
    nodes = tf.concat([log_largest - before, inside, log_largest[None]], axis=0)
    weights = tf.concat([before_weights, logit_weights * tf.exp(inside), (length - unsettled)[None]], axis=0)
    return nodes, weights / (length + pre)


def fraction_quadrature(gate: Gate, tau: Tensor, largest_phase: Tensor) -> tuple[Tensor, Tensor]:
    """Nodes a and weights for the mean of cf(a·ω) - 1, where ω times the charge stays below a phase."""
    log_fractions, weights = arrival_quadrature(gate, tau, _PHASE_PER_PANEL / largest_phase, real(_SETTLED))
    return tf.exp(log_fractions), weights


def bare_pulse(grid: Grid, gate: Gate, tau: Tensor) -> Tensor:
    """d₁ - 1 on the grid for pulses of exactly one gain: the fractions are spread on a table for one FFT."""
    fractions, weights = fraction_quadrature(gate, tau, grid.highest)
    length = 16 * grid.modes
    table = spread(weights, stencil(fractions * (length / grid.period), length), length)
    modes = tf.math.conj(tf.signal.rfft(table))
    return modes[1 : tf.cast(grid.modes, tf.int32) + 1] - modes[0]


class ClusterAverage(NamedTuple):
    """The linear map from a cluster's CF to its mean over arrival times; see :func:`cluster_average`."""

    to_log: Stencil
    transfer: Tensor
    from_log: Stencil


def cluster_frequencies(grid: Grid) -> Tensor:
    """Where the map needs the cluster's CF: the grid at half its spacing, and a little beyond."""
    return count_up(2 * grid.modes + _BEYOND, start=1) * (np.pi / grid.period)


def cluster_average(grid: Grid, gate: Gate, tau: Tensor) -> ClusterAverage:
    """Prepare the mean of C(a·ω) over arrival times.

    Scaling by a is a shift in ln ω, so the mean is a convolution there and costs one FFT pair.
    It is taken of (C - 1)/ω with weights times a, which keeps the two ends of the table apart.
    """
    step = _LOG_STEP / grid.modes
    top = tf.math.log(grid.modes) + (ORDER + 1) * step
    below = tf.clip_by_value(gate.pre / tf.stop_gradient(tau) + 1, _LOG_DEPTH, 2 * _LOG_DEPTH)
    length = round_up((top + below) / step)
    bottom = top - length * step

    mode = tf.exp(bottom + step * count_up(length))
    rows, weights = stencil(2 * mode + ORDER // 2, 2 * grid.modes + _BEYOND + ORDER // 2)
    to_log = Stencil(rows, weights / mode[:, None])

    log_fraction, masses = arrival_quadrature(gate, tau, _STEPS_PER_PANEL * step, (length - ORDER) * step)
    kernel = spread(masses * tf.exp(log_fraction), stencil(-log_fraction / step, length), length)

    mode = count_up(grid.modes + 1, start=1)
    rows, weights = stencil((tf.math.log(mode) - bottom) / step, length)
    return ClusterAverage(to_log, tf.signal.rfft(kernel), Stencil(rows, weights * mode[:, None]))


def apply_average(average: ClusterAverage, rows: Tensor) -> Tensor:
    """Map complex rows that vanish at ω = 0, such as C - 1 or a derivative of C, onto the grid."""
    mirrored = tf.math.conj(tf.reverse(rows[:, : ORDER // 2], axis=[1]))
    rows = tf.concat([mirrored, cplx(0) * rows[:, :1], rows], axis=1)
    table = tf.transpose(tf.concat([tf.math.real(rows), tf.math.imag(rows)], axis=0))
    on_log = tf.transpose(interpolate(table, average.to_log))
    averaged = tf.signal.irfft(tf.signal.rfft(on_log) * average.transfer)
    return tf.complex(*tf.split(tf.transpose(interpolate(tf.transpose(averaged), average.from_log)), 2))
