"""Each channel's calibration, from a result, a calibration file or plain values."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..calibration import Calibration
from ..errors import DataError, ParameterError
from ..parameters import LIGHT, Options, check_values
from ..results.result import FitResult

_OF_DARK_PULSES = ("mean_dark", "decay_time")
_SHAPES = (
    "afterpulse_shape",
    "afterpulse_recovery",
    "decay_time",
    "tail_fraction",
    "tail_sigma",
    "tail_offset",
    "undershoot_size",
)


class Channel(NamedTuple):
    values: dict[str, float]
    options: Options


def _from_values(values: Mapping[str, Any]) -> tuple[list[Channel | None], bool]:
    arrays = {name: np.asarray(value, dtype=float) for name, value in values.items() if name != "mean_pe"}
    shapes = {array.shape for array in arrays.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise DataError(f"The parameters' arrays differ in length: {sorted(shapes)}. Give one entry a channel.")
    options = getattr(values, "options", Options())
    table = np.array(np.broadcast_arrays(*map(np.atleast_1d, arrays.values()))).T.tolist()
    rows = [dict(zip(arrays, row, strict=True)) for row in table]
    is_dead = [bool(shapes) and np.isnan(row.get("gain", 0.0)) for row in rows]
    return [None if dead else Channel(row, options) for row, dead in zip(rows, is_dead, strict=True)], not shapes


def _doubted(values: Mapping[str, float], dark: bool) -> dict[str, str]:
    """The doubts on what a response uses. A shape that stopped at its bound still describes the spectrum."""
    return {
        name: flag
        for name, flag in getattr(values, "doubts", {}).items()
        if name in values and name not in _unused(dark) and not (flag == "at_bound" and name in _SHAPES)
    }


def _unused(dark: bool) -> tuple[str, ...]:
    return (*LIGHT, "threshold", "threshold_width", *(() if dark else _OF_DARK_PULSES))


def read_channels(
    source: Any, mask: Any, mask_flags: Collection[str], dark: bool, overrides: Mapping[str, Any]
) -> tuple[list[Channel | None], bool]:
    """The channels, with None for a masked one, and whether one response serves all."""
    if isinstance(source, str | os.PathLike):
        source = Calibration.load(os.fspath(source))
    if isinstance(source, FitResult):
        if not source.valid:
            raise DataError(f"The fit is not valid ({', '.join(source.flags)}), so it gives no response.")
        source.require_physical()
        source = source.values
    if isinstance(source, Mapping):
        if doubts := _doubted(source, dark):
            named = ", ".join(f"{name} ({flag})" for name, flag in doubts.items())
            raise DataError(
                f"The fit doubts {named}, so it gives no response. Settle that as the flag says, and refit."
            )
        channels, shared = _from_values(source)
    else:
        usable = [
            (
                result,
                result.valid
                and not (set(result.flags) & set(mask_flags) or result.teeth or _doubted(result.values, dark)),
            )
            for result in source
        ]
        channels, shared = (
            [Channel(result.values, result.options) if good else None for result, good in usable],
            False,
        )
    if mask is not None and not shared:
        if np.shape(mask) != (len(channels),):
            raise DataError(f"The mask has {np.size(mask)} entries for {len(channels)} channels. Give one each.")
        channels = [None if masked else channel for channel, masked in zip(channels, mask, strict=True)]

    def settled(index: int, channel: Channel) -> Channel:
        values = {name: value for name, value in channel.values.items() if name not in _unused(dark)}
        try:
            check_values(values)
            if "zero_sigma" in values:
                raise ParameterError("The fit is of pulse heights, which do not add up. Calibrate with charges.")
        except ParameterError as error:
            raise ParameterError(str(error) if shared else f"Channel {index}: {error}") from None
        return Channel(values, replace(channel.options, self_triggered=False, cells=None, **overrides))

    return [channel and settled(index, channel) for index, channel in enumerate(channels)], shared
