"""How well a minimum describes the data."""

import numpy as np

from .minimiser import Minimum


def chi2_and_ndf(minimum: Minimum) -> tuple[float, int]:
    parts = minimum.pearson
    return sum(chi2 for chi2, _ in parts), sum(bins for _, bins in parts) - minimum.free_parameters


def misfit(minimum: Minimum) -> float:
    """χ²/ndf, but at least 1: the factor by which evidence from this fit is discounted."""
    chi2, ndf = chi2_and_ndf(minimum)
    return max(chi2 / max(ndf, 1), 1.0)


def is_beyond_chance(chi2: float, ndf: int, sigmas: float = 4.0) -> bool:
    """By the cube root of χ², which is nearly Gaussian also for few bins."""
    variance = 2 / (9 * max(ndf, 1))
    return bool(chi2 > max(ndf, 1) * (1 - variance + sigmas * np.sqrt(variance)) ** 3)


def is_poor(chi2: float, ndf: int) -> bool:
    return chi2 > 1.5 * ndf and is_beyond_chance(chi2, ndf)
