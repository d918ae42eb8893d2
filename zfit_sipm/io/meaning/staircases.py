"""Tables of rates against a discriminator's threshold."""

import re
from collections.abc import Iterator
from typing import Any

import hist
import numpy as np

from ...channel import Channel
from ...errors import ReadError
from ..columns.base import Chunk, Columns
from ..faults import Question
from ..histogram import make_staircase
from ..limits import check_limit
from . import titles

MOST_POINTS = 100_000
_RECOGNISED = range(6, 2001)  # rows
_THRESHOLD = re.compile(r"thr|vth|discr|(?<![a-z])dac", re.I)
_RATE = re.compile(r"rate|hz|cps|dcr", re.I)
_ERROR = re.compile(r"^(delta|d_|Δ|±)", re.I)
_DURATION = re.compile(r"(live|count(ing)?|meas\w*|dwell|gate|acq\w*)?[ _]?(time|duration|seconds)\W*(s|ms)?\W*", re.I)
_PREFIXES = {"khz": 1e3, "mhz": 1e6}
_FALL, _RISES = 100.0, 0.1  # from the highest rate to the lowest; and the share of the points that may clearly rise


def is_a_staircase() -> Question:
    return Question(
        "it looks like a staircase: rates against a threshold. Give --kind staircase, or else --kind counts or "
        "--kind events.",
        {"kind": "staircase"},
    )


def _threshold_among(table: Chunk, has_titles: bool) -> str | None:
    ordered = [name for name, x in table.items() if len(x) > 1 and ((np.diff(x) > 0).all() or (np.diff(x) < 0).all())]
    named = [name for name in table if has_titles and _THRESHOLD.search(name) and np.ptp(table[name])]
    return next(iter([name for name in named if name in ordered] or named or ordered), None)


def falls(rates: np.ndarray) -> bool:
    """Whether, on the longer side of its highest value, it falls by decades and hardly ever rises."""
    rates = rates[np.isfinite(rates)].astype(float)
    if not len(rates) or rates.min() < 0 or not rates.max() > _FALL * rates.min():
        return False
    top = int(np.argmax(rates))
    side = max(rates[top:], rates[top::-1], key=np.count_nonzero)
    side = side[side > 0]
    rises = side[1:] > 1.1 * np.minimum.accumulate(side)[:-1] + 4 * np.sqrt(side[1:] * side.min())
    return bool(len(side) >= 4 and side[0] > _FALL * side.min() and rises.mean() < _RISES)


def says_so(columns: Columns) -> bool:
    return columns.has_titles and all(any(map(title.search, columns.numeric)) for title in (_THRESHOLD, _RATE))


def looks_like_one(columns: Columns) -> bool:
    """A short table with an ordered column, beside which most of what varies falls."""
    if not _threshold_among(columns.head(columns.numeric[:3], _RECOGNISED.start), False):
        return False
    table = columns.head(columns.numeric, _RECOGNISED.stop)
    if not (threshold := _threshold_among(table, columns.has_titles)) or len(table[threshold]) not in _RECOGNISED:
        return False
    if columns.has_titles and titles.is_charge(threshold) and not _THRESHOLD.search(threshold):
        return False
    others = [own for own in table.values() if np.ptp(own) and not np.array_equal(own, table[threshold])]
    return bool(others) and 2 * sum(map(falls, others)) >= len(others)


def _is_error_of(rates: np.ndarray, values: np.ndarray) -> bool:
    """Whether it grows about as the root of the rate."""
    known = (rates > 0) & (values > 0)
    if known.sum() < 4 or not np.ptp(rates[known]) or np.median(values[known] / rates[known]) > 0.5:
        return False
    return bool(0.25 < np.polyfit(np.log(rates[known]), np.log(values[known]), 1)[0] < 0.7)


def _rates(table: Chunk, names: list[str], has_titles: bool) -> Iterator[tuple[str, str | None]]:
    """Each column of rates, with that of its errors: in their order if each has one, and else the one after it."""
    errors = [name for name in names if has_titles and (titles.is_error(name) or _ERROR.search(name))]
    rates = [name for name in names if name not in errors]
    errors = [name for name in errors if not _THRESHOLD.search(name)]
    if len(errors) == len(rates):
        yield from zip(rates, errors, strict=True)
        return
    left = [name for name in names if name in rates or name in errors]
    while left:
        name, after = left.pop(0), next(iter(left), None)
        if name in errors:
            continue
        is_paired = after and (after in errors if has_titles else _is_error_of(table[name], table[after]))
        yield name, left.pop(0) if is_paired else None


def staircases_in(table: Chunk, columns: Columns, chosen: list[str], where: dict[str, Any]) -> dict[str, hist.Hist]:
    """``table`` has the numbers of one board or channel, whose ``group`` and ``indices`` are in ``where``."""
    check_limit(len(next(iter(table.values()))), MOST_POINTS, "thresholds", "Choose some with --rows.")
    is_titled, title = columns.has_titles, columns.title or "rate"
    if not (threshold := _threshold_among({name: own for name, own in table.items() if name not in chosen}, is_titled)):
        raise ReadError("no column is a threshold in rising or falling order. Give it a title such as threshold.")
    names = [name for name in table if name != threshold]
    # Janus repeats the threshold after the channels, and then gives the rates of their ORs.
    names = (
        names[: next((at for at, name in enumerate(names) if np.array_equal(table[name], table[threshold])), None)]
        or names[1:]
    )
    duration = next((name for name in names if is_titled and _DURATION.fullmatch(name)), None)
    pairs = list(_rates(table, [name for name in names if name != duration], is_titled))
    called_so = [pair for pair in pairs if is_titled and _RATE.search(pair[0])]
    counted = [pair for pair in pairs if is_titled and titles.is_counts(pair[0])]
    if not (pairs := [(name, dict(pairs).get(name)) for name in chosen] or called_so or counted or pairs):
        raise ReadError("no column is left for the rates. Choose one with --branch.")
    used = {threshold, duration, *(name for pair in pairs for name in pair)}
    notes = [*columns.notes, f"The thresholds are {titles.quoted([threshold], is_titled)}."]
    if left := [name for name in table if name not in used]:
        notes.append(f"Not used: {titles.quoted(left, is_titled)}.")
    found: dict[str, hist.Hist] = {}
    for place, (name, of_errors) in enumerate(pairs):
        unit = next((factor for prefix, factor in _PREFIXES.items() if prefix in name.lower()), 1.0)
        rates, errors, own = unit * table[name], unit * table[of_errors] if of_errors else None, list(notes)
        if duration:
            seconds = table[duration] * (1e-3 if "ms" in duration else 1.0)
            seconds = np.where(seconds > 0, seconds, np.nan)
            if not _RATE.search(name):
                rates, errors = rates / seconds, None if errors is None else errors / seconds
            errors = np.sqrt(np.abs(rates) / seconds) if errors is None else errors
        elif is_titled and titles.is_counts(name) and not _RATE.search(name):
            own.append("There is no counting time, so the counts were taken for Hz.")
        channel = Channel(title, **where)
        if len(pairs) > 1:
            channel = (
                channel.but(signal=f"{title}[{name}]") if is_titled else channel.but(indices=(*channel.indices, place))
            )
        found[channel] = make_staircase(
            table[threshold], rates, errors, threshold if _THRESHOLD.search(threshold) else "", own
        )
    return found
