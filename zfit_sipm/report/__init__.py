"""One self-contained HTML page about a calibration or a bias scan."""

from .page import write_report

__all__ = ["write_report"]
