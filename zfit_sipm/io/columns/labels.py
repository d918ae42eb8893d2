"""The values of a column that tells channels or boards apart."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import ReadError
from ..limits import MAX_CHANNELS, check_limit


def split(labels: np.ndarray, title: str) -> Iterator[tuple[Any, np.ndarray]]:
    """Each distinct label with its places. Whole numbers are integers, however they were stored."""
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ReadError(f"'{title}' has no value in some entries. Leave those out with --cut '{title} == {title}'.")
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    check_limit(len(distinct), MAX_CHANNELS, "channels or boards", "Check the branch that numbers them.")
    for label, places in zip(distinct, np.split(order, starts[1:]), strict=False):
        if isinstance(label, str):
            yield str(label), places
        else:
            yield int(label) if label % 1 == 0 else float(str(label)), places
