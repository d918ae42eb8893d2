"""Tables and JSON on standard output."""

import json
import sys
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..calibration import BiasScan, Breakdown, Calibration
from ..io.inspection import Inspection
from ..results import display
from ..results.flags import FLAGS
from ..results.records import strict, summary

_COLUMNS = ("gain", "mean_pe", "crosstalk", "afterpulse", "mean_dark")
_JSON_FORMAT = 1  # the document only ever gains keys
_MOST_ROWS = 200
_MOST_NOTES = 12


def print_json(document: dict[str, Any]) -> None:
    json.dump(strict({"format": _JSON_FORMAT, **document}), sys.stdout, allow_nan=False)
    print()


def _print_table(titles: Sequence[str], rows: Iterable[Sequence[str]], optional: Sequence[str] = ()) -> None:
    """On a narrow terminal the ``optional`` columns go, last first. A number is never cut short."""
    rows, shown = list(rows), list(titles)
    room = Console().width if sys.stdout.isatty() else 10_000
    widths = {title: max(map(len, column)) + 3 for title, *column in zip(titles, titles, *rows, strict=True)}
    for title in reversed(optional):
        if sum(widths[name] for name in shown) > room:
            shown.remove(title)
    table = Table(*shown, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(cell) for title, cell in zip(titles, row, strict=True) if title in shown))
    console = Console(width=10_000)
    with console.capture() as captured:
        console.print(table)
    # Padding would wrap every row of a table whose last column is wide.
    print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n")
    if hidden := [title for title in titles if title not in shown]:
        print(f"A wider terminal would also show {', '.join(hidden)}.")


def print_inspection(found: Inspection) -> None:
    _print_table(("name", "type", "holds"), found.objects[:_MOST_ROWS])
    if len(found.objects) > _MOST_ROWS:
        print(f"… and {len(found.objects) - _MOST_ROWS:,} more; --json lists all.")
    for note in dict.fromkeys(found.notes):
        print(note)
    if found.commands:
        print("\nFit it with:", *found.commands[:_MOST_NOTES], sep="\n  ")


def _print_flags(calibration: Calibration) -> None:
    counted = Counter(flag for result in calibration for flag in display.telling_flags(result))
    stopped = dict.fromkeys(name for result in calibration if result.valid for name in result.at_bound)
    details = {"at_bound": f": {', '.join(stopped)}"}
    for name in filter(counted.get, FLAGS):
        print(f"{name} ({counted[name]:,}{details.get(name, '')}): {FLAGS[name].meaning}")
    if any(result.valid and result.limits.keys() & set(_COLUMNS) for result in calibration):
        print(display.LIMITS_REMARK)
    if any(result.valid and result.doubts.keys() & set(_COLUMNS) for result in calibration):
        print(display.DOUBTS_REMARK)


def _print_notes(calibration: Calibration, labels: list[str]) -> None:
    notes = defaultdict(list)
    for result, label in zip(calibration, labels, strict=True):
        for note in display.messages(result):
            notes[note].append(label)
    for note, channels in list(notes.items())[:_MOST_NOTES]:
        print(f"{channels[0] if len(channels) == 1 else f'{len(channels):,} channels'}: {note}")
    if len(notes) > _MOST_NOTES:
        print(f"… and {len(notes) - _MOST_NOTES:,} more notes, in --output, --report and --json.")


def _print_channels(calibration: Calibration, scan: BiasScan | None) -> None:
    results, labels = calibration.results, display.labels(calibration.results)
    shown = [index for indices in scan.members.values() for index in indices] if scan else list(range(len(results)))
    if len(shown) > _MOST_ROWS:
        urgency = [(one.valid, "outlier" not in one.flags, -len(one.flags)) for one in results]
        shown = sorted(shown, key=urgency.__getitem__)[: _MOST_ROWS // 5]

    def row(index: int) -> list[str]:
        result = results[index]
        numbers = [display.cell(result, column) for column in _COLUMNS] + [f"{result.reduced_chi2:.2f}", result.model]
        if not result.valid:
            numbers = ["not valid"] + [""] * (len(numbers) - 1)
        # The gate is the same for all channels, so its flag is said once, below.
        flags = [flag for flag in display.telling_flags(result) if flag != "assumed_gate"]
        return [labels[index], *([f"{scan.voltages[index]:g}"] if scan else []), *numbers, " ".join(flags)]

    titles = ("channel", *(["bias [V]"] if scan else []), *_COLUMNS, "χ²/ndf", "model", "flags")
    _print_table(titles, map(row, shown), optional=(*_COLUMNS[1:], "model"))
    print(f"\nValid: {sum(result.valid for result in results):,} of {len(results):,}.")
    if len(shown) < len(results):
        print(f"The {len(shown)} most flagged are shown. --output, --report and --json have all.")
    _print_flags(calibration)
    _print_notes(calibration, labels)


def _print_breakdown(lines: Collection[Breakdown]) -> None:
    def row(line: Breakdown) -> list[str]:
        if line.message:
            return [line.channel, "", "", str(line.points), line.message]
        numbers = display.with_error(line.value, line.error), display.with_error(line.slope, line.slope_error)
        return [line.channel, *numbers, str(line.points), f"{line.chi2:.1f}/{line.ndf}"]

    print()
    _print_table(("channel", "breakdown [V]", "gain per volt", "points", "line's χ²/ndf"), map(row, lines))
    if any(line.chi2 > line.ndf > 0 for line in lines):
        print("Where the line's χ²/ndf exceeds 1, the errors have been widened for the gains' scatter and bend.")


def print_results(calibration: Calibration, scan: BiasScan | None, as_json: bool) -> None:
    if as_json:
        document: dict[str, Any] = {"results": list(map(summary, calibration)), "refused": calibration.refused}
        if scan:
            for record, volts in zip(document["results"], scan.voltages, strict=True):
                record["bias"] = volts
            document["breakdown"] = [vars(line) for line in scan.breakdown.values()]
        print_json(document)
        return
    if len(calibration) == 1:
        print(calibration[0])
    else:
        _print_channels(calibration, scan)
    if scan:
        _print_breakdown(scan.breakdown.values())
