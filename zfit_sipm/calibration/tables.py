"""A scan and a comparison as tables of text, for the terminal and the report."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import listing
from ..results.display import with_error
from .breakdown import Breakdown
from .comparison import MATTERS, Comparison, in_words
from .health import date_in_words
from .scan import BiasScan
from .settings import Setting

_MOST_WITH_LAWS = 4  # channels
_TITLES = {"dark_count_rate": "dark rate [Hz]"}


class Table(NamedTuple):
    """On a narrow terminal the ``optional`` columns go, the last first."""

    title: str
    titles: list[str]
    rows: list[list[str]]
    remark: str = ""
    optional: Sequence[str] = ()


def _breakdown_table(lines: Sequence[Breakdown], has_farads: bool) -> Table:
    def row(line: Breakdown) -> list[str]:
        if line.message:
            return [line.channel, "", "", *[""] * has_farads, str(line.points), line.message]
        numbers = [with_error(line.value, line.error), with_error(line.slope, line.slope_error)]
        numbers += [with_error(1e15 * line.capacitance, 1e15 * line.capacitance_error)] if has_farads else []
        return [line.channel, *numbers, str(line.points), f"{line.chi2:.1f}/{line.ndf}"]

    titles = ["channel", "breakdown [V]", "gain per volt", *["cell [fF]"] * has_farads, "points", "line's χ²/ndf"]
    remark = "Where the line's χ²/ndf exceeds 1, the errors have been widened for the gains' scatter and bend."
    return Table(
        "Breakdown voltage", titles, list(map(row, lines)), remark * any(one.chi2 > one.ndf > 0 for one in lines)
    )


def _settings_table(settings: Sequence[Setting]) -> Table:
    names = [name for name in dict.fromkeys(name for one in settings for name in one.expected) if name != "efficiency"]

    def cell(setting: Setting, name: str) -> str:
        if name not in setting.expected:
            return ""
        return with_error(setting.expected[name], setting.expected_errors[name]) + " *" * (name in setting.beyond)

    def row(setting: Setting) -> list[str]:
        bias = setting.message or with_error(setting.bias, setting.error) + " *" * setting.extrapolated
        over = "" if setting.message else f"{setting.overvoltage:.2f}"
        return [setting.channel, bias, over, *(cell(setting, name) for name in names)]

    titles = ["channel", "bias [V]", "ΔV [V]", *(_TITLES.get(name, name) for name in names)]
    optional = [title for title in ("afterpulse", "gain", "ΔV [V]") if title in titles]
    remark = "* marks an extrapolation beyond the voltages at which that was measured."
    return Table(
        "Bias to set", titles, list(map(row, settings)), remark * any(one.beyond for one in settings), optional
    )


def of_scan(scan: BiasScan, settings: Sequence[Setting] | None) -> list[Table]:
    """The laws come last, and have no rows for a large detector."""
    found = [_breakdown_table(list(scan.breakdown.values()), scan.unit_charge is not None)]
    if slopes := scan.temperature_slopes():
        rows = [[one.channel, with_error(one.slope, one.error), str(len(one.temperatures))] for one in slopes]
        found.append(Table("Temperature", ["sensor", "breakdown's slope [mV/K]", "temperatures"], rows))
    rows = [
        [channel, name, law.formula, f"{law.chi2:.1f}/{law.ndf}"]
        for channel in (scan.members if len(scan.members) <= _MOST_WITH_LAWS else ())
        for name, law in scan.laws(channel).items()
    ]
    laws = Table("Laws", ["channel", "quantity", "law", "χ²/ndf"], rows, "ΔV is the bias above breakdown, in V.")
    return [*found, *([_settings_table(settings)] if settings else []), laws]


def comparison_summary(comparison: Comparison) -> list[str]:
    """The verdict first."""
    groups = {"died": comparison.died, "came back": comparison.recovered}
    groups |= {"went missing": comparison.missing, "appeared": comparison.added}
    counts = {"moved": len(comparison.changed)} | {
        verb: len({one.channel for one in own}) for verb, own in groups.items()
    }
    news = ", ".join(f"{count:,} {verb}" for verb, count in counts.items() if count) or "none has moved or died"
    last = comparison.shifts["gain"][-1]
    shift = f"In the last run, the common shift of the gain is {in_words('gain', last.value, last.error)}."
    return [f"Of {len(comparison.channels):,} channels, {news}.", shift]


def of_comparison(comparison: Comparison) -> list[Table]:
    """The runs come last."""
    rows = [[one.channel, f"{one.run + 1}", f"died: {listing(one.flags)}"] for one in comparison.died]
    for move in sorted(comparison.moves, key=lambda move: -abs(move.change) / MATTERS[move.quantity]):
        what = f"{move.quantity} {'drifts by' if move.is_trend else 'moved by'} {in_words(move.quantity, *move[4:6])}"
        rows.append([move.channel, f"{move.since + 1} to {move.until + 1}", what])
    for verb, events in (
        ("missing", comparison.missing),
        ("came back", comparison.recovered),
        ("new", comparison.added),
    ):
        rows += [[one.channel, f"{one.run + 1}", verb] for one in events]
    changes = Table(
        "Changes", ["channel", "run", "what"], rows, "Moves are against the common shift." * bool(comparison.moves)
    )
    shifts = {name: own for name, own in comparison.shifts.items() if any(shift.channels for shift in own)}
    runs = [
        [
            f"{at + 1}",
            name,
            date_in_words(date)[:16],
            *(in_words(key, *own[at - 1][:2]) * (at > 0) for key, own in shifts.items()),
        ]
        for at, (name, date) in enumerate(zip(comparison.runs, comparison.dates, strict=True))
    ]
    remark = "Each common shift is against the run before. Dates are those of the fits, in UTC."
    return [*[changes] * bool(rows), Table("Runs and common shifts", ["run", "name", "date", *shifts], runs, remark)]
