"""Tables and JSON on standard output."""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..calibration import BiasScan, Calibration
from ..calibration.records import FORMAT, strict, summary
from ..fitting import display
from ..fitting.flags import FLAGS
from ..io.inspection import Inspection

_COLUMNS = ("gain", "mean_pe", "crosstalk", "afterpulse", "mean_dark")
_MOST_ROWS = 200
_MOST_NOTES = 12


def print_json(document: dict[str, Any]) -> None:
    json.dump(strict({"format": FORMAT, **document}), sys.stdout, allow_nan=False)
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
    Console(width=10_000).print(table)


def print_inspection(found: Inspection) -> None:
    _print_table(("name", "type", "holds"), found.objects[:_MOST_ROWS])
    if len(found.objects) > _MOST_ROWS:
        print(f"… and {len(found.objects) - _MOST_ROWS:,} more; --json lists all.")
    for note in dict.fromkeys(found.notes):
        print(note)
    if found.commands:
        print("\nFit it with:", *found.commands[:_MOST_NOTES], sep="\n  ")


def _print_channels(calibration: Calibration) -> None:
    results = calibration.results
    if len(results) > _MOST_ROWS:
        results = sorted(results, key=lambda one: (one.valid, "outlier" not in one.flags, -len(one.flags)))[
            : _MOST_ROWS // 5
        ]
    several = len({result.file for result in calibration}) > 1
    # A flag that every channel has is said once, below.
    everywhere = set.intersection(*(set(result.flags) for result in calibration))

    def row(result: Any) -> list[str]:
        name = result.channel
        if several and name != Path(result.file).stem:
            name = f"{Path(result.file).name}: {name}"
        numbers = [display.cell(result, column) for column in _COLUMNS] + [f"{result.reduced_chi2:.2f}", result.model]
        flags = [flag for flag in result.flags if FLAGS[flag].spoils_gain or (result.valid and flag not in everywhere)]
        return [name, *(numbers if result.valid else ["not valid"] + [""] * (len(numbers) - 1)), " ".join(flags)]

    _print_table(("channel", *_COLUMNS, "χ²/ndf", "model", "flags"), map(row, results), (*_COLUMNS[1:], "model"))
    print(f"\n{sum(result.valid for result in calibration):,} of {len(calibration):,} channels are valid.")
    if len(results) < len(calibration):
        print(f"The {len(results)} most flagged are shown. --output, --report and --json have all.")
    counted = Counter(flag for one in calibration for flag in one.flags if one.valid or FLAGS[flag].spoils_gain)
    for name in filter(counted.get, FLAGS):
        print(f"{name} ({counted[name]:,}): {FLAGS[name].meaning}")
    notes: dict[str, list[str]] = {}
    for result in calibration:
        for note in display.messages(result):
            notes.setdefault(note, []).append(result.channel)
    for note, channels in list(notes.items())[:_MOST_NOTES]:
        print(f"{channels[0] if len(channels) == 1 else f'{len(channels):,} channels'}: {note}")
    if len(notes) > _MOST_NOTES:
        print(f"… and {len(notes) - _MOST_NOTES:,} more notes, in --output, --report and --json.")


def print_results(calibration: Calibration, scan: BiasScan | None, as_json: bool) -> None:
    if as_json:
        document: dict[str, Any] = {
            "results": [summary(result) for result in calibration],
            "refused": calibration.refused,
        }
        if scan:
            for record, volts in zip(document["results"], scan.voltages, strict=True):
                record["bias"] = volts
            document["breakdown"] = [vars(line) for line in scan.breakdown.values()]
        print_json(document)
        return
    if len(calibration) == 1:
        print(calibration[0])
    else:
        _print_channels(calibration)
    if scan:
        print()
        rows = [
            [line.channel, "", "", str(line.points), line.message]
            if line.message
            else [
                line.channel,
                display.with_error(line.value, line.error),
                display.with_error(line.slope, line.slope_error),
                str(line.points),
                f"{line.chi2:.1f}/{line.ndf}",
            ]
            for line in scan.breakdown.values()
        ]
        _print_table(("channel", "breakdown [V]", "gain per volt", "points", "line's χ²/ndf"), rows)
