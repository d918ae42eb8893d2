"""``compare``: what has changed from one calibration of a detector to the next."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...channel import Channel
from ...errors import DataError, ParameterError, listing, printable
from ...results import display
from ..constants.briefs import Brief, measured
from ..constants.matching import Matcher
from ..stored.collection import Calibration, as_calibration
from .common import LEAST_IN_A_GROUP, LEAST_PULL, Shift, against_the_rest
from .patterns import moved_together, swapped
from .reading import differences

#: The least change that matters: relative for the gain and the noise, in gains for the pedestal, and else absolute.
MATTERS = {"gain": 0.01, "pedestal": 0.1, "pedestal_sigma": 0.15, "crosstalk": 0.03, "mean_dark": 0.2}
_RELATIVE = ("gain", "pedestal_sigma")
_FALSE_ALARMS = 0.1  # expected among all the gains of one comparison
_LEAST_OTHER_PULL = 6.0  # all but the gain also move with the choice of the model, so their tails are long
_SURELY_SWAPPED = 5.0  # what matters, over what a value may change by when it is plugged in again
_LEAST_FOR_TREND = 4  # runs


class Move(NamedTuple):
    """A channel's change against the common shift, between the runs at two positions. A trend spans all runs."""

    channel: str
    quantity: str
    since: int
    until: int
    change: float
    error: float
    is_trend: bool = False


class Event(NamedTuple):
    """A channel is another in the run at this position than in the one before. ``flags`` say why it is not valid."""

    channel: str
    run: int
    flags: tuple[str, ...] = ()


@dataclass(repr=False)
class Comparison:
    """Of calibrations in their order in time.

    Attributes:
        runs: Their names; ``dates`` says when each was made.
        values: By quantity, a row for each run and a column for each channel; NaN where there is no trusted value.
        shifts: By quantity, the common shift from each run to the next.
        moves: The changes against it that are significant and large enough to matter.
        died: Valid in the run before, and not now; ``recovered`` is the reverse.
        missing: In the run before, and not in this one at all; ``added`` is the reverse.
        notes: Boards and groups that moved together, swapped cables, and what makes the runs hard to compare.
    """

    runs: list[str]
    dates: list[str]
    channels: list[str]
    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    shifts: dict[str, list[Shift]]
    moves: list[Move]
    died: list[Event]
    recovered: list[Event]
    missing: list[Event]
    added: list[Event]
    notes: list[str]

    @property
    def changed(self) -> list[str]:
        """The channels that have moved, in the channels' order."""
        moved = {move.channel for move in self.moves}
        return [channel for channel in self.channels if channel in moved]

    def relative(self, quantity: str = "gain") -> tuple[np.ndarray, np.ndarray]:
        """Each run's values less the common shifts since the first, on the scale of ``MATTERS``; and their errors."""
        values, errors = _scaled(quantity, self.values, self.errors)
        return values - np.cumsum([0, *np.nan_to_num([one.value for one in self.shifts[quantity]])])[:, None], errors

    def __repr__(self) -> str:
        counts = f"{len(self.changed)} moved, {len(self.died)} died, {len(self.recovered)} came back"
        return f"<Comparison of {len(self.channels)} channels in {len(self.runs)} runs: {counts}>"


def in_words(quantity: str, change: float, error: float) -> str:
    """A shift or a move with its unit."""
    if not np.isfinite(change):
        return "unknown"
    if quantity in _RELATIVE:
        change, error = 100 * np.expm1(change), 100 * np.exp(change) * error
    unit = (dict.fromkeys(_RELATIVE, " %") | {"pedestal": " gains"}).get(quantity, "")
    return f"{'+' if change > 0 else ''}{display.with_error(change, error)}{unit}"


def _usual_gains(values: dict[str, np.ndarray]) -> np.ndarray:
    return np.asarray(np.nansum(values["gain"], axis=0) / np.isfinite(values["gain"]).sum(axis=0))


def _scaled(quantity: str, values: dict[str, np.ndarray], errors: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    own, spread = values[quantity], errors[quantity]
    if quantity in _RELATIVE:
        return np.log(own), spread / own
    gain = _usual_gains(values) if quantity == "pedestal" else 1
    return own / gain, spread / gain


def _trends(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each channel, the rise of a straight line from the first run to the last, and its error."""
    weights, x = np.nan_to_num(errors**-2.0 * np.isfinite(values), posinf=0), np.linspace(0, 1, len(values))[:, None]
    x = x - (weights * x).sum(axis=0) / weights.sum(axis=0)
    information = np.where((weights > 0).sum(axis=0) >= _LEAST_FOR_TREND, (weights * x**2).sum(axis=0), np.nan)
    return np.nansum(weights * x * values, axis=0) / information, information**-0.5


def _find_moves(found: Comparison, quantity: str) -> None:
    values, errors = _scaled(quantity, found.values, found.errors)
    runs, moved = len(values), set[int]()
    least = max(-ndtri(_FALSE_ALARMS / 2 / (values.size - len(found.channels))), LEAST_PULL)
    least = least if quantity == "gain" else max(least, _LEAST_OTHER_PULL)

    def judge(changes: np.ndarray, spreads: np.ndarray, since: Iterable[int], until: int, is_trend: bool) -> Shift:
        shift, changes, spreads = against_the_rest(changes, spreads, MATTERS[quantity])
        is_large = (np.abs(changes) > np.maximum(least * spreads, MATTERS[quantity])) & (spreads > 0)
        for index, start in enumerate(since):
            if is_large[index] and not (until - start > 1 and index in moved):
                numbers = float(changes[index]), float(spreads[index])
                found.moves.append(Move(found.channels[index], quantity, int(start), until, *numbers, is_trend))
                moved.add(index)
        return shift

    # A channel that has no value in a run is compared with its last one, as if it had followed the others since.
    last, last_errors, last_run = values[0], errors[0], np.zeros(len(found.channels), int)
    for run in range(1, runs):
        shift = judge(values[run] - last, np.hypot(errors[run], last_errors), last_run, run, False)
        found.shifts[quantity].append(shift)
        is_new, carried = np.isfinite(values[run]), last + np.nan_to_num(shift.value)
        last, last_errors = np.where(is_new, values[run], carried), np.where(is_new, errors[run], last_errors)
        last_run = np.where(is_new, run, last_run)
    if runs > 2:
        is_trend, first = runs >= _LEAST_FOR_TREND, [0] * len(found.channels)
        whole = found.relative(quantity) if len(found.channels) >= LEAST_IN_A_GROUP else (values, errors)
        ends = values[-1] - values[0], np.hypot(errors[-1], errors[0])
        changes, spreads = _trends(*whole) if is_trend else ends
        judge(changes, spreads, first, runs - 1, is_trend)


def _matched(runs: Sequence[Sequence[Brief]], names: Sequence[str]) -> tuple[list[str], list[list[Brief | None]]]:
    """The channels of all runs together, and each run's results in that order."""
    known, labels = list(runs[0]), display.labels(runs[0])
    places = [dict(enumerate(known))]
    for briefs, name in zip(runs[1:], names[1:], strict=True):
        # The files of the first run give the words by which channels are told apart; later ones only add names.
        files, own = {brief.file for brief in briefs}, dict[int, Brief]()
        first, later = Matcher(runs[0], files), {label: place for place, label in enumerate(labels)}
        for brief, label in zip(briefs, display.labels(briefs), strict=True):
            place = first(brief.file, brief.channel)
            place = later.get(label) if place is None and later.get(label, 0) >= len(runs[0]) else place
            if place in own:
                raise DataError(f"{name} has the channel {label} several times. Give one calibration for each run.")
            if place is None:
                place = len(labels)
                labels.append(label)
            own[place] = brief
        if not any(place in earlier for earlier in places for place in own):
            raise DataError(
                f"{name} has no channel in common with the calibrations before it: it has "
                f"{listing(display.labels(briefs), 4)}, and they have {listing(labels[: len(known)], 4)}."
            )
        places.append(own)
    return labels, [[own.get(place) for place in range(len(labels))] for own in places]


def _find_patterns(found: Comparison) -> Iterator[str]:
    """The channels of a board that moved as a whole count as moved, also where each alone is within its error."""
    channels, (gains, pedestals) = list(map(Channel.of, found.channels)), map(found.relative, ("gain", "pedestal"))
    usual = _usual_gains(found.values)
    values = np.array([gains[0], pedestals[0] * usual])
    errors = np.array([gains[1], pedestals[1] * usual])
    for run in range(1, len(found.runs)):
        when = f"In run {run + 1}, " if len(found.runs) > 2 else "From one run to the other, "
        own = [move for move in found.moves if move.until == run and not move.is_trend]
        changes, spreads = (
            np.diff(gains[0][run - 1 : run + 1], axis=0)[0],
            np.hypot(*errors[:, run - 1 : run + 1].swapaxes(0, 1)),
        )
        floors = np.array([np.ones(len(usual)) * MATTERS["gain"], usual * MATTERS["pedestal"]]) / _SURELY_SWAPPED
        is_moved = np.isin(found.channels, [move.channel for move in own if move.quantity in ("gain", "pedestal")])
        pairs = swapped(values[:, run - 1], values[:, run], np.hypot(spreads, floors), is_moved)
        for first, second in pairs:
            yield f"{when}{channels[first]} and {channels[second]} took each other's values. Are their cables swapped?"
        is_moved = np.isin(found.channels, [move.channel for move in own if move.quantity == "gain"])
        changes[np.ravel(pairs).astype(int)] = np.nan
        for words, members in moved_together(channels, changes, spreads[0], is_moved, MATTERS["gain"]):
            yield f"{when}{words}."
            for at in members[~is_moved[members]]:
                found.moves.append(
                    Move(found.channels[at], "gain", run - 1, run, changes.item(at), spreads.item(0, at))
                )


def compare(calibrations: Iterable[Calibration | str | Path]) -> Comparison:
    """Compare two or more calibrations of one detector, or their files, given in their order in time.

    Channels are matched by name. Doubted values and upper limits are not compared.
    """
    given = [calibrations] if isinstance(calibrations, Calibration | str | Path) else list(calibrations)
    if len(given) < 2:
        raise ParameterError("A comparison needs at least two calibrations. Give them in a list, the oldest first.")
    names = [f"run {at}" if isinstance(one, Calibration) else printable(str(one)) for at, one in enumerate(given, 1)]
    loaded = list(map(as_calibration, given))
    channels, table = _matched([one.briefs for one in loaded], names)
    found = Comparison(names, [one.created for one in loaded], channels, {}, {}, {}, [], [], [], [], [], [])
    found.notes += differences(loaded, table)
    if len(channels) < LEAST_IN_A_GROUP:
        found.notes.append("With so few channels, each one's whole change counts as a move.")
    with np.errstate(all="ignore"):
        for quantity in MATTERS:
            numbers = np.full((2, len(table), len(channels)), np.nan)
            for run, briefs in enumerate(table):
                numbers[:, run, list(map(bool, briefs))] = measured(list(filter(None, briefs)), quantity)
            (found.values[quantity], found.errors[quantity]), found.shifts[quantity] = numbers, []
            _find_moves(found, quantity)
        found.notes += _find_patterns(found)
    for run in range(1, len(table)):
        for channel, before, now in zip(channels, table[run - 1], table[run], strict=True):
            if before and now and before.valid != now.valid:
                flags = () if now.valid else tuple(display.telling_flags(now))
                (found.recovered if now.valid else found.died).append(Event(channel, run, flags))
            elif bool(before) != bool(now):
                (found.added if now else found.missing).append(Event(channel, run))
    return found
