"""Lagrange interpolation on a uniform, periodic table, and its adjoint."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .arrays import Array, library, powers

ORDER = 12


class Stencil(NamedTuple):
    """Table rows and their weights, each of shape (points, order)."""

    rows: Array
    weights: Array


@cache
def _lagrange_coefficients(order: int) -> np.ndarray:
    nodes = np.arange(order) - (order - 1) / 2
    others = [np.delete(nodes, index) for index in range(order)]
    return np.column_stack(
        [np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(nodes, others, strict=True)]
    )


def stencil(position: Array, length: Array, order: int = ORDER) -> Stencil:
    """The stencil for a flat array of positions, which count table rows."""
    xp = library(position, length)
    cell = xp.floor(position)
    weights = xp.transpose(powers(position - cell - 0.5, order)) @ _lagrange_coefficients(order)
    rows = xp.integer(cell)[:, None] + np.arange(1 - order // 2, 1 + order // 2, dtype=np.int32)
    return Stencil(rows % xp.integer(length), weights)


def interpolate(table: Array, where: Stencil) -> Array:
    """Values of shape (points, columns) from a real table of shape (rows, columns)."""
    return library(table).weighted_rows(table, where.rows, where.weights)


def interpolate_column(column: Array, where: Stencil) -> Array:
    xp = library(column)
    return xp.sum(where.weights * xp.take(column, where.rows), axis=1)


def spread(masses: Array, where: Stencil, length: Array) -> Array:
    """The table whose dot product with any other gives the masses times that one's interpolated values."""
    xp = library(masses, length)
    return xp.add_at(where.rows, masses[:, None] * where.weights, length)
