"""The mean and the variance of the charge, in closed form."""

import math
from collections.abc import Mapping
from typing import Any

from ..errors import ParameterError
from ..gate import Gate
from ..parameters import Options, has_empty_self_triggers

Values = Mapping[str, Any]


def afterpulse_moments(values: Values) -> tuple[Any, Any]:
    """E[x] and E[x²] of an afterpulse's charge in units of the gain."""
    b, a = values.get("afterpulse_shape", 1.0), values.get("afterpulse_recovery", 1.0)
    left = [b * (a + b) / ((b + n) * (a + b + n)) for n in (1, 2)]  # moments of 1 - x
    return 1 - left[0], 1 - 2 * left[0] + left[1]


def crosstalk_probability(crosstalk: float, neighbours: int | None) -> float:
    """The chance of at least one further avalanche."""
    return 1 - (1 - crosstalk / neighbours) ** neighbours if neighbours else -math.expm1(-crosstalk)


def cluster_moments(values: Values, neighbours: int | None = None) -> tuple[Any, Any]:
    """Mean and variance of one photoelectron's charge, with its cross-talk and afterpulses."""
    gain, theta, rho = values["gain"], values.get("crosstalk", 0.0), values.get("afterpulse", 0.0)
    first, second = afterpulse_moments(values)
    chain = rho / (1 - rho)
    mean = gain * (1 + chain * first)
    variance = values.get("gain_sigma", 0.0) ** 2 + gain**2 * (chain * second + (chain * first) ** 2)
    each = theta / neighbours if neighbours else 0.0
    branch = 1 / (1 - theta + each)  # the avalanches in a tree from one by cross-talk
    size, size_variance = 1 + theta * branch, theta * (1 - each) * branch**3
    return mean * size, variance * size + mean**2 * size_variance


def _fraction_moments(gate: Gate, tau: float) -> tuple[float, float]:
    """E[a] and E[a²] of the fraction of a dark pulse that the gate collects."""
    whole, early = -math.expm1(-gate.length / tau), math.exp(-gate.pre / tau)
    first = gate.length - tau * whole * early
    second = gate.length - tau * whole - tau * (whole * early) ** 2 / 2
    return first / gate.window, second / gate.window


def _cumulants(values: Values, options: Options) -> tuple[Any, Any]:
    """Mean above the pedestal, and variance."""
    if options.counts_avalanches or options.pedestal_run or values.keys() & {"landau_mpv", "threshold", "zero_sigma"}:
        raise ParameterError(
            "Few cells, free heights, Landau light, a threshold, pulse heights and a pedestal run have no moments in "
            "closed form. Use Spectrum."
        )
    mean, variance = cluster_moments(values, options.neighbours)
    square = variance + mean**2
    lit, empty, dark = (values.get(name, 0.0) for name in ("mean_pe", "empty_fraction", "mean_dark"))
    light = (1 - empty) * lit
    jitter = light * lit * (values.get("light_spread", 0.0) ** 2 + empty) * mean**2
    first, second = _fraction_moments(options.gate, float(values.get("decay_time", options.gate.tau)))
    pulse, pulse_square = (mean, square) if options.dark_clusters else (values["gain"], values["gain"] ** 2)
    share, offset = values.get("tail_fraction", 0.0), values.get("tail_offset", 0.0)
    noise = (1 - share) * (values["pedestal_sigma"] ** 2 + share * offset**2)
    noise += share * values.get("tail_sigma", 0.0) ** 2
    subtracted = values.get("undershoot", 0.0) * values["gain"]
    noise += subtracted * values.get("undershoot_size", 0.0) * values["gain"]
    fired = 1 - empty if has_empty_self_triggers(values, options) else float(options.self_triggered)
    trigger = fired * (variance + (1 - fired) * mean**2)
    return (
        (light + fired) * mean + dark * first * pulse + share * offset - subtracted,
        light * square + jitter + trigger + dark * second * pulse_square + noise,
    )


def charge_mean(values: Values, **options: Any) -> Any:
    """The mean charge of the whole spectrum on a linear ADC. Keywords are those of :class:`Options`."""
    chosen = Options(**options)
    return values["pedestal"] + chosen.polarity * _cumulants(values, chosen)[0]


def charge_variance(values: Values, **options: Any) -> Any:
    """The variance of the whole spectrum on a linear ADC. Keywords are those of :class:`Options`."""
    return _cumulants(values, Options(**options))[1]
