"""A comparison in sentences and tables."""

from ...errors import listing
from ..comparisons.comparison import MATTERS, Comparison, in_words
from .health import date_in_words
from .tables import Table


def summary(comparison: Comparison) -> list[str]:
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


def tables(comparison: Comparison) -> list[Table]:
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
        "Changes", ["channel", "run", "what"], rows, "Moves are against the common shift." if comparison.moves else ""
    )
    shifts = {name: own for name, own in comparison.shifts.items() if any(shift.channels for shift in own)}
    runs = [
        [
            f"{at + 1}",
            name,
            date_in_words(date)[:16],
            *(in_words(key, *own[at - 1][:2]) if at else "" for key, own in shifts.items()),
        ]
        for at, (name, date) in enumerate(zip(comparison.runs, comparison.dates, strict=True))
    ]
    remark = "Each common shift is against the run before. Dates are those of the fits, in UTC."
    of_runs = Table("Runs and common shifts", ["run", "name", "date", *shifts], runs, remark)
    return [changes, of_runs] if rows else [of_runs]
