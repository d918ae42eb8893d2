"""Linear algebra on curvatures and shapes, which flat directions can make singular."""

import numpy as np
from scipy.linalg.lapack import dgesv, dpotrf, dtrtrs
from scipy.optimize import nnls

_RIDGE = 1e-13  # of each diagonal element: the rounding noise of its sum
_ALIKE = 1e-9  # holds shapes that the bins cannot tell apart


def solve(curvature: np.ndarray, right: np.ndarray) -> np.ndarray:
    """curvature⁻¹·right, for a symmetric matrix with a positive diagonal."""
    if not len(right):
        return right
    norm = np.sqrt(curvature.diagonal())
    scaled = curvature / (norm[:, None] * norm)
    scaled.flat[:: len(norm) + 1] += _RIDGE
    # At this size, NumPy's wrapper takes longer than LAPACK.
    return np.asarray((dgesv(scaled, (right.T / norm).T)[2].T / norm).T)


def poisson_sizes(
    shapes: np.ndarray, counts: np.ndarray, floor: np.ndarray | float, rounds: int = 3
) -> tuple[np.ndarray, np.ndarray]:
    """The non-negative sizes of these columns that suit Poisson counts best, and the counts that they expect.

    Each round is a weighted least-squares fit, whose weights come from the one before. Every bin expects ``floor`` too.
    """
    expected = counts + 1
    for _ in range(rounds):
        weighted = shapes / expected[:, None]
        gram = weighted.T @ shapes
        norm = np.sqrt(gram.diagonal() + counts.sum() ** -2.0)  # holds a shape that lies outside the bins
        gram /= norm[:, None] * norm
        gram.flat[:: len(norm) + 1] = 1 + _ALIKE
        root = dpotrf(gram, lower=True)[0]
        sizes = dtrtrs(root, (counts - floor) @ weighted / norm, lower=True)[0]
        sizes = nnls(root.T, sizes, maxiter=30 * len(norm))[0] / norm
        expected = shapes @ sizes + floor
    return sizes, expected
