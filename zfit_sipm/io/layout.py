"""Working out which branches hold the charges, and how they are arranged."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import awkward as ak
import numpy as np

from ..errors import ReadError, listing
from .columns import Columns, rectangular
from .expressions import Expression
from .limits import MAX_CHANNELS, check_limit
from .request import Request
from .waveforms import Integrator, looks_like_waveform

# Names are only hints: what they suggest is stated in a note, and an option overrides it.
_CHANNEL = re.compile(r"(hits?[._]?)?(ch|chn|chan|channel)s?([._]?(id|no|nr|num|number))?", re.I)
_BOARD = re.compile(r"(mac\d*|board|module|feb|card|slot)([._]?(id|no|nr|num|number))?", re.I)
_BOOKKEEPING = re.compile(r"ev(en)?t|entry|run|time|tdc|trig|flag|stamp|epoch|(^|[._])(id|t|ts\d*|n)([._]|$)", re.I)
_CHARGE = re.compile(r"adc|qdc|chg|charge|energy|ampl|integral|area|wave|wf|samples|trace|(^|[._])q(\d|[._]|$)", re.I)


@dataclass
class Signal:
    """A branch or formula that holds charges: of one channel, of an array of them, or of numbered hits."""

    expression: Expression
    channel_branch: str | None = None
    integrator: Integrator | None = None
    indexed: bool = False
    notes: list[str] = field(default_factory=list)


def candidates(columns: Columns) -> list[str]:
    """The branches that may hold charges, narrowed to those named like one if there are any."""
    numeric = [name for name in columns.names if columns.number_kind(name) in tuple("iuf")]
    counters = {f"n{joint}{name}" for name in numeric for joint in ("", "_")}
    numeric = [name for name in numeric if name not in counters] or numeric
    likely = [
        name
        for name in numeric
        if not (_BOOKKEEPING.search(name) or _CHANNEL.fullmatch(name) or _BOARD.fullmatch(name))
    ]
    return [name for name in likely if _CHARGE.search(name)] or likely or numeric


def _chosen_branches(columns: Columns, request: Request) -> list[str]:
    if not request.branches:
        found = [name for name in candidates(columns) if name not in (request.channel_branch, request.group_by)]
        if len({re.sub(r"\d+", "#", name) for name in found}) != 1:
            raise ReadError(
                f"Say which branch holds the charge, with --branch. Choose from: {listing(found or columns.names)}."
            )
        return found
    chosen = []
    for pattern in request.branches:
        is_pattern = pattern not in columns.names and re.search(r"[*?]", pattern)
        matches = [name for name in columns.names if is_pattern and fnmatchcase(name, pattern)]
        if re.fullmatch(r"\*[\w.*?]*|[\w.*?]*\*|[\w.*]*\?[\w.*?]*", pattern) and not matches:
            raise ReadError(f"No branch matches '{pattern}'. Choose from: {listing(columns.names)}.")
        chosen += matches or [pattern]
    return list(dict.fromkeys(chosen))


def _numbering(columns: Columns, name: str, sample: Any, per_entry: bool) -> list[str]:
    """The integer branches that have one value for each entry, or for each hit."""

    def lines_up(other: str) -> bool:
        values = columns.preview(other)
        if per_entry or values.ndim != 2:
            return per_entry and values.ndim == 1
        size = min(len(values), len(sample))
        return bool(ak.all(ak.num(values[:size]) == ak.num(sample[:size])))

    named = [other for other in columns.names if other != name and _CHANNEL.fullmatch(other)]
    is_jagged = not per_entry and rectangular(sample) is None
    others = named or [
        other for other in columns.names if is_jagged and other != name and not _BOOKKEEPING.search(other)
    ]
    return [other for other in others if columns.number_kind(other) in tuple("iu") and lines_up(other)]


def _signal(columns: Columns, text: str, request: Request) -> Signal:
    expression = Expression(text, columns.names)
    for name in expression.branches:
        if not columns.number_kind(name):
            raise ReadError(f"The branch '{name}' holds no numbers. Choose from: {listing(candidates(columns))}.")
    size = min(len(columns.preview(name)) for name in expression.branches)
    sample = expression({name: columns.preview(name)[:size] for name in expression.branches})
    signal = Signal(expression, request.channel_branch)
    regular = rectangular(sample)

    asked = request.window or request.baseline or request.kind == "waveform"
    if sample.ndim > 3 or (sample.ndim == 1 and asked):
        raise ReadError(
            f"'{text}' has {sample.ndim - 1} dimensions an entry, so it holds no waveforms or charges as asked."
        )
    guessed = request.kind is None and sample.ndim == 2 and regular is not None and looks_like_waveform(regular)
    if sample.ndim == 3 or asked or guessed:
        pulses = ak.flatten(sample) if sample.ndim == 3 else ak.Array(sample)
        pulses = pulses[ak.num(pulses) > 0]
        if not len(pulses):
            raise ReadError(f"The first entries of '{text}' hold no samples. Check the branch.")
        signal.integrator = Integrator.for_pulses(ak.to_numpy(pulses[:, : ak.min(ak.num(pulses))]), request)
        signal.notes.append(signal.integrator.note)
    per_entry = sample.ndim == 1 + (signal.integrator is not None)

    if signal.channel_branch is None:
        options = _numbering(columns, text, sample, per_entry)
        if len(options) == 1 and _CHANNEL.fullmatch(options[0]):
            signal.channel_branch = options[0]
            signal.notes.append(f"Channels were told apart by the branch '{options[0]}'.")
        elif options:
            raise ReadError(
                f"Say which branch numbers the channels of '{text}', with --channel-branch: {listing(options)}."
            )
    if signal.channel_branch is None and not per_entry:
        signal.indexed = len(np.unique(ak.num(sample))) == 1 or request.kind == "channels"
        check_limit(
            ak.max(ak.num(sample)), MAX_CHANNELS, f"channels in '{text}'", "If they are samples, give --window."
        )
        if not signal.indexed:
            signal.notes.append("The entries differ in length and name no channel, so all hits were pooled.")
    return signal


def ungrouped_boards(columns: Columns) -> list[str]:
    """Branches that seem to number several boards."""
    named = [name for name in columns.names if _BOARD.fullmatch(name) and columns.number_kind(name) in tuple("iu")]
    return [name for name in named if columns.preview(name).ndim == 1 and np.ptp(columns.preview(name)) > 0]


def find_signals(columns: Columns, request: Request) -> list[Signal]:
    if not columns.entries:
        raise ReadError("the tree has no entries. Check that the run recorded events.")
    if request.kind in ("counts", "events"):
        raise ReadError(f"--kind {request.kind} is for text and NumPy files. A branch holds channels or a waveform.")
    for name in filter(None, [request.channel_branch, request.group_by]):
        columns.preview(name)
        if columns.number_kind(name) not in tuple("iub"):
            raise ReadError(f"The branch '{name}' cannot number channels or boards: it does not hold integers.")
    signals = [_signal(columns, text, request) for text in _chosen_branches(columns, request)]
    for board in [] if request.group_by else ungrouped_boards(columns):
        for signal in signals:
            signal.notes.append(
                f"'{board}' has several values, which were summed. If they are boards, give --group-by {board}."
            )
    return signals
