"""The numbers and the verdict of a result, small enough to keep for every channel of a large detector."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...channel import Channel
from ...results.result import FitResult

#: What the tables show of a staircase.
STAIRCASE_COLUMNS = ("gain", "pedestal", "threshold_to_set", "rate_at_threshold", "dark_count_rate", "crosstalk")
_MISSING = math.nan, math.nan, math.nan


class Brief(NamedTuple):
    """``numbers`` has a value, an error and an upper limit for each of ``names``, with NaN where there is none."""

    file: str
    channel: Channel
    model: str
    valid: bool
    flags: tuple[str, ...]
    doubts: tuple[tuple[str, str], ...]
    at_bound: tuple[str, ...]
    message: str
    notes: tuple[str, ...]
    names: tuple[str, ...]
    numbers: np.ndarray
    events: float
    chi2: float
    ndf: int
    polarity: int
    summed_samples: int
    conditions: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, result: FitResult) -> Self:
        values, errors, limits = (
            result.values | result.derived,
            result.errors | result.derived_errors,
            result.upper_limits,
        )
        names = tuple(values | limits)
        numbers = np.array([[part.get(name, math.nan) for part in (values, errors, limits)] for name in names])
        first, stop = result.integration.get("window", (0, 0))
        return cls(
            file=result.file,
            channel=Channel.of(result.channel, result.file),
            model=result.model,
            valid=result.valid,
            flags=tuple(result.flags),
            doubts=tuple(result.doubts.items()),
            at_bound=tuple(result.at_bound),
            message=result.message,
            notes=tuple(result.notes),
            names=names,
            numbers=numbers,
            events=result.events,
            chi2=result.chi2,
            ndf=result.ndf,
            polarity=result.polarity,
            summed_samples=stop - first,
            conditions=tuple(result.conditions.items()),
        )

    @property
    def sensor(self) -> Channel:
        """The channel without what its name says of the bias, the temperature and the light."""
        name = dict(self.conditions).get("sensor", self.channel)
        return self.channel if name == self.channel else Channel.of(name)

    @property
    def reduced_chi2(self) -> float:
        return self.chi2 / max(self.ndf, 1)

    def get(self, name: str, doubted: bool = False) -> tuple[float, float, float]:
        """Value, error and limit; all NaN if the fit is not valid or, unless that is allowed, doubts it."""
        if self.valid and name == "chi2/ndf":
            return self.reduced_chi2, math.nan, math.nan
        if not self.valid or name not in self.names or (not doubted and name in dict(self.doubts)):
            return _MISSING
        value, error, limit = self.numbers[self.names.index(name)].tolist()
        return value, error, limit


def table_of(briefs: Sequence[Brief], name: str, doubted: bool = False) -> np.ndarray:
    """The rows of values, errors and limits."""
    return np.array([brief.get(name, doubted) for brief in briefs]).reshape(-1, 3).T


def measured(briefs: Sequence[Brief], name: str) -> np.ndarray:
    """The rows of values and errors, with NaN also for what is only an upper limit."""
    table = table_of(briefs, name)
    return np.where(np.isnan(table[2]), table[:2], np.nan)


def verdict_of(brief: Brief) -> str:
    """Against the specification."""
    if "out_of_spec" in brief.flags:
        return "failed"
    return "undecided" if "spec_undecided" in brief.flags else "passed"


def are_staircases(briefs: Sequence[Brief]) -> bool:
    return any(brief.model == "staircase" for brief in briefs)


def dark_quantity(briefs: Sequence[Brief]) -> str:
    """The rate, where a gate was known."""
    return "dark_count_rate" if any("dark_count_rate" in brief.names for brief in briefs) else "mean_dark"
