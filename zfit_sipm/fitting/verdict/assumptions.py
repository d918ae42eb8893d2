"""What the numbers of a valid fit rest on that its spectrum cannot check, each with its size."""

from ...results.result import FitResult

_JITTER = 0.1
_CELLS = 1000


def crosstalk_with_jitter(light: float, crosstalk: float, jitter: float) -> float:
    """The θ that gives the avalanches the same mean and variance, if the intensity has this relative spread."""
    fano = (1 - crosstalk) ** -2 - light / (1 - crosstalk) * jitter**2
    return float(1 - max(fano, 1.0) ** -0.5)


def assumptions_of(result: FitResult, trigger: str | None, has_time_order: bool) -> list[str]:
    values, found = result.values, []
    if "mean_pe" in values and result.errors["crosstalk"]:
        light, theta = values["mean_pe"], values["crosstalk"]
        if "light_spread" not in values:
            lower = theta - crosstalk_with_jitter(light, theta, _JITTER)
            found.append(f"steady light; a jitter of {100 * _JITTER:.0f} % would lower crosstalk by {lower:.2g}")
        if not result.options.cells:
            found.append(f"many cells; with only {_CELLS}, crosstalk would be higher by {light / (2 * _CELLS):.1g}")
    if result.options.pedestal_run:
        found.append("the pedestal run's noise and dark pulses; they must not have changed since")
    elif trigger is None and result.errors["pedestal"] and "pedestal" not in result.doubts:
        other = values["pedestal"] + result.polarity * values["gain"] * (1 if result.options.self_triggered else -1)
        if result.options.self_triggered:
            found.append(f"a self-trigger; with an external one the pedestal would be at {other:.4g}")
        else:
            found.append(f"no threshold hides a further peak; if one did, the pedestal would be at {other:.4g}")
    if result.integration and "afterpulse" in values:
        found.append("the window; afterpulse counts only those that come within it")
    if "single_pulses" in result.flags:
        found.append("dark pulses, so that the first peak is one avalanche; under light it could be several")
    if "assumed_gate" in result.flags:
        found.append("the default gate; for one of twice as many decay times, mean_dark would about double")
    if not has_time_order:
        found.append("a steady gain; without the events' order, a drift is averaged over")
    return found
