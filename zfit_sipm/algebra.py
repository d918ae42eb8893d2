"""Linear algebra on curvatures, which flat directions can make singular."""

import numpy as np
from scipy.linalg.lapack import dgesv

_RIDGE = 1e-13  # of each diagonal element: the rounding noise of its sum


def solve(curvature: np.ndarray, right: np.ndarray) -> np.ndarray:
    """curvature⁻¹·right, for a symmetric matrix with a positive diagonal."""
    if not len(right):
        return right
    norm = np.sqrt(curvature.diagonal())
    scaled = curvature / (norm[:, None] * norm)
    scaled.flat[:: len(norm) + 1] += _RIDGE
    # At this size, NumPy's wrapper takes longer than LAPACK.
    return np.asarray((dgesv(scaled, (right.T / norm).T)[2].T / norm).T)
