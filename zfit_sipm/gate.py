"""The integration gate."""

import math
from dataclasses import dataclass

from .errors import ParameterError


@dataclass(frozen=True)
class Gate:
    """The readout window, which decides how much of a dark pulse is integrated.

    Args:
        length: Gate length T in ns.
        pre: Time t₀ before the gate, in ns, in which dark pulses are counted.
        tau: Decay time τ of a pulse in ns.
    """

    length: float
    pre: float
    tau: float

    def __post_init__(self) -> None:
        for name in ("length", "pre", "tau"):
            value = float(getattr(self, name))
            if not math.isfinite(value) or value < 0 or (value == 0 and name != "pre"):
                raise ParameterError(f"Gate {name} is {value:g}. Give a positive time in ns.")
            object.__setattr__(self, name, value)

    @property
    def window(self) -> float:
        """The time t₀ + T, in ns, over which ``mean_dark`` counts pulses."""
        return self.pre + self.length


#: Stands in when no gate is given: a typical gate of about five decay times.
DEFAULT_GATE = Gate(length=100.0, pre=100.0, tau=20.0)
