"""Taking a chunk of entries apart into the values of each channel."""

from collections.abc import Iterator
from typing import Any

import awkward as ak
import numpy as np

from ...channel import Channel, Group
from ...errors import ReadError
from ..columns.base import Chunk, rectangular
from ..columns.labels import split
from ..meaning.signals import Signal
from ..traces.windows import Rows, as_rows

_BLOCK = 512  # entries; transposing in blocks stays in the cache


def flat(*arrays: Any) -> list[np.ndarray]:
    """Arrays of one value an entry or one a hit, each as one value a hit."""
    if all(array.ndim == 1 and len(array) == len(arrays[0]) for array in arrays):  # broadcasting is slow
        return [array if isinstance(array, np.ndarray) else ak.to_numpy(array) for array in arrays]
    try:
        lists = [ak.from_regular(array, axis=None) for array in arrays]
        return [ak.to_numpy(ak.ravel(array)) for array in ak.broadcast_arrays(*lists)]
    except ValueError as error:
        raise ReadError("The charges, the cut and the channel numbers differ in length. Check the branches.") from error


def shaped_like(lists: Any, values: Any) -> Any:
    """From all values in a row."""
    if isinstance(lists, np.ndarray):
        return values.reshape(lists.shape)
    for axis in range(lists.ndim - 1, 0, -1):
        values = ak.unflatten(values, ak.ravel(ak.num(lists, axis=axis)))
    return values


def numbered(signal: Signal, chunk: Chunk) -> tuple[np.ndarray | Rows, Any]:
    """All charges or traces in a row, and each one's place there in the entries' own shape."""
    values = signal.expression(chunk)
    if signal.is_traces:
        return as_rows(values)
    row = values.ravel() if isinstance(values, np.ndarray) else ak.to_numpy(ak.ravel(values))
    return row, shaped_like(values, np.arange(len(row)))


def _by_channel(table: np.ndarray) -> np.ndarray:
    rows = np.empty(table.shape[::-1], table.dtype)
    for start in range(0, len(table), _BLOCK):
        rows[:, start : start + _BLOCK] = table[start : start + _BLOCK].T
    return rows


def channels_in(
    signal: Signal, charge: Any, chunk: Chunk, passed: Any, group: Group | None = None
) -> Iterator[tuple[Channel, np.ndarray]]:
    """The values of each channel. ``passed`` is a cut on single hits, or None."""
    name = signal.name
    if passed is not None and passed.ndim > charge.ndim and (charge.ndim == 1 or signal.is_traces):
        raise ReadError(f"The cut gives several values an entry, but '{name}' has one. Pick one with [index].")
    if charge.ndim == 1 and np.asarray(charge).dtype.kind == "b" and signal.expression.text not in chunk:
        raise ReadError(f"'{name}' is true or false, and no charge. To flip an integer's bits write MASK & ~branch.")
    table = rectangular(charge) if signal.indexed else None
    if table is not None and table.ndim == signal.indexed + 1 and (passed is None or table.ndim > 2):
        kept = None if passed is None else _by_channel(flat(charge, passed)[1].reshape(len(table), -1))
        rows = _by_channel(table.reshape(len(table), -1)) if len(table) else ()
        for at, (indices, row) in enumerate(zip(np.ndindex(table.shape[1:]), rows, strict=False)):
            yield signal.channel(indices, group), row if kept is None else row[kept[at]]
        return
    if charge.ndim == 1 and not signal.channel_branch:
        yield signal.channel((), group), np.asarray(charge)
        return
    numbers = chunk[signal.channel_branch] if signal.channel_branch else ak.local_index(charge, axis=1)
    if numbers.ndim > charge.ndim:
        raise ReadError(f"'{signal.channel_branch}' has several values an entry, but '{name}' has one.")
    charge, numbers, passed = flat(charge, numbers, np.ones(len(charge), bool) if passed is None else passed)
    if not (signal.indexed or signal.channel_branch):
        yield signal.channel((), group), charge[passed]
        return
    if numbers.dtype.kind == "f":  # a hit that fails the cut need have no channel
        charge, numbers, passed = charge[passed], numbers[passed], passed[passed]
    for number, hits in split(numbers, signal.channel_branch or ""):
        if not isinstance(number, int):
            raise ReadError(f"'{signal.channel_branch}' holds {number}, which numbers no channel. Try --group-by.")
        yield signal.channel((number,), group), charge[hits[passed[hits]]]


def by_group(chunk: Chunk, passed: Any, column: str | None) -> Iterator[tuple[Group | None, Chunk, Any]]:
    """Each group with its entries that pass the cut, and with the cut on their hits if there is one."""
    hits = passed if passed is not None and passed.ndim > 1 else None
    kept = np.flatnonzero(np.asarray(passed)) if passed is not None and hits is None else None
    if not column:
        yield None, chunk if kept is None else {name: array[kept] for name, array in chunk.items()}, hits
        return
    if chunk[column].ndim != 1:
        raise ReadError(f"'{column}' has several values an entry. For the channels of hits use --channel-branch.")
    entries = np.arange(len(chunk[column])) if kept is None else kept
    for label, places in split(chunk[column][entries], column):
        own = entries[places]
        yield (column, label), {name: array[own] for name, array in chunk.items()}, None if hits is None else hits[own]
