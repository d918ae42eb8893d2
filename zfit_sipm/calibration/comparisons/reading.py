"""Whether calibrations were read and fitted alike, however their options were spelt."""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..constants.briefs import Brief
from ..stored.collection import Calibration


def _formula(text: str) -> str:
    text = re.sub(r"!(?!=)", " not ", text.replace("&&", " and ").replace("||", " or ").replace("$", "_"))
    try:
        return ast.dump(ast.parse(text.strip(), mode="eval"))
    except (SyntaxError, ValueError):
        return "".join(text.split())


def _meant(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that change the numbers. What was read shows in the channels' names, which have been matched."""
    base, *effects = str(options.get("model") or "auto").lower().split("+")
    return {name: options.get(name) or None for name in ("gate", "range", "fixed", "constraints")} | {
        "model": (base, sorted(effects)),
        "cut": _formula(options.get("cut") or ""),
        "signal": options.get("signal") == "height",
        "pedestal_run": bool(options.get("pedestal_run")),
    }


def differences(calibrations: Sequence[Calibration], table: Sequence[Sequence[Brief | None]]) -> Iterator[str]:
    """``table`` has a row for each run, and a column for each channel."""
    lengths = ({brief.summed_samples for brief in own if brief and brief.valid} for own in zip(*table, strict=True))
    if any(len(own) > 1 for own in lengths):
        yield "The traces were summed over windows of different lengths, which changes the gain. Give one --window."
    first, *others = (_meant(one.options) for one in calibrations)
    for option in first:
        if any(other[option] != first[option] for other in others):
            yield f"The calibrations were made with different values of the option '{option}'."
