"""Stored pickles and users' programs name modules where an earlier release had them."""

import sys
from importlib import import_module

_MOVED = {
    "fitting.display": "results.display",
    "fitting.flags": "results.flags",
    "fitting.knowledge": "knowledge",
    "fitting.result": "results.result",
    "fitting.window": "window",
    "calibration.breakdown": "calibration.scans.breakdown",
    "calibration.briefs": "calibration.constants.briefs",
    "calibration.collection": "calibration.stored.collection",
    "calibration.comparison": "calibration.comparisons.comparison",
    "calibration.friend": "calibration.applying.friend",
    "calibration.laws": "calibration.scans.laws",
    "calibration.scan": "calibration.scans.scan",
    "calibration.settings": "calibration.scans.settings",
    "calibration.temperature": "calibration.scans.breakdown",
}


def keep_old_paths(package: str) -> None:
    """For the end of a package's ``__init__``."""
    for old, new in _MOVED.items():
        parent, _, name = f"{__package__}.{old}".rpartition(".")
        if parent == package:
            sys.modules[f"{parent}.{name}"] = module = import_module(f".{new}", __package__)
            setattr(sys.modules[parent], name, module)
