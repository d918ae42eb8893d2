"""The columns that a reading does not use, and whether one of them divides its events into unlike groups."""

import shlex
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import chdtri

from ...errors import ReadError
from ..columns.base import ENTRY, Chunk, Columns, count, joined
from ..columns.expressions import Expression
from ..faults import Question
from ..meaning import titles
from ..meaning.signals import Signal, is_counter
from ..request import Request
from ..traces.windows import Rows
from .channels import by_group, channels_in, flat, numbered

_MOST_LOOKED_AT, _MOST_WATCHED, _MOST_CHANNELS = 200, 16, 16
_SAMPLED_ENTRIES, _SAMPLED_VALUES = 20_000, 2_000_000
_FEW_LABELS = 8  # more must be about equally frequent, which a measured number is not
_UNEVEN = 5.0  # times; between a rare label and a usual one
_LEAST_IN_A_GROUP, _QUANTILES = 20, 8
_BY_CHANCE = 1e-9  # for each channel and column, so that no large detector meets one
_MATTERS = 0.01  # χ² for each event; two halves then lie a fifth of their width apart
_FOLLOWS = 0.5  # of the charge's variance; an uneven count that explains more was derived from it
_GOLDEN = 0.6180339887498949


def _may_label(values: np.ndarray, title: str) -> bool:
    """From the first entries, in which a column that changes later is constant."""
    distinct = len(np.unique(values))
    if distinct <= _FEW_LABELS:
        return True
    is_whole = values.dtype.kind != "f" or bool((values[np.isfinite(values)] % 1 == 0).all())
    return distinct <= len(values) / 2 and (is_whole or distinct <= 64) and not titles.is_time_or_event(title)


def _divides(labels: np.ndarray, charges: np.ndarray) -> bool | None:
    """Whether the groups fill the charge's quantiles differently. None if the label only follows the charge."""
    kept = np.isfinite(charges)
    _, group, sizes = np.unique(labels[kept], return_inverse=True, return_counts=True)
    if len(sizes) < 2 or np.median(sizes) < _LEAST_IN_A_GROUP / 2:
        return False
    is_even = _UNEVEN * np.quantile(sizes, 0.1, method="lower") >= np.quantile(sizes, 0.75, method="higher")
    if len(sizes) > _FEW_LABELS and not is_even:
        return False
    ranks = np.searchsorted(np.sort(charges[kept]), charges[kept]) / len(group)
    table = np.bincount(group * _QUANTILES + (ranks * _QUANTILES).astype(int), minlength=len(sizes) * _QUANTILES)
    table = table.reshape(-1, _QUANTILES)[sizes >= min(_LEAST_IN_A_GROUP, np.median(sizes))]
    table = table[:, table.any(axis=0)]
    if not (ndf := (table.shape[0] - 1) * (table.shape[1] - 1)):
        return False
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    chi2 = np.sum((table - expected) ** 2 / expected)
    if chi2 < max(chdtri(ndf, _BY_CHANCE), ndf + _MATTERS * len(group)):
        return False
    means = np.bincount(group, ranks) / sizes
    is_ordered = abs(np.sign(np.diff(means[sizes >= _LEAST_IN_A_GROUP])).mean()) == 1
    explained = np.average((means - ranks.mean()) ** 2, weights=sizes) / ranks.var()
    return None if len(sizes) > 2 and is_ordered and not is_even and explained > _FOLLOWS else True


class Unused:
    """Keeps a sample from all along the file, in which it tests the columns that could be labels."""

    def __init__(self, columns: Columns, signals: list[Signal], used: Collection[str], request: Request) -> None:
        self._signals, self._request, self._is_table = signals, request, bool(columns.title)
        self._has_titles = columns.has_titles
        self.names = [name for name in columns.names if name not in used]
        # A vendor's format has no column that it does not explain.
        is_known = columns.roles.charge or columns.roles.channel or columns.roles.sample_time
        looked_at = [name for name in self.names if not is_known or name == columns.roles.board]
        looked_at.sort(key=lambda name: not (titles.is_board(name) or titles.is_channel(name)))
        self.watched = list(islice(self._labels(columns, looked_at[:_MOST_LOOKED_AT]), _MOST_WATCHED))
        self._sample: list[Chunk] = []
        self._share = 1.0

    def _labels(self, columns: Columns, names: list[str]) -> Iterator[str]:
        own = self._signals[0].expression.branches
        names = [name for name in names if columns.number_kind(name) or columns.is_text(name)]
        names = [name for name in names if not titles.is_charge(name) and not is_counter(name, columns)]
        if self._is_table and names:  # read in one go
            first = columns.preview(names)
            yield from (name for name in names if _may_label(first[name], name))
            return
        for name in names:
            try:
                first = columns.preview([*own, name])
                labels = flat(numbered(self._signals[0], first)[1], first[name])[1]
            except ReadError:
                continue
            if first[name].ndim <= numbered(self._signals[0], first)[1].ndim and _may_label(labels, name):
                yield name

    def add(self, chunk: Chunk) -> None:
        """Which entries are kept depends on their numbers alone, and follows no period of the channels."""
        self._sample.append(chunk)
        while True:
            kept = [np.flatnonzero(one[ENTRY] * _GOLDEN % 1 < self._share) for one in self._sample]
            parts = zip(self._sample, kept, strict=True)
            width = sum(map(count, chunk.values())) / len(chunk[ENTRY])
            if sum(map(len, kept)) <= min(_SAMPLED_ENTRIES, max(_SAMPLED_VALUES / width, 100)):
                break
            self._share /= 2
        taken = [{name: array[own] for name, array in one.items()} for one, own in parts]
        self._sample = [{name: joined([one[name] for one in taken]) for name in chunk}]

    def _by_channel(self, cut: Expression | None, board: str | None) -> Iterator[tuple[Chunk, np.ndarray]]:
        """The labels of each channel's events, and their charges."""
        for group, part, hits in by_group(self._sample[0], cut.passes(self._sample[0]) if cut else None, board):
            for signal in self._signals if len(part[ENTRY]) else ():
                values, numbers = numbered(signal, part)
                charges = np.ptp(values.traces.astype(float), axis=1) if isinstance(values, Rows) else values
                try:
                    labels = {name: flat(numbers, part[name])[1] for name in self.watched}
                except ReadError:  # another signal has other hits
                    continue
                for channel, own in channels_in(signal, numbers, part, hits, group):
                    if self._request.wants(channel):
                        yield {name: column[own] for name, column in labels.items()}, charges[own].astype(float)

    def _question(self, name: str, labels: np.ndarray, board: str | None) -> Question:
        is_text = labels.dtype.kind == "U"
        is_number = not is_text and (labels % 1 == 0).all() and not titles.is_board(name)
        answers: list[dict[str, Any]] = []
        if is_number and not (self._signals[0].channel_branch or self._signals[0].indexed):
            answers.append({"channel_branch": name})
        elif not board:
            answers.append({"group_by": name})
        if not is_text:
            column = name if name.isidentifier() else f"`{name}`"
            answers.append(
                {"cut": " && ".join(filter(None, [self._request.cut, f"{column} == {np.nanmin(labels):g}"]))}
            )
        verbs = {"cut": "choose one", "channel_branch": "keep them apart", "group_by": "keep them apart"}
        ways = [
            f"{verbs[option]} with --{option.replace('_', '-')} {shlex.quote(value)}"
            for answer in answers
            for option, value in answer.items()
        ]
        advice = ", ".join([*ways, "or sum all with --pool"])
        message = f"the charges differ with the values of '{name}'. {advice[0].upper()}{advice[1:]}."
        return Question(message, *answers, {"pool": True})

    def check(self, cut: Expression | None, board: str | None) -> list[str]:
        """Raises a question, unless the user has asked for the sum. Returns the notes."""
        notes = []
        is_summed = self._request.pool or (self._request.kind == "events" and not self._is_table)
        for labels, charges in islice(self._by_channel(cut, board), _MOST_CHANNELS) if self._sample else ():
            for name, own in labels.items():
                if (divides := _divides(own, charges)) and not is_summed:
                    raise self._question(name, own, board)
                if divides is not False:
                    notes.append(f"Events with different '{name}' were summed, though their charges differ.")
                elif titles.is_board(name) and len(np.unique(own)) > 1 and not self._request.pool:
                    notes.append(
                        f"'{name}' has several values, which were summed. If they are boards, give --group-by {name}."
                    )
        if self.names:
            notes.append(f"Not used: {titles.quoted(self.names, self._has_titles)}.")
        return notes
