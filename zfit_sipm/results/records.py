"""A result as strict JSON, and back."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from ..channel import Channel
from ..gate import Gate
from ..knowledge import Knowledge
from ..parameters import Options
from ..pedestal_run import PedestalRun
from ..teeth import Teeth
from ..window import Window
from .checks import checked
from .result import FitResult
from .table import Trial

FORMAT = 3
_AS_THEY_ARE = (
    "file",
    "channel",
    "model",
    "flags",
    "values",
    "errors",
    "chi2",
    "ndf",
    "bic",
    "nll",
    "limits",
    "at_bound",
    "derived",
    "derived_errors",
    "notes",
    "message",
)
_SINCE_FORMAT_2 = ("doubts", "assumptions", "slices", "conditions")
_ONLY_STORED = ("traces", "integration", "axis_label", "staircase")
_OPTIONS = ("response", "dark_clusters", "self_triggered", "cells", "neighbours", "heights")
_OF_TEETH = ("widths", "heights", "floors")


def strict(value: Any) -> Any:
    """With plain Python numbers, and null for what is not finite."""
    if type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _packed(array: np.ndarray) -> str:
    # Grouping the bytes by their place in a float64 lets zlib see how alike neighbours are.
    planes = np.ascontiguousarray(array, "<f8").view(np.uint8).reshape(-1, 8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()


def _unpacked(text: str) -> np.ndarray:
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(8, -1)
    return np.ascontiguousarray(planes.T).view("<f8").ravel()


def summary(result: FitResult) -> dict[str, Any]:
    """The numbers of a result, as ``--json`` prints them."""
    record = {name: getattr(result, name) for name in (*_AS_THEY_ARE, *_SINCE_FORMAT_2)}
    record |= {
        "valid": result.valid,
        "covariance": result.covariance.tolist(),
        "events": result.events,
        "range": result.range if result.window else None,
        "polarity": result.polarity,
        "gate": result.gate and vars(result.gate),
    }
    return dict(strict(record))


def to_record(result: FitResult) -> dict[str, Any]:
    """The summary, with all else that a result needs to come back whole."""
    record, window = summary(result), result.window
    record["options"] = {name: strict(getattr(result.options, name)) for name in _OPTIONS}
    run = result.options.pedestal_run
    record["options"]["pedestal_run"] = run and strict(vars(run))
    record["parts"] = strict(Channel.of(result.channel, result.file).parts)
    record["table"] = strict(result.table)
    record["options"]["gate"] = dict(vars(result.options.gate))
    record["knowledge"] = strict(vars(result.knowledge))
    record["bins"] = window and {
        "edges": _packed(window.edges),
        "counts": _packed(window.counts),
        "variances": None if window.variances is None else _packed(window.variances),
        "unused": np.flatnonzero(~window.used).tolist(),
        "outside": strict(window.outside),
    }
    record |= {name: strict(getattr(result, name)) for name in _ONLY_STORED}
    teeth = result.teeth
    record["teeth"] = teeth and strict({"first": teeth.first, "gain": teeth.gain}) | {
        name: _packed(getattr(teeth, name)) for name in _OF_TEETH
    }
    return record


def _window(bins: dict[str, Any], polarity: int) -> Window:
    counts = _unpacked(bins["counts"])
    used = np.ones(len(counts), bool)
    used[bins["unused"]] = False
    variances = bins["variances"] and _unpacked(bins["variances"])
    edges = _unpacked(bins["edges"])
    if len(edges) != len(counts) + 1 or not (np.diff(edges) > 0).all() or not (counts >= 0).all():
        raise ValueError("its bins are no histogram")
    return Window(edges, counts, used, variances, tuple(bins["outside"]), polarity)


def from_record(record: dict[str, Any]) -> FitResult:
    """Of this format or of any earlier one. A ValueError says what is wrong with a record that is not whole."""
    record = checked(record)
    size, options, teeth = len(record["values"]), dict(record["options"]), record.get("teeth")
    if options.get("pedestal_run"):
        options["pedestal_run"] = PedestalRun.from_fields(options["pedestal_run"])
    result = FitResult(
        **{name: record[name] for name in _AS_THEY_ARE},
        **{name: record[name] for name in (*_SINCE_FORMAT_2, *_ONLY_STORED) if name in record},
        teeth=teeth and Teeth(**teeth | {name: _unpacked(teeth[name]) for name in _OF_TEETH}),
        table=[Trial(*row) for row in record.get("table", ())],
        covariance=np.array(record["covariance"], dtype=float).reshape(size, size),
        gate=record["gate"] and Gate(**record["gate"]),
        options=Options(**options | {"gate": Gate(**options["gate"]), "polarity": record["polarity"]}),
        knowledge=Knowledge(**record["knowledge"]),
        window=record["bins"] and _window(record["bins"], record["polarity"]),
    )
    if "parts" in record and (channel := Channel(**record["parts"])) == result.channel:
        result.channel = channel
    if "doubts" not in record:
        result.doubt_by_flags()
    return result
