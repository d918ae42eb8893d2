"""A calibration as a flat table, in CSV or in a ROOT tree."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files import atomic_path, write_tree

if TYPE_CHECKING:
    from .collection import Calibration


def _table(calibration: "Calibration") -> dict[str, Any]:
    """Invalid fits and doubted values have no numbers here, so that none is used by mistake."""
    table: dict[str, Any] = {name: [getattr(one, name) for one in calibration] for name in ("file", "channel", "model")}
    table["flags"] = [" ".join(result.flags) for result in calibration]
    table["doubts"] = [
        " ".join(f"{name}:{flag}" for name, flag in one.doubts.items() if one.valid) for one in calibration
    ]
    table |= {
        name: np.array([getattr(one, name) for one in calibration]) for name in ("valid", "events", "chi2", "ndf")
    }
    for name in dict.fromkeys(
        name for part in ("values", "derived") for one in calibration for name in getattr(one, part)
    ):
        table[name], table[f"{name}_error"] = (
            calibration.column(name, errors, doubted=False) for errors in (False, True)
        )
    for name in dict.fromkeys(name for result in calibration for name in result.limits):
        table[f"{name}_limit"] = np.array(
            [one.limits.get(name, np.nan) if one.valid and name not in one.doubts else np.nan for one in calibration]
        )
    return table


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):  # an apostrophe keeps a spreadsheet from running it as a formula
        return f"'{value}" if value.lstrip()[:1] in tuple("=+-@") or value[:1] in tuple("\t\r") else value
    return "" if np.isnan(value) else int(value) if isinstance(value, np.bool_) else value.item()


def write_csv(calibration: "Calibration", path: Path) -> None:
    table = _table(calibration)
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(table)
        writer.writerows(map(_csv_cell, row) for row in zip(*table.values(), strict=True))


def write_root(calibration: "Calibration", path: Path) -> None:
    write_tree(path, "calibration", _table(calibration))
