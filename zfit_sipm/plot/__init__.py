"""Figures of fits, of whole detectors, of bias scans and of comparisons."""

from .comparisons import plot_comparison
from .detector import plot_distributions, plot_maps
from .fits import plot_correlation, plot_fit
from .scans import plot_scan
from .traces import plot_traces

__all__ = [
    "plot_comparison",
    "plot_correlation",
    "plot_distributions",
    "plot_fit",
    "plot_maps",
    "plot_scan",
    "plot_traces",
]
