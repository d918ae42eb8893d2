"""Upper limits from a hepstats scan."""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator


def upper_limits(scan: Any, alpha: float = 0.05, *, cls: bool = True) -> dict[str, float | None]:
    """The observed and the expected limits of a ``hepstats.hypotests.UpperLimit``, with CLs or CLs+b.

    It stands in for that class's ``upperlimit``, which gives None throughout in hepstats 0.10.1 with NumPy 2.4.
    Here None means that the scanned values do not enclose the limit.
    """
    values, pvalues = np.asarray(scan.poinull.values), scan.pvalues(cls)
    curves = {"observed": pvalues["cls" if cls else "clsb"]} | {
        key: pvalues[key] for key in pvalues if "expected" in key
    }
    limits: dict[str, float | None] = {}
    for key, curve in curves.items():
        known = np.flatnonzero(np.isfinite(curve))[np.argsort(values[np.isfinite(curve)])]
        logs = np.log(np.maximum(curve[known], 1e-300) / alpha)
        is_enclosed = len(known) > 1 and logs[-1] < 0 < logs.max()
        limits[key] = (
            float(PchipInterpolator(values[known], logs).roots(extrapolate=False)[-1]) if is_enclosed else None
        )
    return limits
