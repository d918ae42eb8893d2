"""The constants as correctionlib's JSON, schema 2, which C++ and Python both evaluate."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...channel import integers_of
from ...errors import DataError, listing
from ...files import atomic_path, check_ending
from ..constants.briefs import Brief
from ..constants.conversion import Constants

_Z = "((x-[0])/[1])"
#: As ``model.inversion.adc_bend``, with its strength and its pivot.
_BEND = "[2]*pow({0}-[3],2)/sqrt(1+pow(2.5*[2]*({0}-[3]),2))"
_FORMULAS = (_Z, f"{_Z}+{_BEND.format(_Z)}-{_BEND.format(0)}")
_NAN = {"nodetype": "formula", "expression": "sqrt(-1)", "parser": "TFormula", "variables": []}  # JSON has none


def _categories(inputs: Sequence[str], leaves: Mapping[tuple[int, ...], Any], default: Any) -> Any:
    if not inputs:
        return leaves[()]
    branches: dict[int, dict[tuple[int, ...], Any]] = defaultdict(dict)
    for (first, *rest), leaf in leaves.items():
        branches[first][tuple(rest)] = leaf
    content = [{"key": key, "value": _categories(inputs[1:], own, default)} for key, own in branches.items()]
    return {"nodetype": "category", "input": inputs[0], "content": content, "default": default}


def _to_pe(constants: Constants, row: int) -> dict[str, Any]:
    if not constants.usable[row]:
        return _NAN
    bend = [own.item(row) for own in constants.bend.values()] if constants.bend["nonlinearity"][row] else []
    numbers = [constants.pedestal.item(row), constants.step.item(row), *bend]
    return {"nodetype": "formularef", "index": int(bool(bend)), "parameters": numbers}


def write_corrections(path: str | Path, briefs: Sequence[Brief], description: str) -> None:
    check_ending(path, "correction set")
    channels = [brief.sensor for brief in briefs]
    if len({(channel, channel.tag) for channel in channels}) < len(channels):
        raise DataError("The calibration has a channel several times, as a scan has. Export that of a single run.")
    if not (keys := integers_of(channels)):
        raise DataError(
            f"The channels' names give no integers that tell them apart: {listing(channels, 4)}. Calibrate one "
            "branch at a time, or give names that end in numbers."
        )
    boards = ["board"] if len(keys[0]) == 2 else [f"index{at}" for at in range(len(keys[0]) - 1)]
    inputs, constants = [*boards, "channel"], Constants(briefs)

    def correction(name: str, meaning: str, leaves: Sequence[Any], default: Any = _NAN) -> dict[str, Any]:
        leaves = [_NAN if isinstance(leaf, float) and math.isnan(leaf) else leaf for leaf in leaves]
        return {
            "name": name,
            "description": meaning,
            "version": 1,
            "inputs": [{"name": one, "type": "int"} for one in inputs],
            "output": {"name": name, "type": "real"},
            "data": _categories(inputs, dict(zip(keys, leaves, strict=True)), default),
        }

    pe = correction("pe", "The charge in photoelectrons", [_to_pe(constants, row) for row in range(len(briefs))])
    pe["inputs"].append({"name": "charge", "type": "real"})
    pe["generic_formulas"] = [_NAN | {"expression": formula, "variables": ["charge"]} for formula in _FORMULAS]
    corrections = [
        correction("gain", "The charge of one avalanche", abs(constants.step[:-1]).tolist()),
        correction("pedestal", "The charge without an avalanche", constants.pedestal[:-1].tolist()),
        pe,
        correction("usable", "1 where pe is a number, and else 0", constants.usable[:-1].astype(float).tolist(), 0.0),
    ]
    with atomic_path(path) as temporary:
        document = {"schema_version": 2, "description": description, "corrections": corrections}
        temporary.write_text(json.dumps(document, allow_nan=False))
