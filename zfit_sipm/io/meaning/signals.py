"""Working out which columns hold the charges, and how each is arranged."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import awkward as ak
import numpy as np

from ...channel import Channel, Group
from ...errors import ReadError, listing
from ...waveforms.recognition import LEAST_SAMPLES, are_traces
from ..columns.base import Columns, count, rectangular
from ..columns.expressions import Expression
from ..faults import Question
from ..limits import MAX_CHANNELS, check_limit
from ..request import Request
from ..units import unit_of
from . import titles

_PROBED_CHANNELS, _FEW_EVENTS = 4, 200
_LONG_ROW = 32  # values; a channel has fewer hits in one event


@dataclass
class Signal:
    """A column or formula that holds charges: of one channel, of an array of them, or of numbered hits.

    ``indexed`` is the number of an entry's dimensions that count channels.
    """

    expression: Expression
    name: str
    channel_branch: str | None = None
    is_traces: bool = False
    indexed: int = 0
    notes: list[str] = field(default_factory=list)

    def channel(self, indices: Iterable[int] = (), group: Group | None = None) -> Channel:
        own = Channel.of(self.name)
        return Channel(own.signal, (*own.indices, *indices), group or own.group)

    @property
    def label(self) -> str:
        """For the axis: its title, if that states a unit."""
        return self.expression.text if not self.is_traces and unit_of(self.expression.text) else ""


def _own_name(name: str) -> str:
    return re.split(r"[./]", name)[-1] or name


def _known_traces(columns: Columns) -> list[str]:
    return [name for name in columns.names if columns.roles.traces and fnmatchcase(name, columns.roles.traces)]


def is_counter(name: str, columns: Columns) -> bool:
    """Whether it gives the length of another column's entries, as nhits does for hits."""
    return name[:1] == "n" and columns.has(re.sub("^n_?", "", name))


def candidates(columns: Columns, wants_traces: bool = False) -> list[str]:
    """The columns that may hold charges, narrowed to those named like one if there are any."""
    if (traces := _known_traces(columns)) and (wants_traces or not columns.roles.charge):
        return traces
    if columns.roles.charge:
        return [columns.roles.charge]
    numeric = columns.numeric
    numeric = [name for name in numeric if not is_counter(name, columns)] or numeric
    likely = [
        name
        for name in numeric
        if not (titles.is_bookkeeping(_own_name(name)) or titles.is_channel(name) or titles.is_board(name))
    ]
    return [name for name in likely if titles.is_charge(name)] or likely or numeric


def chosen_columns(columns: Columns, request: Request) -> list[str]:
    """The columns and formulas that the user asked for, with patterns spelled out."""
    chosen = []
    for text in request.branches:
        is_pattern = text not in columns.names and re.search(r"[*?]", text)
        patterns = (text, text.replace("[", "[[]")) if is_pattern else ()  # a name may hold brackets itself
        matches = [name for name in columns.names if any(fnmatchcase(name, pattern) for pattern in patterns)]
        if re.fullmatch(r"\*[\w.*?]*|[\w.*?]*\*|[\w.*]*\?[\w.*?]*|[\w.]*\[\*\]", text) and not matches:
            raise ReadError(f"No branch matches '{text}'. Choose from: {listing(columns.names)}.")
        chosen += matches or [text]
    return list(dict.fromkeys(chosen))


def holds_whole_numbers(columns: Columns, name: str) -> bool:
    if columns.number_kind(name) != "f":
        return bool(columns.number_kind(name))
    values = columns.preview([name])[name]
    return not np.any(abs(values % 1) > 0)


def _numbering(columns: Columns, expression: Expression, sample: Any, per_entry: bool) -> list[str]:
    """The integer columns that have one value for each entry, or for each hit."""

    def lines_up(other: str) -> bool:
        try:
            preview = columns.preview([*expression.branches, other])
        except ReadError:  # it has other entries
            return False
        values = preview[other]
        if per_entry or values.ndim != 2:
            return per_entry and values.ndim == 1
        return bool(ak.all(ak.num(values) == ak.num(expression(preview))))

    def is_number(other: str) -> bool:
        kind = columns.number_kind(other)
        return kind in tuple("iu") or (kind == "f" and titles.is_channel(other) and holds_whole_numbers(columns, other))

    names = [other for other in columns.names if other != expression.text]
    is_jagged = not per_entry and rectangular(sample) is None
    others = [other for other in names if titles.is_channel(other)]
    others = others or [other for other in names if is_jagged and not titles.is_bookkeeping(other)]
    return [other for other in others if is_number(other) and lines_up(other)]


def _holds_traces(sample: Any, request: Request) -> bool:
    if request.wants_traces or request.kind or sample.ndim == 1:
        return request.wants_traces
    if (regular := rectangular(sample)) is None:
        # Traces may be cut short or suppressed, but most samples lie in whole ones. Hits have no usual number.
        rows = ak.flatten(sample) if sample.ndim == 3 else sample
        lengths = ak.to_numpy(ak.num(rows))
        if sample.ndim == 3 and np.median(lengths[lengths > 0]) >= _LONG_ROW:
            return True
        if lengths.max() < LEAST_SAMPLES or lengths[is_usual := lengths == lengths.max()].sum() < lengths.sum() / 2:
            return False
        regular = ak.to_numpy(rows[is_usual])
    if regular.ndim == 2:
        return are_traces(regular)
    # The channels that vary most, and then all together for a run of few events.
    busiest = np.argsort(-np.ptp(regular.astype(float), axis=2).mean(axis=0))[:_PROBED_CHANNELS]
    together = (regular - regular.mean(axis=(0, 2), keepdims=True)).reshape(-1, regular.shape[2])
    return any(are_traces(regular[:, channel]) for channel in busiest) or (
        len(regular) < _FEW_EVENTS and are_traces(together)
    )


def _signal(columns: Columns, text: str, request: Request) -> Signal:
    expression = Expression(text, columns)
    sample = expression(columns.preview(expression.branches))
    signal = Signal(expression, text, request.channel_branch and columns.require(request.channel_branch))
    if sample.ndim > 3 or (sample.ndim == 1 and request.wants_traces):
        raise ReadError(
            f"'{text}' has {sample.ndim - 1} dimensions an entry, so it holds no waveforms or charges as asked."
        )
    if not count(sample):
        raise ReadError(f"'{text}' is empty in every entry. Check the branch.")
    is_known = text in _known_traces(columns)
    signal.is_traces = is_known or _holds_traces(sample, request)
    if signal.is_traces and not (is_known or request.wants_traces):
        signal.notes.append(f"'{text}' was read as waveforms; if it holds channels, give --kind channels.")
    per_entry = sample.ndim == (2 if signal.is_traces else 1)
    if request.kind == "channels" and per_entry:
        request.ignore(f"'{text}', which has one value an entry", "kind")
    if request.kind == "events" and not signal.channel_branch:
        if not per_entry:
            signal.notes.append("All hits were taken for those of one sensor.")
        return signal

    if signal.channel_branch is None and not (request.pool and not request.channels):
        options = _numbering(columns, expression, sample, per_entry)
        if len(options) == 1 and titles.is_channel(options[0]):
            signal.channel_branch = options[0]
            signal.notes.append(f"Channels were told apart by the branch '{options[0]}'.")
        elif options:
            raise Question(
                f"Say which branch numbers the channels of '{text}', with --channel-branch: {listing(options)}. "
                "If all hits are from one sensor, give --kind events.",
                {"kind": "events"},
                *({"channel_branch": option} for option in options),
            )
    if signal.channel_branch is None and not per_entry:
        lengths = ak.to_numpy(ak.num(sample))
        if (lengths.min() == lengths.max() > 0) or request.kind == "channels":
            is_table = not signal.is_traces and rectangular(sample) is not None
            signal.indexed = sample.ndim - 1 if is_table else 1
        check_limit(lengths.max(), MAX_CHANNELS, f"channels in '{text}'", "If they are samples, give --window.")
        if not signal.indexed:
            signal.notes.append("The entries differ in length and name no channel, so all hits were pooled.")
    return signal


def boards_of(columns: Columns) -> list[str]:
    """The columns that seem to number boards."""
    named = [name for name in columns.names if titles.is_board(name) and holds_whole_numbers(columns, name)]
    return [name for name in named if columns.preview([name])[name].ndim == 1]


def find_signals(columns: Columns, request: Request) -> list[Signal]:
    """For columns that can only hold events, as a tree's."""
    if columns.entries == 0:
        raise ReadError("the tree has no entries. Check that the run recorded events.")
    if request.kind == "counts":
        raise ReadError("--kind counts is for tables. A branch holds events, channels or a waveform.")
    if not (chosen := chosen_columns(columns, request)):
        chosen = [
            name
            for name in candidates(columns, request.wants_traces)
            if name not in (request.channel_branch, request.group_by)
        ]
        if len({re.sub(r"\d+", "#", name) for name in chosen}) != 1:
            raise ReadError(
                f"Say which branch holds the charge, with --branch. Choose from: {listing(chosen or columns.names)}."
            )
    signals = [_signal(columns, text, request) for text in chosen]
    if not request.branches and len(chosen) < len(columns.numeric) and chosen != _known_traces(columns):
        for signal in signals:
            signal.notes.append(f"The charge was taken from {listing(map(repr, chosen), 3)}; --branch names another.")
    return signals
