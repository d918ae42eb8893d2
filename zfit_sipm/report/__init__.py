"""One self-contained HTML page about a calibration, a bias scan or a comparison."""

from .page import write_report

__all__ = ["write_report"]
