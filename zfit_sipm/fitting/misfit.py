"""By how much a fit misses the data, at the two scales that can move its numbers."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..likelihood.goodness import chi2_and_ndf, is_beyond_chance
from ..likelihood.minimiser import Minimum
from ..likelihood.pearson import chi2_of
from .fitter import Attempt

#: Excess χ² for each event is the mean square of the relative miss. At this, the shape is off by a fifth.
GROSS = 0.04
#: The same for heights that are off by 3 %, about what moves λ and θ by their tolerance of 5 %.
_WRONG_HEIGHTS = 1e-3
#: What a model lacks shows in about so many broad features of the spectrum, however many bins there are.
_FEATURES = 20


class Miss(NamedTuple):
    chi2: float
    ndf: int
    events: float

    @property
    def excess(self) -> float:
        """Of χ² over ndf, or 0 where chance explains it."""
        return self.chi2 - self.ndf if is_beyond_chance(self.chi2, self.ndf) else 0.0

    @property
    def factor(self) -> float:
        """By which variances are too small, if the model errs as much along its parameters as across them."""
        return 1 + self.excess / min(self.ndf, _FEATURES)


class Shape(NamedTuple):
    """``peaks`` is from bins as wide as a peak, and ``heights`` from one bin for each peak."""

    peaks: Miss
    heights: Miss

    @property
    def is_gross(self) -> bool:
        return self.peaks.excess > GROSS * self.peaks.events

    @property
    def heights_are_wrong(self) -> bool:
        return self.heights.excess > _WRONG_HEIGHTS * self.heights.events


@lru_cache(4)
def shape_at(minimum: Minimum, index: int) -> Shape:
    """Of one of a minimum's terms."""
    term, columns = minimum.likelihood.terms[index], minimum.likelihood.columns[index]
    values, window = dict(zip(term.local_names, minimum.vector[columns], strict=True)), term.window
    x = (
        np.maximum(window.centres, window.edges[1] - window.bin_width)[window.used]
        - window.polarity * values["pedestal"]
    ) / values["gain"]
    width = min(np.hypot(values["pedestal_sigma"], values["gain_sigma"]) / values["gain"], 0.25)

    def miss(cell: np.ndarray, fitted: int) -> Miss:
        chi2, bins = chi2_of(
            window, minimum.point.expected[index], np.flatnonzero(np.diff(np.floor(cell), prepend=-np.inf))
        )
        return Miss(chi2, max(bins - fitted, 1), term.events)

    return Shape(miss(x / width, len(values)), miss(x + 0.4, 2))


def shape_of(attempt: Attempt) -> Shape:
    return shape_at(attempt.minimum, 0)


def discount_of(attempt: Attempt) -> float:
    """By which differences in -ln L are divided: a wrong explanation can gain that much by imitating one feature."""
    chi2, ndf = chi2_and_ndf(attempt.minimum)
    ndf = max(ndf, 1)
    return 1 + max(chi2 - ndf - 2 * np.sqrt(2 * ndf), 0.0) / min(ndf, _FEATURES)
