"""Spectra that are already in memory: histograms of any library, counts with edges, charges and data frames."""

from typing import Any

import awkward as ak
import hist
import numpy as np

from ..errors import DataError
from ..pedestal_run import PedestalRun
from ..window import Window
from .binning.tally import Tally
from .columns.arrays import Arrays
from .histogram import make_hist, reading_notes
from .meaning.profile import Profile
from .request import Request
from .run import Run


def _from_uhi(source: Any) -> Any:
    if len(source.axes) != 1:
        raise DataError(f"The histogram has {len(source.axes)} axes. Project it onto the charge.")
    if str(getattr(source.kind, "value", source.kind)).upper() == "MEAN":
        raise DataError("This is a profile, not a spectrum. Give a histogram of counts.")
    axis = source.axes[0]
    if isinstance(source, hist.Hist) and not axis.traits.discrete and axis.edges[0] < axis.edges[-1]:
        return source
    if source.variances() is None and hasattr(source, "view"):
        return hist.Hist(source)  # so that the fit sees that the variances are lost
    if not axis.traits.discrete:
        edges = [axis[index][0] for index in range(len(axis))] + [axis[len(axis) - 1][1]]
    elif isinstance(axis[0], str) or np.any(np.diff(list(axis)) != 1):
        raise DataError("The histogram's axis has categories. Give one with a charge axis.")
    else:
        edges = list(axis[0] - 0.5 + np.arange(len(axis) + 1))
    flows = [bool(getattr(axis.traits, side, False)) for side in ("underflow", "overflow")]
    parts = (getattr(source, part)(**{"flow": True} if any(flows) else {}) for part in ("values", "variances"))
    counts, variances = (None if part is None else np.pad(part, [0 if has else 1 for has in flows]) for part in parts)
    return make_hist(edges, counts, variances, **reading_notes(source))


def is_frame(source: Any) -> bool:
    """A pandas DataFrame, or a Series whose index is the axis of its counts, as from ``value_counts``."""
    if not (hasattr(source, "to_numpy") and hasattr(source, "iloc")):
        return False
    if source.ndim > 1:
        return True
    if type(source.index).__name__ == "RangeIndex" or not source.index.is_unique or source.dtype.kind not in "iuf":
        return False
    return source.name == "count" or Profile(_numbers(source.sort_index())).kind() == "counts"


def _numbers(column: Any) -> np.ndarray:
    """pandas' own types can hold missing values."""
    if hasattr(column.dtype, "numpy_dtype") and column.dtype.kind in "iufb":
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    return np.asarray(column)


def read_frame(frame: Any, request: Request) -> dict[str, hist.Hist]:
    frame = frame.sort_index().to_frame("count") if frame.ndim == 1 else frame
    arrays = {str(name): _numbers(column) for name, column in frame.items()}
    if hasattr(frame.index, "left"):
        arrays = {"low": _numbers(frame.index.left), "high": _numbers(frame.index.right)} | arrays
    elif type(frame.index).__name__ != "RangeIndex":
        arrays = {str(frame.index.name or "index"): _numbers(frame.index)} | arrays
    run, columns = Run(request, progress=False), Arrays(arrays, "spectrum")
    if request.rows:
        columns.select(request.rows)
    run.add_columns(columns)
    return run.spectra()


def is_binned(source: Any) -> bool:
    is_pair = isinstance(source, tuple) and len(source) == 2 and np.ndim(source[0]) == 1
    return (
        is_pair
        or hasattr(source, "to_hist")
        or all(hasattr(source, name) for name in ("axes", "values", "variances", "kind"))
    )


def as_hist(source: Any, axis: Any = None) -> hist.Hist:
    """A spectrum from any UHI histogram, from ``(counts, edges)``, or from charges, on ``axis`` if given.

    Masked and missing charges are left out. A pandas object is read like a table.
    """
    if is_frame(source):
        if len(spectra := read_frame(source, Request(axis=axis))) > 1:
            raise DataError(f"The data frame holds {len(spectra)} spectra. Give one column, or use read_spectra.")
        return next(iter(spectra.values()))
    if is_binned(source):
        Request(axis=axis).ignore("a histogram, which has its bins", "axis")
        if not isinstance(source, tuple):
            return _from_uhi(
                source if isinstance(source, hist.Hist) or not hasattr(source, "to_hist") else source.to_hist()
            )
        if len(source[1]) != len(source[0]) + 1:
            raise DataError(f"{len(source[0])} counts do not go with {len(source[1])} edges. Give (counts, edges).")
        if np.ma.is_masked(source[0]):
            raise DataError("Some counts are masked. Give them all, and leave bins out with fit's range.")
        return make_hist(source[1], source[0])
    if isinstance(source, ak.Array):
        source = ak.to_numpy(ak.flatten(source, axis=None))
    values = _numbers(source) if hasattr(source, "iloc") else np.asanyarray(source)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise DataError(
            f"A {type(source).__name__} is not one spectrum. Give one histogram, such as "
            "read_spectra(file)[channel], or (counts, edges), or a flat array of charges."
        )
    tally = Tally(axis)
    tally.add(np.ma.compressed(values))
    if np.ma.is_masked(values):
        tally.notes = [f"{np.ma.count_masked(values):,} masked charges were left out."]
    return tally.to_hist()


def as_pedestal_run(source: Any) -> PedestalRun:
    """The shape of a spectrum that was taken with the light off, from anything that :func:`as_hist` takes."""
    if isinstance(source, PedestalRun):
        return source
    try:
        window = Window.from_hist(as_hist(source))
    except DataError as error:
        raise DataError(f"The pedestal run cannot be used. {error}") from None
    return PedestalRun.from_window(window)
