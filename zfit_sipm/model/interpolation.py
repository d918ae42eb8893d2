"""Lagrange interpolation on a uniform, periodic table, and its adjoint."""

from functools import cache
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from .tensors import Tensor, powers

ORDER = 12


class Stencil(NamedTuple):
    """Table rows and their weights, each of shape (points, order)."""

    rows: Tensor
    weights: Tensor


@cache
def _lagrange_coefficients(order: int) -> np.ndarray:
    nodes = np.arange(order) - (order - 1) / 2
    others = [np.delete(nodes, index) for index in range(order)]
    return np.column_stack(
        [np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(nodes, others, strict=True)]
    )


def stencil(position: Tensor, length: Tensor, order: int = ORDER) -> Stencil:
    """The stencil for a flat array of positions, which count table rows."""
    cell = tf.floor(position)
    weights = tf.matmul(powers(position - cell - 0.5, order), _lagrange_coefficients(order), transpose_a=True)
    rows = tf.cast(cell, tf.int32)[:, None] + np.arange(1 - order // 2, 1 + order // 2, dtype=np.int32)
    return Stencil(rows % tf.cast(length, tf.int32), weights)


def interpolate(table: Tensor, where: Stencil) -> Tensor:
    """Values of shape (points, columns) from a real table of shape (rows, columns)."""
    return tf.matmul(where.weights[:, None, :], tf.gather(table, where.rows))[:, 0]


def interpolate_column(column: Tensor, where: Stencil) -> Tensor:
    return tf.reduce_sum(where.weights * tf.gather(column, where.rows), axis=1)


def spread(masses: Tensor, where: Stencil, length: Tensor) -> Tensor:
    """The table whose dot product with any other gives the masses times that one's interpolated values."""
    return tf.math.unsorted_segment_sum(masses[:, None] * where.weights, where.rows, tf.cast(length, tf.int32))
