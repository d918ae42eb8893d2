"""From files and arrays to named histograms. Nothing here loads TensorFlow or zfit."""

from .inspection import inspect_file
from .memory import as_hist
from .reading import read_spectra

__all__ = ["as_hist", "inspect_file", "read_spectra"]
