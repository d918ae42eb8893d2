"""By how much a fit misses the data, at the two scales that can move its numbers."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..likelihood.goodness import is_beyond_chance
from ..likelihood.minimiser import Minimum
from ..likelihood.pearson import chi2_of
from .attempts import Attempt

#: Excess χ² for each event is the mean square of the relative miss. At this, the shape is off by a fifth.
GROSS = 0.04
#: The same for heights that are off by 3 %, about what moves λ and θ by their tolerance of 5 %.
_WRONG_HEIGHTS = 1e-3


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
        return 1 + self.excess / self.ndf


class Shape(NamedTuple):
    """``peaks`` is from bins as wide as a peak, and ``heights`` from one bin for each peak."""

    peaks: Miss
    heights: Miss

    @property
    def is_gross(self) -> bool:
        return self.peaks.excess > GROSS * self.peaks.events

    @property
    def heights_are_missed(self) -> bool:
        return self.heights.excess > 0

    @property
    def heights_are_wrong(self) -> bool:
        return self.heights.excess > _WRONG_HEIGHTS * self.heights.events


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


@lru_cache(4)
def shape_of(attempt: Attempt) -> Shape:
    return shape_at(attempt.minimum, 0)
