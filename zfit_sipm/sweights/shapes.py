"""Giving each charge a row of numbers, whatever array it is in."""

from collections.abc import Callable
from typing import Any

import awkward as ak
import numpy as np

from ..errors import DataError


def row_per_charge(rows_of: Callable[[np.ndarray], np.ndarray], charges: Any, limits: tuple[float, float]) -> Any:
    """Apply ``rows_of`` to the charges inside the limits. The others, and NaN, get rows of zeros."""

    def rows(values: np.ndarray) -> np.ndarray:
        if values.dtype.kind not in "iuf":
            raise DataError(f"The charges are of type {values.dtype}. Give a NumPy or an awkward array of numbers.")
        inside = (values >= limits[0]) & (values <= limits[1])
        found = rows_of(values[inside].astype(float))
        every = np.zeros((*values.shape, found.shape[1]))
        every[inside] = found
        return every

    def on_leaf(layout: Any, **_: Any) -> Any:
        if layout.is_numpy or layout.is_unknown:  # the second has no charges, and so no type
            return ak.contents.NumpyArray(rows(np.asarray(layout.data) if layout.is_numpy else np.zeros(0)))
        return None

    if isinstance(charges, ak.Array):
        return ak.transform(on_leaf, ak.to_packed(charges))
    if hasattr(charges, "obs"):  # zfit data
        charges = np.asarray(charges.value())[:, 0]
    return rows(np.asarray(charges))
