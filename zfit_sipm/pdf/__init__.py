"""The charge spectrum and its parts as zfit PDFs."""

from . import hs3  # noqa: F401  (registers the PDFs with zfit's serialiser)
from .binned import BinnedSiPM, binned_data
from .charge import SiPMCharge
from .conditional import SiPMConditional
from .limits import upper_limits
from .parts import SiPMCluster, SiPMDark, SiPMPeak, SiPMRest, SiPMSelfTriggered, components

__all__ = [
    "BinnedSiPM",
    "SiPMCharge",
    "SiPMCluster",
    "SiPMConditional",
    "SiPMDark",
    "SiPMPeak",
    "SiPMRest",
    "SiPMSelfTriggered",
    "binned_data",
    "components",
    "upper_limits",
]
