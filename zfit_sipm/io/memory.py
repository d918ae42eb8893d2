"""Spectra that are already in memory: histograms of any library, counts with edges, and charges."""

from typing import Any

import awkward as ak
import hist
import numpy as np

from ..errors import DataError
from .histogram import make_hist, reading_notes
from .tally import Tally


def _from_uhi(source: Any) -> Any:
    if len(source.axes) != 1:
        raise DataError(f"The histogram has {len(source.axes)} axes. Project it onto the charge.")
    if str(getattr(source.kind, "value", source.kind)).upper() == "MEAN":
        raise DataError("This is a profile, not a spectrum. Give a histogram of counts.")
    axis = source.axes[0]
    if isinstance(source, hist.Hist) and not axis.traits.discrete:
        return source
    if source.variances() is None and hasattr(source, "view"):
        return hist.Hist(source)  # so that the fit sees that the variances are lost
    if not axis.traits.discrete:
        edges = [axis[index][0] for index in range(len(axis))] + [axis[len(axis) - 1][1]]
    elif isinstance(axis[0], str) or np.any(np.diff(list(axis)) != 1):
        raise DataError("The histogram's axis has categories. Give one with a charge axis.")
    else:
        edges = list(axis[0] - 0.5 + np.arange(len(axis) + 1))
    traits = axis.traits
    flow = {"flow": True} if getattr(traits, "underflow", False) and getattr(traits, "overflow", False) else {}
    return make_hist(edges, source.values(**flow), source.variances(**flow), **reading_notes(source))


def as_hist(source: Any, axis: Any = None) -> hist.Hist:
    """A spectrum from any UHI histogram, from ``(counts, edges)``, or from charges, on ``axis`` if given."""
    if hasattr(source, "to_hist") and not isinstance(source, hist.Hist):
        source = source.to_hist()
    if all(hasattr(source, name) for name in ("axes", "values", "variances", "kind")):
        return _from_uhi(source)
    if isinstance(source, tuple) and len(source) == 2 and np.ndim(source[0]) == 1:
        if len(source[1]) != len(source[0]) + 1:
            raise DataError(f"{len(source[0])} counts do not go with {len(source[1])} edges. Give (counts, edges).")
        return make_hist(source[1], source[0])
    if isinstance(source, ak.Array):
        source = ak.to_numpy(ak.flatten(source, axis=None))
    values = np.asarray(source)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise DataError(
            f"A {type(source).__name__} is not one spectrum. Give one histogram, such as "
            "read_spectra(file)[channel], or (counts, edges), or a flat array of charges."
        )
    tally = Tally(axis)
    tally.add(values)
    return tally.to_hist()
