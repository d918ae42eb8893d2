"""The ``hist.Hist`` objects that the readers return, with their notes."""

from typing import Any

import hist
import numpy as np

from ..errors import DataError
from .limits import MAX_BINS, check_limit

_DEAD_COUNTER = 2**31 - 1  # and above: the marker of a counter that gave nothing


def make_axis(edges: np.ndarray, label: str = "", name: str = "charge") -> Any:
    check_limit(len(edges) - 1, MAX_BINS, "bins", "Rebin the histogram.")
    widths = np.diff(edges)
    if len(edges) < 2 or not np.isfinite(edges).all() or (widths <= 0).any():
        raise DataError("The bin edges are not finite and in order. Give (counts, edges), as numpy.histogram does.")
    if np.ptp(widths) <= 1e-9 * widths[0]:
        return hist.axis.Regular(len(widths), edges[0], edges[-1], name=name, label=label or "Charge")
    return hist.axis.Variable(edges, name=name, label=label or "Charge")


def make_hist(edges: Any, counts: Any, variances: Any = None, label: str = "", **metadata: Any) -> hist.Hist:
    """``counts`` and ``variances`` may include the two flow bins."""
    edges, counts = np.asarray(edges, dtype=float), np.asarray(counts, dtype=float)
    if counts.ndim != 1 or edges.ndim != 1 or len(counts) - len(edges) not in (-1, 1):
        raise DataError(f"{counts.size} counts do not go with {edges.size} edges. Give one more edge than counts.")
    if len(edges) > 1 and edges[0] > edges[-1]:
        edges, counts, variances = edges[::-1], counts[::-1], None if variances is None else np.asarray(variances)[::-1]
    flow = len(counts) > len(edges)
    weighted = variances is not None and not np.array_equal(variances, counts)
    made = hist.Hist(make_axis(edges, label), storage=hist.storage.Weight() if weighted else hist.storage.Double())
    if weighted:
        made.view(flow).value, made.view(flow).variance = counts, variances
    else:
        made.view(flow)[...] = counts
    made.metadata = {"notes": [], **metadata}
    return made


def make_staircase(thresholds: Any, rates: Any, errors: Any, label: str, notes: list[str]) -> hist.Hist:
    """A bin for each threshold. The fit takes the points themselves, from the metadata."""
    thresholds, rates = np.asarray(thresholds, float), np.where(np.asarray(rates) < _DEAD_COUNTER, rates, np.nan)
    known = np.isfinite(thresholds)
    x, places = np.unique(thresholds[known], return_inverse=True)
    if len(x) < 2:
        raise DataError("A staircase needs several thresholds. Check which column holds them.")
    edges = np.concatenate([[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]])
    means = np.bincount(places, np.nan_to_num(rates[known])) / np.bincount(places)
    points = {"thresholds": thresholds, "rates": rates, "errors": errors}
    return make_hist(edges, means, None, label or "Threshold", notes=notes, staircase=points)


def charges_in_order(histogram: Any) -> np.ndarray | None:
    """An even sample of the events in the order in which they came, if the histogram was filled from them here."""
    return vars(histogram).get("_in_order")


def keep_order(histogram: Any, charges: np.ndarray) -> None:
    """Sorted charges have lost their order in time."""
    steps = np.diff(charges.astype(float))
    if (steps > 0).any() and (steps < 0).any():
        vars(histogram)["_in_order"] = charges


def reading_notes(histogram: Any) -> dict[str, Any]:
    """What the reader counted and assumed: ``entries``, ``nan``, ``stray``, ``saturated`` and ``notes``."""
    metadata = vars(histogram).get("metadata")
    return metadata if isinstance(metadata, dict) else {}
