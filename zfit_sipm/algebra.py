"""Linear algebra on curvatures, which flat directions can make singular."""

import numpy as np

_RIDGE = 1e-13  # of each diagonal element: the rounding noise of its sum


def solve(curvature: np.ndarray, right: np.ndarray) -> np.ndarray:
    """curvature⁻¹·right, for a symmetric matrix with a positive diagonal."""
    norm = np.sqrt(curvature.diagonal())
    scaled = curvature / (norm[:, None] * norm)
    scaled.flat[:: len(norm) + 1] += _RIDGE
    return np.asarray((np.linalg.solve(scaled, (right.T / norm).T).T / norm).T)
