"""What the user knows of the parameters before a fit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from .errors import ParameterError
from .parameters import DOMAIN, check_names, check_range


def base_name(name: str) -> str:
    """``gain`` for ``gain[led]``, as a joint fit calls a parameter that is not shared."""
    return name.partition("[")[0]


def joint_name(name: str, label: str, shared: Collection[str]) -> str:
    return f"{name}[{label}]" if label and name not in shared else name


@dataclass(frozen=True)
class Knowledge:
    """Fixed values, start values, bounds and Gaussian constraints, each by parameter."""

    fixed: Mapping[str, float] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    constraints: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_names(map(base_name, self.names))
        for name, value in [*self.start.items(), *self.fixed.items()]:
            check_range(base_name(name), value)
            check_range(base_name(name), value, self.limits(name))
        for name in self.bounds:
            low, high = self.limits(name)
            if not low < high:
                raise ParameterError(f"The bounds of {name} leave it no room. Give (low, high) with low < high.")
        for name, (mean, sigma) in self.constraints.items():
            check_range(base_name(name), mean)
            if not 0 < sigma < np.inf:
                raise ParameterError(f"The constraint on {name} has width {sigma:g}. Give (mean, sigma > 0).")

    @property
    def names(self) -> set[str]:
        return {*self.fixed, *self.start, *self.bounds, *self.constraints}

    def limits(self, name: str) -> tuple[float, float]:
        low, high = DOMAIN[base_name(name)]
        given_low, given_high = self.bounds.get(name, (None, None))
        return (
            low if given_low is None else max(low, given_low),
            high if given_high is None else min(high, given_high),
        )

    def value(self, name: str) -> float | None:
        """That at which a parameter is fixed, or to which it is constrained."""
        return self.fixed.get(name, self.constraints.get(name, (None,))[0])

    def guess(self, name: str) -> float | None:
        return self.start.get(name) if self.value(name) is None else self.value(name)

    def span(self, name: str) -> tuple[float, float] | None:
        """The values that are left to a parameter, with three widths of a constraint. None if all are."""
        if name in self.fixed:
            return self.fixed[name], self.fixed[name]
        if name not in self.constraints:
            return self.limits(name) if name in self.bounds else None
        mean, sigma = self.constraints[name]
        low, high = np.clip([mean - 3 * sigma, mean + 3 * sigma], *self.limits(name)).tolist()
        return low, high
