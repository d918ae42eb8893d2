"""Silicon photomultiplier charge spectra as zfit PDFs, from DAQ file to calibration."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from .channel import Channel
from .errors import DataError, IgnoredOptionWarning, MissingExtraError, ParameterError, ReadError, SiPMError
from .gate import DEFAULT_GATE, Gate

if TYPE_CHECKING:
    from . import calibration, io, model, pdf, plot, reco, report, simulate, sweights
    from .calibration import Calibration, bias_scan, calibrate, compare
    from .fitting.joint import fit_joint
    from .fitting.single import fit
    from .fitting.staircase.fit import fit_staircase
    from .io import read_spectra
    from .results.joint import JointResult
    from .results.result import FitResult

__version__ = version("zfit-sipm")

__all__ = [
    "DEFAULT_GATE",
    "Calibration",
    "Channel",
    "DataError",
    "FitResult",
    "Gate",
    "IgnoredOptionWarning",
    "JointResult",
    "MissingExtraError",
    "ParameterError",
    "ReadError",
    "SiPMError",
    "bias_scan",
    "calibrate",
    "calibration",
    "compare",
    "fit",
    "fit_joint",
    "fit_staircase",
    "io",
    "model",
    "pdf",
    "plot",
    "read_spectra",
    "reco",
    "report",
    "simulate",
    "sweights",
]

_HOMES = {
    "Calibration": "calibration",
    "bias_scan": "calibration",
    "calibrate": "calibration",
    "compare": "calibration",
    "FitResult": "results.result",
    "JointResult": "results.joint",
    "fit": "fitting.single",
    "fit_joint": "fitting.joint",
    "fit_staircase": "fitting.staircase.fit",
    "read_spectra": "io",
}


def __getattr__(name: str) -> Any:
    # TensorFlow and zfit take seconds to load, so each part is imported on first use.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__ or name == "fitting":
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
