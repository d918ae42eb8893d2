"""The explanations of a spectrum that were tried, as a result keeps and prints them."""

from collections.abc import Sequence
from typing import NamedTuple


class Trial(NamedTuple):
    """One explanation, with the values from its quick fit on coarse bins. None stands for a value that it lacks.

    Attributes:
        law: The light or the trigger, the cross-talk, and what shapes the lower end.
        lost_by: Its distance from the chosen one in -ln L, prices included. Hopeless fits stop early.
        stands: Whether the data leave it as a rival.
        light: ``mean_pe``, or ``landau_mpv``.
    """

    law: str
    lost_by: float
    stands: bool
    polarity: int
    pedestal: float
    gain: float
    light: float | None
    crosstalk: float | None


def as_text(table: Sequence[Trial]) -> str:
    if not table:
        return "No explanations were compared for this result."
    laws = [trial.law if trial.polarity > 0 else f"{trial.law} (negative)" for trial in table]
    width = max(map(len, laws))
    lines = [f"{'lost by':>9}  {'law':{width}} {'pedestal':>10} {'gain':>10} {'light':>7} {'crosstalk':>9}"]
    for trial, law in zip(table, laws, strict=True):
        mark = "*" if trial.stands else " "
        light, crosstalk = ("" if value is None else f"{value:.3f}" for value in (trial.light, trial.crosstalk))
        numbers = f"{trial.pedestal:10.5g} {trial.gain:10.5g} {light:>7} {crosstalk:>9}"
        lines.append(f"{mark}{trial.lost_by:8.1f}  {law:{width}} {numbers}".rstrip())
    return "\n".join([*lines, "* is not ruled out. A number is doubted if these rows disagree on it."])
