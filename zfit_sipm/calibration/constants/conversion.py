"""From charges to photoelectrons."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from ...channel import boards_and_numbers
from ...errors import DataError, ParameterError, listing
from ...model.inversion import adc_bend
from .briefs import Brief

_NAMES = ("pedestal", "gain", "nonlinearity", "nonlinearity_pivot")


class Constants:
    """Those of each channel, and after them a row of NaN for the channels that are missing."""

    def __init__(self, briefs: Sequence[Brief]) -> None:
        table = np.array([[brief.get(name, doubted=name not in _NAMES[:2])[0] for name in _NAMES] for brief in briefs])
        self.pedestal, gain, *bend = np.vstack([table.reshape(-1, 4), np.full(4, np.nan)]).T
        self.step = gain * [*(brief.polarity for brief in briefs), 1]
        self.bend = dict(zip(_NAMES[2:], np.nan_to_num(bend), strict=True))
        self.usable = np.isfinite(self.pedestal + gain)

    def __call__(self, charges: np.ndarray, rows: Any) -> np.ndarray:
        z = (charges - self.pedestal[rows]) / self.step[rows]
        if self.bend["nonlinearity"].any():
            z = z + adc_bend(z, {"gain": 1.0} | {name: values[rows] for name, values in self.bend.items()})[0]
        return np.asarray(z)


class _Rows:
    """Finds results by name or by number. A number that several boards have finds none of them."""

    def __init__(self, briefs: Sequence[Brief]) -> None:
        self._briefs, self.by_name = briefs, dict[Any, int | None]()
        for row, brief in enumerate(briefs):
            is_repeated = brief.channel in self.by_name
            self.by_name |= {brief.channel: None if is_repeated else row, (brief.file, brief.channel): row}
        numbers = [brief.channel.number for brief in briefs]
        is_numbered = None not in numbers
        self._by_number = {number: row for row, number in enumerate(numbers if is_numbered else range(len(briefs)))}
        self.numbers_repeat = len(self._by_number) < len(briefs)

    def refuse_a_guess(self) -> None:
        if self.numbers_repeat:
            raise ParameterError(
                "Several boards or files of this calibration have the same channel numbers. Give board=, or the "
                f"channels' names: {listing((brief.channel for brief in self._briefs), 4)}."
            )

    def __call__(self, channels: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(channels, return_inverse=True)
        if are_numbers := channels.dtype.kind in "iuf":
            self.refuse_a_guess()
        known: Mapping[Any, int | None] = self._by_number if are_numbers else self.by_name
        rows = [known.get(key, -1) for key in distinct.tolist()]
        if None in rows:
            raise ParameterError(f"Several results are called {distinct[rows.index(None)]}. Give (file, channel).")
        if set(rows) == {-1} and not are_numbers:
            asked, names = listing(map(str, distinct), 3), listing(brief.channel for brief in self._briefs)
            raise ParameterError(f"The calibration has no channel {asked}. Choose from: {names}.")
        return np.array(rows, int)[places].reshape(channels.shape)

    def along_the_last_axis(self, shape: tuple[int, ...]) -> np.ndarray:
        count = len(self._briefs)
        if len(shape) < 2 and math.prod(shape) != count:
            raise ParameterError(f"The calibration has {count} channels. Say which these charges are from.")
        return np.arange(count) if self.numbers_repeat and shape[-1] == count else self(np.arange(shape[-1]))


def _on_board(briefs: Sequence[Brief], board: int) -> list[Brief]:
    boards = [own for own, _ in boards_and_numbers([brief.channel for brief in briefs])]
    if board not in boards:
        raise ParameterError(
            f"The calibration has no board {board}. Choose from: {listing(map(str, sorted({*boards})))}."
        )
    return [brief for brief, own in zip(briefs, boards, strict=True) if own == board]


def to_pe(briefs: Sequence[Brief], charges: Any, channel: Any, board: int | None) -> Any:
    briefs = briefs if board is None else _on_board(briefs, board)
    if isinstance(channel, tuple) and channel in (known := _Rows(briefs).by_name):
        briefs, channel = [briefs[known[channel] or 0]], None
    if channel is None and len(briefs) == 1:
        channel = briefs[0].channel
    constants, rows = Constants(briefs), _Rows(briefs)
    try:
        if not isinstance(charges, ak.Array) and not isinstance(channel, ak.Array):
            charges = np.ma.filled(np.ma.asarray(charges, dtype=float), np.nan)
            chosen = rows.along_the_last_axis(charges.shape) if channel is None else rows(np.asarray(channel))
            return constants(charges, chosen)[()]
        charges = ak.Array(charges)
        if not isinstance(channel, ak.Array | list | np.ndarray) and channel is not None:
            (row,) = rows(np.array([channel]))
            return _mapped(lambda values: constants(values, row), charges)
        if channel is None and rows.numbers_repeat and ak.all(ak.num(charges, axis=-1) == len(briefs)):
            return _mapped(constants, charges, ak.local_index(charges, axis=-1))
        channel = ak.local_index(charges, axis=-1) if channel is None else ak.Array(channel)
        return _mapped(lambda values, numbers: constants(values, rows(numbers)), charges, channel)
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
