"""Changes with a common cause: a board or a group that moved together, and swapped cables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ...channel import Channel
from ...errors import listing
from .common import LEAST_IN_A_GROUP, groups_in, scatter_of

_SURE = 5.0  # errors of a board's mean change
_ALIKE = 4.0  # errors
_TIGHT = 0.25  # of a group's change; a wider scatter has no common cause
_MOST_PAIRED = 300  # channels that moved; among more, chance makes pairs


def _in_percent(change: float) -> str:
    return f"{100 * np.expm1(change):+.1f} %"


def moved_together(
    channels: Sequence[Channel], changes: np.ndarray, errors: np.ndarray, moved: np.ndarray, matters: float
) -> Iterator[tuple[str, np.ndarray]]:
    """In words, and by position. ``changes`` are the gains' against the common shift, and ``errors`` their own."""
    boards, explained = defaultdict(list), np.zeros(len(channels), bool)
    for position in np.flatnonzero(np.isfinite(changes)).tolist():
        boards[channels[position].place].append(position)
    # A board that moved by little has pulled the channels' common shift along, but not the boards' median.
    usual = np.median([np.median(changes[own]) for own in boards.values()]) if len(boards) >= LEAST_IN_A_GROUP else 0
    for board, members in boards.items() if len(boards) > 1 else ():
        change, scatter = (
            np.median(changes[members]) - usual,
            max(scatter_of(changes[members]), np.median(errors[members])),
        )
        is_clear = abs(change) > max(matters, _SURE * 1.25 * scatter / np.sqrt(len(members)))
        if board and len(members) >= LEAST_IN_A_GROUP and is_clear:
            explained[members] = True
            yield f"the gains of the board {board} moved together, by {_in_percent(change)}", np.array(members)
    rest = np.flatnonzero(moved & ~explained & np.isfinite(changes))
    for own in (rest[own] for own in groups_in(changes[rest], errors[rest], matters) if len(own) >= LEAST_IN_A_GROUP):
        if scatter_of(changes[own]) < _TIGHT * abs(change := np.median(changes[own])):
            names = listing([channels[position] for position in sorted(own)], 6)
            yield f"the gains of {names} moved together, by {_in_percent(change)}", own


def swapped(before: np.ndarray, after: np.ndarray, errors: np.ndarray, moved: np.ndarray) -> list[tuple[int, int]]:
    """The pairs that took each other's gain, and either each other's pedestal or neither's.

    Each array has a row for the gains and one for the pedestals, less their common shifts.
    """
    if len(rows := np.flatnonzero(moved)) > _MOST_PAIRED:
        return []
    before, after, errors = before[:, rows], after[:, rows], errors[:, rows]
    gain, pedestal = np.abs(after[:, :, None] - before[:, None]) / np.maximum(errors[:, :, None], errors[:, None])
    has_stayed = ~(np.diag(pedestal) > _ALIKE)
    is_pair = (gain < _ALIKE) & (gain.T < _ALIKE) & ~np.eye(len(rows), dtype=bool)
    is_pair &= ((pedestal < _ALIKE) & (pedestal.T < _ALIKE)) | (has_stayed & has_stayed[:, None])
    is_only = is_pair.sum(axis=0) == 1
    return [(int(rows[a]), int(rows[b])) for a, b in np.argwhere(np.triu(is_pair & is_only & is_only[:, None]))]
