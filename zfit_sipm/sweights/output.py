"""Weights as a friend tree, and in histograms."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import awkward as ak
import hist
import numpy as np

from ..errors import DataError
from ..files import write_tree


def _columns(weights: Any) -> list[Any]:
    weights = ak.Array(weights) if isinstance(weights, ak.Array) else np.asarray(weights)
    if weights.ndim < 2:
        raise DataError("The weights have no columns. Give the whole array that peak_weights returned.")
    if isinstance(weights, np.ndarray):
        return list(np.moveaxis(weights, -1, 0))
    kind = weights.type
    while hasattr(kind.content, "content"):
        kind = kind.content
    count = getattr(kind, "size", None) or ak.max(ak.num(weights, axis=-1))
    return [_without_gaps(weights[..., column]) for column in range(count or 0)]


def _without_gaps(column: ak.Array) -> ak.Array:
    """A tree has no missing values: an entry without hits is empty, and a missing charge has no weight."""
    for axis in range(column.ndim - 1):
        column = ak.fill_none(column, [], axis=axis)
    return ak.fill_none(column, 0.0, axis=-1)


def write_friend(path: str | Path, weights: Any, *, tree: str = "sweights", names: Sequence[str] | None = None) -> None:
    """Write a TTree with an entry for each row of ``weights`` and a branch for each column.

    It lines up with the input if the weights were made from all of its entries, without a cut. The
    branches are ``sw_0``, ``sw_1``, … and ``sw_rest``, unless ``names`` are given.
    """
    columns = _columns(weights)
    names = names or [*(f"sw_{index}" for index in range(len(columns) - 1)), "sw_rest"]
    if len(names) != len(columns):
        raise DataError(f"There are {len(names)} names for {len(columns)} columns. Give one for each.")
    write_tree(path, tree, dict(zip(names, columns, strict=True)))


def weighted_hists(weights: Any, variable: Any, axis: Any) -> list[hist.Hist]:
    """A histogram of ``variable`` on the ``hist`` axis for each column of the weights, with variances."""
    made = []
    for column in _columns(weights):
        try:
            values, weight = (ak.to_numpy(ak.ravel(array)) for array in ak.broadcast_arrays(variable, column))
        except ValueError as error:
            raise DataError("The variable and the weights differ in shape. Give one value for each charge.") from error
        made.append(hist.Hist(axis, storage=hist.storage.Weight()).fill(values, weight=weight))
    return made
