"""What the numbers in one column of a table look like."""

from functools import cached_property

import numpy as np

LEAST_ROWS = 20  # fewer have no look of their own
_ORDERED = 0.95  # of the steps; a counter may wrap round, and a row may be out of place
_MOST_LABELS = 64
# The correlation of neighbouring rows: what a drift gives to events, and what the poorest histograms still have.
_DRIFTING, _SMOOTH = 0.1, 0.6
_DIED_OUT = 0.1  # of the highest bin, at one end at least; charges that drift stay on their pedestal
_ROUGH = 4.0  # times the variance that Poisson's law gives to counts
EVEN_GAP = 1.6  # times the usual one; rounding makes a gap this uneven, and a missing row doubles it


def are_counts(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.isfinite(values) & (values >= 0) & (values == np.rint(values)))


def is_total(values: np.ndarray) -> bool:
    """Whether the last value is the sum of the others, as under a column in a spreadsheet."""
    return bool(np.count_nonzero(values) > LEAST_ROWS and values[-1] == values[:-1].sum())


class Profile:
    def __init__(self, values: np.ndarray) -> None:
        self.whole = values.astype(float)
        self.values = self.whole[np.isfinite(self.whole)]
        self.steps = np.diff(self.values)

    @property
    def is_constant(self) -> bool:
        return not self.steps.any()

    @cached_property
    def is_countable(self) -> bool:
        """A damaged cell or two must not turn counts into something else."""
        return bool(len(self.values) and np.mean(are_counts(self.values)) > _ORDERED)

    @cached_property
    def is_monotonic(self) -> bool:
        return bool(len(self.steps) and max(np.mean(self.steps > 0), np.mean(self.steps < 0)) > _ORDERED)

    @property
    def is_counter(self) -> bool:
        """Rising, though perhaps not in every row: the number or the time of an event with several hits."""
        rising, falling = np.count_nonzero(self.steps > 0), np.count_nonzero(self.steps < 0)
        return self.is_monotonic or bool(rising > LEAST_ROWS * (falling + 0.5))

    @property
    def is_index(self) -> bool:
        return self.is_monotonic and bool((np.abs(self.steps) == 1).all())

    @cached_property
    def is_even(self) -> bool:
        """Distinct and evenly spaced, in any order."""
        gaps = np.diff(np.sort(self.values))
        return bool(
            len(gaps)
            and gaps.min() > 0
            and np.mean(gaps < EVEN_GAP * np.median(gaps)) > _ORDERED
            and gaps.min() > (2 - EVEN_GAP) * np.median(gaps)
        )

    @cached_property
    def is_labels(self) -> bool:
        """A few small whole numbers, as of channels or flags. A narrow pedestal lies further from 0."""
        distinct, times = np.unique(self.values, return_counts=True)
        if not (1 < len(distinct) <= min(_MOST_LABELS, len(self.values) / LEAST_ROWS) and are_counts(distinct).all()):
            return False
        return bool(distinct[-1] <= 1 or (distinct[-1] < _MOST_LABELS and times.min() > times.max() / 3))

    def kind(self, order: np.ndarray | None = None) -> str | None:
        """Neighbouring counts resemble each other, and neighbouring events do not. None if that does not settle it."""
        values = self.values if order is None else self.whole[order][np.isfinite(self.whole[order])]
        values = values[:-1] if is_total(values) else values
        steps = np.diff(values)
        if len(values) < LEAST_ROWS or not steps.any():
            return None
        if (steps >= 0).all() or (steps <= 0).all():
            return None if self.is_countable or np.allclose(steps, steps[0], atol=0) else "events"
        levels = [np.sqrt(values - values.min()), np.searchsorted(np.sort(values), values)]
        likeness = max(
            np.nan_to_num(np.mean((x[lag:] - x.mean()) * (x[:-lag] - x.mean())) / x.var())
            for x in levels
            for lag in (1, 2, 3, 4)
        )
        if likeness < _DRIFTING + 2 / np.sqrt(len(values)):  # twice its scatter by chance
            return None if self.is_countable and np.mean(values == 0) > 0.5 else "events"
        dies_out = min(values[:3].min(), values[-3:].min()) <= _DIED_OUT * values.max()
        # Under bright light a pedestal is low too, but the rows then stay above it, and scatter more than counts do.
        is_rough = -np.mean(steps[1:] * steps[:-1]) > _ROUGH * values.mean()
        is_on_pedestal = is_rough and values.min() > _DIED_OUT * np.median(values)
        return "counts" if likeness > _SMOOTH and self.is_countable and dies_out and not is_on_pedestal else None
