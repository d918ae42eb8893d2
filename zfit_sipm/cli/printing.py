"""Tables and JSON on standard output."""

import json
import shutil
import sys
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from ..calibration import BiasScan, Calibration, Comparison, Setting
from ..calibration.constants.briefs import STAIRCASE_COLUMNS, Brief, are_staircases, dark_quantity
from ..calibration.summaries import health, of_comparisons, of_scans
from ..calibration.summaries.tables import Table
from ..errors import printable
from ..io.inspection import Inspection
from ..results import display
from ..results.flags import FLAGS
from ..results.records import strict, summary

_COLUMNS = ("gain", "mean_pe", "crosstalk", "afterpulse")
_MOST_PATHS = 6
_JSON_FORMAT = 1  # the document only ever gains keys
_MOST_ROWS = 200
_MOST_NOTES = 12
_SHORTEST_LABEL, _COLUMNS_OF_A_LOG = 14, 80  # characters
_MOST_OF_A_SCAN = 24  # rows in each of its tables


def say(*lines: str, file: IO[str] | None = None) -> None:
    """Names come from files, so nothing in them may steer the terminal."""
    for line in lines:
        print(printable(line), file=file)


def _wrap(*paragraphs: str, indent: str = "") -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _COLUMNS_OF_A_LOG
    for text in paragraphs:
        print(textwrap.fill(printable(text), width, subsequent_indent=indent, break_on_hyphens=False))


def print_written(paths: Sequence[Path]) -> None:
    if paths:
        more = f" and {len(paths) - _MOST_PATHS} more" if len(paths) > _MOST_PATHS else ""
        say(f"Wrote {' '.join(map(str, paths[:_MOST_PATHS]))}{more}", file=sys.stderr)


def print_json(document: dict[str, Any]) -> None:
    """A value that is an iterator is written item by item."""
    print(f'{{"format": {_JSON_FORMAT}', end="")
    for key, value in document.items():
        opening, items, closing = ("[", value, "]") if isinstance(value, Iterator) else ("", [value], "")
        print(f", {json.dumps(key)}: ", end=opening)
        for index, item in enumerate(items):
            print(", " if index else "", json.dumps(strict(item), allow_nan=False), sep="", end="")
        print(end=closing)
    print("}")


def _print_table(
    titles: Sequence[str], rows: Iterable[Sequence[str]], optional: Sequence[str] = (), room: int = 10_000
) -> None:
    """On a narrow terminal the ``optional`` columns go, last first, and then long names lose their start.

    A number is never cut short.
    """
    cells, shown = [list(map(printable, row)) for row in rows], list(titles)
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else room
    widths = {title: max(map(len, column)) + 2 for title, *column in zip(titles, titles, *cells, strict=True)}
    for title in reversed(optional):
        if sum(widths[name] for name in shown) - 2 > room:
            shown.remove(title)
    longest = max(room - sum(widths[name] for name in shown[1:]), _SHORTEST_LABEL) if optional else 10_000
    short = [row[0] if len(row[0]) <= longest else "…" + row[0][1 - longest :] for row in cells]
    for label, row in zip(short, cells, strict=True) if len(set(short)) == len(short) else ():
        row[0] = label
    widths[titles[0]] = max(len(row[0]) for row in (titles, *cells)) + 2
    rule = ["─" * (widths[title] - 2) for title in titles]
    for line in (titles, rule, *cells):
        kept = (cell.ljust(widths[title]) for title, cell in zip(titles, line, strict=True) if title in shown)
        print("".join(kept).rstrip())
    if hidden := [title for title in titles if title not in shown]:
        _wrap(f"A wider terminal would also show {', '.join(hidden)}.")


def _print_tables(found: Iterable[Table], most: int = _MOST_ROWS, room: int = 10_000) -> None:
    for table in (table for table in found if table.rows):
        print(f"\n{table.title}")
        _print_table(table.titles, table.rows[:most], table.optional, room)
        if len(table.rows) > most:
            print(f"… and {len(table.rows) - most:,} more; --report and --json have all.")
        _wrap(*filter(None, [table.remark]))


def print_inspection(found: Inspection) -> None:
    _print_table(("name", "type", "holds"), found.objects[:_MOST_ROWS])
    if len(found.objects) > _MOST_ROWS:
        print(f"… and {len(found.objects) - _MOST_ROWS:,} more; --json lists all.")
    for note in dict.fromkeys(found.notes):
        say(note)
    if found.commands:
        say("", "Fit it with:", *(f"  {command}" for command in found.commands[:_MOST_NOTES]))


def _flags_in_words(briefs: Sequence[Brief]) -> Iterator[str]:
    counted = Counter(flag for brief in briefs for flag in display.telling_flags(brief))
    stopped = dict.fromkeys(name for brief in briefs if brief.valid for name in brief.at_bound)
    details = {"at_bound": f": {', '.join(stopped)}"}
    for name in filter(counted.get, FLAGS):
        yield f"{name} ({counted[name]:,}{details.get(name, '')}): {FLAGS[name].meaning}"


def _notes_in_words(briefs: Sequence[Brief], labels: list[str]) -> Iterator[str]:
    notes = defaultdict(list)
    for brief, label in zip(briefs, labels, strict=True):
        for note in display.messages(brief):
            notes[note].append(label)
    for note, channels in list(notes.items())[:_MOST_NOTES]:
        yield f"{channels[0] if len(channels) == 1 else f'{len(channels):,} channels'}: {note}"
    if len(notes) > _MOST_NOTES:
        yield f"… and {len(notes) - _MOST_NOTES:,} more notes, in --output, --report and --json."


def _print_channels(calibration: Calibration, scan: BiasScan | None) -> None:
    briefs = calibration.briefs
    labels, dark = display.labels(briefs), dark_quantity(briefs)
    columns = [*_COLUMNS, "gain_electrons", dark] if calibration.options.get("unit_charge") else [*_COLUMNS, dark]
    columns = list(STAIRCASE_COLUMNS) if are_staircases(briefs) else columns
    shown = [index for indices in scan.members.values() for index in indices] if scan else list(range(len(briefs)))
    if len(shown) > _MOST_ROWS:
        urgency = [(one.valid, "outlier" not in one.flags, -len(one.flags)) for one in briefs]
        shown = sorted(shown, key=urgency.__getitem__)[: _MOST_ROWS // 5]

    def row(index: int) -> list[str]:
        result = calibration[index]
        numbers = [display.cell(result, column) for column in columns] + [f"{result.reduced_chi2:.2f}", result.model]
        if not result.valid:
            numbers = ["not valid"] + [""] * (len(numbers) - 1)
        # The gate is the same for all channels, so its flag is said once, below.
        flags = [flag for flag in display.telling_flags(result) if flag != "assumed_gate"]
        return [labels[index], *([f"{scan.voltages[index]:g}"] if scan else []), *numbers, " ".join(flags)]

    rows = list(map(row, shown))
    titles = ("channel", *(["bias [V]"] if scan else []), *columns, "χ²/ndf", "model", "flags")
    _print_table(
        titles,
        rows,
        ("flags", columns[1], "χ²/ndf", *columns[3:], "model")[0 if scan else 1 :],
        _COLUMNS_OF_A_LOG if scan else 10_000,
    )
    show = _wrap if scan else say
    print(f"\nValid: {sum(brief.valid for brief in briefs):,} of {len(briefs):,}.")
    if len(shown) < len(briefs):
        print(f"The {len(shown)} most flagged are shown. --output, --report and --json have all.")
    show(*_flags_in_words(briefs))
    for mark, remark in (("< ", display.LIMITS_REMARK), ("? ", display.DOUBTS_REMARK)):
        if any(cell.startswith(mark) for cells in rows for cell in cells[1:]):
            print(remark)
    show(*_notes_in_words(briefs, labels))


def _print_scan(scan: BiasScan, settings: list[Setting] | None) -> None:
    """Of a detector, only the summary and the exceptions."""
    tables = [of_scans.runs_table(scan)]
    if is_small := len(scan.sensors) <= of_scans.MOST_IN_FULL:
        _print_channels(scan.calibration, scan)
        tables += [of_scans.breakdown_table(scan), of_scans.laws_table(scan)]
        tables += [of_scans.temperature_table(scan)] if len(scan.sensors) > 1 else []
    tables += [of_scans.settings_table(settings)] if settings else []
    _print_tables(tables, _MOST_ROWS if is_small else _MOST_OF_A_SCAN, _COLUMNS_OF_A_LOG)
    print()
    _wrap(" ".join(of_scans.summary(scan, settings)))
    exceptions = [f"{name}: {why}" for name, why in of_scans.exceptions(scan).items() if len(scan.sensors) > 1]
    problems = [] if is_small else [one for one in health.problems(scan.briefs) if one.state]
    for lines in (exceptions, scan.notes, [f"{one.flag} ({one.members:,} spectra): {one.why}" for one in problems]):
        _wrap(*lines[:_MOST_NOTES], indent="  ")
        if len(lines) > _MOST_NOTES:
            print(f"… and {len(lines) - _MOST_NOTES:,} more, in --report.")


def _scan_as_json(scan: BiasScan, settings: list[Setting] | None) -> dict[str, Any]:
    shown = ("formula", "chi2", "ndf")
    laws = (
        {"channel": channel, "quantity": name} | {key: getattr(law, key) for key in shown}
        for channel in scan.members
        for name, law in scan.laws(channel).items()
    )
    return {
        "breakdown": map(vars, scan.breakdown.values()),
        "laws": laws,
        "temperature_slopes": [slope._asdict() for slope in scan.temperature_slopes()],
        "settings": map(vars, settings or ()),
        "notes": scan.notes,
    }


def print_results(
    calibration: Calibration, scan: BiasScan | None, settings: list[Setting] | None, as_json: bool
) -> None:
    if as_json:
        records = (summary(one) | ({"bias": one.conditions["bias"]} if scan else {}) for one in calibration)
        print_json(
            {"results": records, "refused": calibration.refused} | (_scan_as_json(scan, settings) if scan else {})
        )
        return
    if scan and len(calibration) > 1:
        _print_scan(scan, settings)
        return
    if len(calibration) == 1:
        print(calibration[0])
    else:
        _print_channels(calibration, None)
    for sentence in of_scans.summary(scan, None) if scan else health.acceptance(calibration):
        say(sentence)


def print_health(calibration: Calibration) -> None:
    say(*health.provenance(calibration), "", " ".join(health.summary(calibration)))
    for problem in health.problems(calibration.briefs):
        say(f"{problem.flag} ({problem.members:,}: {problem.which}): {problem.why}")
    for message in calibration.refused:
        say(f"Not read: {message}")


def print_comparison(comparison: Comparison, as_json: bool) -> None:
    if as_json:
        lists = ("moves", "died", "recovered", "missing", "added")
        document = {name: getattr(comparison, name) for name in ("runs", "dates", "changed", "notes")}
        document["shifts"] = {name: [one._asdict() for one in own] for name, own in comparison.shifts.items()}
        print_json(document | {name: [one._asdict() for one in getattr(comparison, name)] for name in lists})
        return
    say(" ".join(of_comparisons.summary(comparison)), *comparison.notes)
    _print_tables(of_comparisons.tables(comparison))
