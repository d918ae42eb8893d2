"""Many channels: fitting them, storing the results, and bias scans."""

from .breakdown import Breakdown
from .collection import Calibration
from .runner import calibrate
from .scan import BiasScan, bias_scan

__all__ = ["BiasScan", "Breakdown", "Calibration", "bias_scan", "calibrate"]
