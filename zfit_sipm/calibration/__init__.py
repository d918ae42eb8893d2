"""Many channels: fitting and storing them, bias scans, comparing runs, and applying the constants."""

from ..old_paths import keep_old_paths
from .applying.friend import apply
from .comparisons.comparison import Comparison, compare
from .runner import calibrate
from .scans.breakdown import Breakdown
from .scans.laws import Law
from .scans.scan import BiasScan, bias_scan
from .scans.settings import Setting, save_settings
from .stored.collection import Calibration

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

keep_old_paths(__name__)
