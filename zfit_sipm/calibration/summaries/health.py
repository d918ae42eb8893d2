"""Is the detector well, which channels need a look, and why: in words, for the terminal and the report."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...errors import listing, printable
from ...results import display
from ...results.flags import FLAGS
from ..constants.briefs import Brief, table_of, verdict_of
from ..stored.collection import Calibration
from .layout import boards_of

#: These describe how the data were taken, or a number of little weight. Nobody need act on them.
_ROUTINE = {"assumed_gate", "at_bound", "self_triggered", "single_pulses", "threshold", "numbered_by_reference"}
_ROUTINE |= {"pulse_heights", "numbered_by_scan"}
_MOST_RANGES = 6
_WHOLE_BOARD = 0.9  # of its channels
_MOST_QUOTED = 3  # channels whose own notes are given


class Problem(NamedTuple):
    flag: str
    state: int
    members: int
    which: str
    why: str


def _state(flag: str) -> int:
    return 2 if FLAGS[flag].spoils_gain else int(flag not in _ROUTINE)


def state_of(result: Any) -> int:
    """0 if it is well, 1 if it wants a look, and 2 if it has no valid gain."""
    return max(map(_state, result.flags), default=0)


def in_short(labels: Sequence[str], chosen: Collection[int]) -> str:
    """Some channels by their boards and ranges of numbers."""
    if len(chosen) == len(labels) > 1:
        return "all"
    boards, parts = boards_of(labels), []
    if len(chosen) <= _MOST_QUOTED or "" in boards:
        return listing([labels[position] for position in sorted(chosen)], _MOST_RANGES)
    for board, own in boards.items():
        numbers = sorted(number for number, position in own.items() if position in chosen)
        runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
        ranges = [f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
        if numbers:
            parts.append(f"{board}: {'all' if len(numbers) == len(own) else ', '.join(_shortened(ranges))}")
    return "; ".join(_shortened(parts))


def _shortened(parts: list[str]) -> list[str]:
    return [*parts[:_MOST_RANGES], "…"] if len(parts) > _MOST_RANGES else parts


def problems(briefs: Sequence[Brief]) -> list[Problem]:
    """One for each flag, the worst first."""
    labels, members = display.labels(briefs), defaultdict(set)
    for position, brief in enumerate(briefs):
        for flag in display.telling_flags(brief):
            members[flag].add(position)
    found = []
    for flag, chosen in members.items():
        why = FLAGS[flag].meaning
        for position in sorted(chosen)[:_MOST_QUOTED] if flag in ("outlier", "failed") else ():
            brief = briefs[position]
            why += f" {labels[position]}: {printable(brief.message or ''.join(brief.notes[-1:]))}"
        found.append(Problem(flag, _state(flag), len(chosen), in_short(labels, chosen), why))
    return sorted(found, key=lambda problem: (-problem.state, -problem.members, problem.flag))


def acceptance(calibration: Calibration) -> list[str]:
    """A sentence, if the channels were held to a specification."""
    if not calibration.has_requirement:
        return []
    counted = Counter(map(verdict_of, calibration.briefs))
    verdicts = ", ".join(f"{counted[verdict]:,} {verdict}" for verdict in ("passed", "failed", "undecided"))
    return [printable(f"Against {calibration.options['require']}: {verdicts}.")]


def summary(calibration: Calibration) -> list[str]:
    """The verdict first."""
    briefs = calibration.briefs
    states = np.array(list(map(state_of, briefs)))
    failed, flagged = int((states == 2).sum()), int((states == 1).sum())
    sentences = [f"{len(briefs) - failed:,} of {len(briefs):,} channels have a valid gain."]
    boards = boards_of(display.labels(briefs))
    shares = {board: ((states[list(own.values())] == 2).sum(), len(own)) for board, own in boards.items()}
    lost = [f"{board} ({count} of {size})" for board, (count, size) in shares.items() if count >= _WHOLE_BOARD * size]
    if lost and len(boards) > 1:
        sentences.append(f"A whole board has failed: {listing(lost, _MOST_RANGES)}.")
    if flagged:
        sentences.append(f"Of the valid ones, {flagged:,} {'needs' if flagged == 1 else 'need'} a look.")
    sentences += acceptance(calibration)
    if len(briefs) > 1 and not states.any():
        sentences.append("The detector is well.")
    if len(briefs) - failed > 2:
        low, median, high = np.nanquantile(table_of(briefs, "gain")[0], [0.16, 0.5, 0.84])
        sentences.append(f"The median gain is {median:.4g}, and 68 % lie from {low:.4g} to {high:.4g}.")
    return sentences


def date_in_words(created: str) -> str:
    return printable(created.replace("T", " ").replace("+00:00", " UTC"))


def provenance(calibration: Calibration) -> list[str]:
    """When, from what and how it was made."""
    briefs, options = calibration.briefs, calibration.options
    events = [brief.events for brief in briefs if brief.events] or [0]
    counts = " to ".join(dict.fromkeys(f"{count:,.0f}" for count in (min(events), max(events))))
    gate = options.get("gate")
    of_spectra = [f"{counts} events a spectrum", f"model {options.get('model', 'auto')}", "no gate given"]
    if isinstance(gate, dict):
        of_spectra[-1] = f"gate {gate.get('length')}, pre-gate {gate.get('pre')} and decay time {gate.get('tau')} ns"
    parts = [
        f"fitted {date_in_words(calibration.created)}" if calibration.created else "",
        listing(dict.fromkeys(brief.file for brief in briefs), 3) if any(brief.file for brief in briefs) else "",
        *(["staircases"] if options.get("kind") == "staircase" else of_spectra),
        f"reference {options['reference']}" if options.get("reference") else "",
        f"zfit-sipm {calibration.version}",
    ]
    return [printable(part) for part in parts if part]
