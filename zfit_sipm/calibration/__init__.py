"""Many channels: fitting and storing them, bias scans, comparing runs, and applying the constants."""

from .breakdown import Breakdown
from .collection import Calibration
from .comparison import Comparison, compare
from .friend import apply
from .laws import Law
from .runner import calibrate
from .scan import BiasScan, bias_scan
from .settings import Setting, save_settings

__all__ = [
    "BiasScan",
    "Breakdown",
    "Calibration",
    "Comparison",
    "Law",
    "Setting",
    "apply",
    "bias_scan",
    "calibrate",
    "compare",
    "save_settings",
]
