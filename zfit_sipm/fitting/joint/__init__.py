"""Fits of several spectra with shared parameters."""

from ...results.joint import JointResult  # format 1 pickled it under this path
from .fit import fit_joint

__all__ = ["JointResult", "fit_joint"]
