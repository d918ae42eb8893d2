"""What a stored record must hold before it becomes a result."""

import math
from typing import Any

from ..parameters import DOMAIN
from .flags import FLAGS

_NUMBER = (float, int, type(None))  # null stands for what is not finite
_TEXTS = ("file", "channel", "model", "message", "axis_label")
_LISTS_OF_TEXT = ("flags", "at_bound", "notes", "assumptions")
_NUMBERS_BY_NAME = ("values", "errors", "limits", "derived", "derived_errors", "bic")
_MAPPINGS = ("doubts", "slices", "conditions", "traces", "integration", "options", "knowledge", "parts", "staircase")
_CONDITIONS = {"sensor": (str,), "light": (str,), "bias": _NUMBER, "temperature": _NUMBER}


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def _check_types(record: dict[str, Any]) -> None:
    for name in _TEXTS:
        _require(isinstance(record.get(name, ""), str), f"its {name} is no text")
    for name in _LISTS_OF_TEXT:
        items = record.get(name, [])
        _require(type(items) is list and all(type(item) is str for item in items), f"its {name} are no list of text")
    for name in (*_NUMBERS_BY_NAME, *_MAPPINGS):
        _require(type(record.get(name, {})) is dict, f"its {name} have no names")
    for name in _NUMBERS_BY_NAME:
        _require(all(type(item) in _NUMBER for item in record[name].values()), f"its {name} are not all numbers")
    for name in ("chi2", "nll"):
        _require(type(record[name]) in _NUMBER, f"its {name} is no number")
    _require(type(record["ndf"]) is int, "its ndf is no whole number")
    for name, value in record.get("conditions", {}).items():
        _require(type(value) in _CONDITIONS.get(name, ()), f"its {name} is of the wrong kind")


def checked(record: Any) -> dict[str, Any]:
    """The record with NaN for null. A ValueError says what is wrong."""
    _require(type(record) is dict, "it is no result")
    _check_types(record)
    for flag in (*record["flags"], *record.get("doubts", {}).values()):
        _require(flag in FLAGS, f"it has the unknown flag {flag!r}")
    values, errors = record["values"], record["errors"]
    _require(values.keys() == errors.keys() <= DOMAIN.keys(), "its values and errors are not the model's")
    _require(record["derived"].keys() == record["derived_errors"].keys(), "its derived quantities lack errors")
    _require(record.get("doubts", {}).keys() <= values.keys() | record["derived"].keys(), "it doubts what it lacks")
    is_valid = not any(FLAGS[flag].spoils_gain for flag in record["flags"])
    _require(record.get("valid", is_valid) is is_valid, "its flags contradict its verdict")
    has_gain = 0 < (values.get("gain") or 0) < math.inf and values.get("pedestal") is not None
    has_gain = has_gain and bool(record["bins"] or record.get("staircase"))
    _require(has_gain or not is_valid, "it is valid without a gain")
    filled = {
        name: {key: math.nan if item is None else item for key, item in record[name].items()}
        for name in _NUMBERS_BY_NAME
    }
    return dict(record | filled | {name: math.nan for name in ("chi2", "nll") if record[name] is None})
