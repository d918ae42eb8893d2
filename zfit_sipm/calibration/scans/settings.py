"""The bias at which to run a channel, and what to expect there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ParameterError
from ...files import check_ending, write_csv
from .breakdown import Breakdown
from .laws import Law

_LEAST_REACH = 1.0  # V


@dataclass(frozen=True)
class Setting:
    """Without a bias, the numbers are NaN and ``message`` says why.

    Attributes:
        bias: In V, with its ``error``.
        extrapolated: Whether it lies outside the voltages at which the gain was measured.
        expected: By each law, the value at that bias; ``expected_errors`` has their errors.
        beyond: The laws among those that are carried beyond their own points.
        temperature: That for which it holds, in °C, if it is known.
        board: With ``number``, the sensor's integers.
    """

    channel: str
    bias: float = math.nan
    error: float = math.nan
    overvoltage: float = math.nan
    extrapolated: bool = False
    expected: dict[str, float] = field(default_factory=dict)
    expected_errors: dict[str, float] = field(default_factory=dict)
    beyond: list[str] = field(default_factory=list)
    message: str = ""
    temperature: float | None = None
    board: int = 0
    number: int = 0


def is_far_outside(value: float, measured: np.ndarray, least_reach: float = _LEAST_REACH) -> bool:
    """A law is carried beyond its points by no more than they span."""
    reach = max(np.ptp(measured), least_reach)
    return not measured.min() - reach <= value <= measured.max() + reach


def check_target(target_gain: float | None, overvoltage: float | None) -> None:
    if (target_gain is None) == (overvoltage is None):
        raise ParameterError("Give either a target gain or an overvoltage.")
    for name, value in (("target gain", target_gain), ("overvoltage", overvoltage)):
        if value is not None and not 0 < value < math.inf:
            raise ParameterError(f"The {name} is {value:g}. Give a positive number.")


def _where_gain_is(law: Law, gain: float) -> tuple[float, float] | None:
    """The overvoltage and its error, on the law's rising branch."""
    for root in np.roots(np.polysub(law.parameters, [gain])):
        if root.imag == 0 and root.real > 0 and (slope := np.polyval(np.polyder(law.parameters), root.real)) > 0:
            return float(root.real), float(law(root.real)[1] / slope)
    return None


def setting_for(line: Breakdown, laws: Mapping[str, Law], gain: float | None, overvoltage: float | None) -> Setting:
    found = (overvoltage or 0.0, line.error) if gain is None else _where_gain_is(laws["gain"], gain)
    if found is None:
        return Setting(line.channel, message="The gain's curve does not reach the target. Scan nearer to it.")
    over, error = found
    if is_far_outside(over, measured := laws["gain"].overvoltages):
        return Setting(
            line.channel,
            message=f"The target lies {over:.1f} V above breakdown, far outside the {measured.min():.1f} to "
            f"{measured.max():.1f} V that were measured. Scan nearer to it.",
        )
    expected = {name: law(over) for name, law in laws.items()}
    values, errors = ({name: float(pair[part]) for name, pair in expected.items()} for part in (0, 1))
    beyond = [name for name, law in laws.items() if not law.overvoltages.min() <= over <= law.overvoltages.max()]
    bias = line.value + math.copysign(over, line.slope)
    return Setting(line.channel, bias, error, over, "gain" in beyond, values, errors, beyond)


def save_settings(settings: Sequence[Setting], path: str | Path) -> None:
    """Write them as CSV, a channel a row."""
    check_ending(path, "table")
    names = ("channel", "bias", "error", "overvoltage", "extrapolated")
    table: dict[str, Any] = {name: [getattr(setting, name) for setting in settings] for name in names}
    for name in dict.fromkeys(name for setting in settings for name in setting.expected):
        table[name] = [setting.expected.get(name, math.nan) for setting in settings]
        table[f"{name}_error"] = [setting.expected_errors.get(name, math.nan) for setting in settings]
    table["beyond"] = [" ".join(setting.beyond) for setting in settings]
    table["message"] = [setting.message for setting in settings]
    table["board"], table["channel_number"] = [one.board for one in settings], [one.number for one in settings]
    table["temperature"] = [math.nan if one.temperature is None else one.temperature for one in settings]
    write_csv(path, table)
