"""Per-event weights that separate the peaks of a spectrum, or the spectrum from a background."""

from .background import component_weights
from .output import weighted_hists, write_friend
from .peaks import peak_weights, posteriors

__all__ = ["component_weights", "peak_weights", "posteriors", "weighted_hists", "write_friend"]
