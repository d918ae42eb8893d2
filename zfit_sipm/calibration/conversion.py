"""From charges to photoelectrons."""

import re
from collections.abc import Sequence
from typing import Any

import awkward as ak
import numpy as np

from ..errors import DataError, ParameterError, listing
from ..model.inversion import adc_bend
from .briefs import Brief

_NAMES = ("pedestal", "gain", "nonlinearity", "nonlinearity_pivot")
_LAST_NUMBER = re.compile(r"(\d+)\]?$")


class Constants:
    """Those of each channel, and after them a row of NaN for the channels that are missing."""

    def __init__(self, briefs: Sequence[Brief]) -> None:
        table = np.array([[brief.get(name, doubted=name not in _NAMES[:2])[0] for name in _NAMES] for brief in briefs])
        self._pedestal, gain, *bend = np.vstack([table.reshape(-1, 4), np.full(4, np.nan)]).T
        self._step = gain * [*(brief.polarity for brief in briefs), 1]
        self._bend = dict(zip(_NAMES[2:], np.nan_to_num(bend), strict=True))
        self.usable = np.isfinite(self._pedestal + gain)

    def __call__(self, charges: np.ndarray, rows: Any) -> np.ndarray:
        z = (charges - self._pedestal[rows]) / self._step[rows]
        if self._bend["nonlinearity"].any():
            z = z + adc_bend(z, {"gain": 1.0} | {name: values[rows] for name, values in self._bend.items()})[0]
        return np.asarray(z)


def _rows_by_key(briefs: Sequence[Brief]) -> dict[Any, int | None]:
    """None marks a name that several results have."""
    rows: dict[Any, int | None] = {}
    for row, brief in enumerate(briefs):
        rows |= {brief.channel: None if brief.channel in rows else row, (brief.file, brief.channel): row}
    numbers = [int(found[1]) for brief in briefs if (found := _LAST_NUMBER.search(brief.channel))]
    return rows | {
        number: row for row, number in enumerate(numbers if len(set(numbers)) == len(briefs) else range(len(briefs)))
    }


def _rows(briefs: Sequence[Brief], channels: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(channels, return_inverse=True)
    known = _rows_by_key(briefs)
    rows = [known.get(key, -1) for key in distinct.tolist()]
    if None in rows:
        raise ParameterError(f"Several results are called {distinct[rows.index(None)]}. Give (file, channel).")
    if rows and max(rows) < 0 and channels.dtype.kind not in "iu":  # type: ignore[type-var, operator]
        names = listing(brief.channel for brief in briefs)
        raise ParameterError(f"The calibration has no channel {listing(map(str, distinct), 3)}. Choose from: {names}.")
    return np.array(rows, int)[places].reshape(channels.shape)


def to_pe(briefs: Sequence[Brief], charges: Any, channel: Any) -> Any:
    if isinstance(channel, tuple) and channel in (known := _rows_by_key(briefs)):
        briefs, channel = [briefs[known[channel] or 0]], None
    if channel is None and len(briefs) == 1:
        channel = briefs[0].channel
    constants = Constants(briefs)
    try:
        if not isinstance(charges, ak.Array) and not isinstance(channel, ak.Array):
            charges = np.ma.filled(np.ma.asarray(charges, dtype=float), np.nan)
            if channel is None and charges.ndim < 2 and charges.size != len(briefs):
                raise ParameterError(f"The calibration has {len(briefs)} channels. Say which these charges are from.")
            channel = np.arange(charges.shape[-1]) if channel is None else np.asarray(channel)
            return constants(charges, _rows(briefs, channel))[()]
        charges = ak.Array(charges)
        if not isinstance(channel, ak.Array | list | np.ndarray) and channel is not None:
            (row,) = _rows(briefs, np.array([channel]))
            return _mapped(lambda values: constants(values, row), charges)
        channel = ak.local_index(charges, axis=-1) if channel is None else ak.Array(channel)
        return _mapped(lambda values, numbers: constants(values, _rows(briefs, numbers)), charges, channel)
    except ParameterError:
        raise
    except ValueError as error:
        raise DataError("The charges and the channels differ in shape, or are no numbers. Check both.") from error


def _mapped(function: Any, *arrays: Any) -> Any:
    """Apply a function of flat NumPy arrays to awkward ones, which are broadcast against each other."""

    def at_leaves(layouts: Any, **_: Any) -> Any:
        layouts = layouts if isinstance(layouts, list | tuple) else [layouts]
        if all(layout.is_numpy for layout in layouts):
            return ak.contents.NumpyArray(function(*(layout.data for layout in layouts)))
        return None

    return ak.transform(at_leaves, *arrays)
