"""From files and arrays to named histograms. Nothing here loads TensorFlow or zfit."""

from .inspection import inspect_file
from .memory import as_hist, as_pedestal_run
from .reading import read_spectra

__all__ = ["as_hist", "as_pedestal_run", "inspect_file", "read_spectra"]
