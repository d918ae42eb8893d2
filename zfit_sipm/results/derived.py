"""The quantities that people quote, with errors from the full covariance."""

import math
from collections.abc import Mapping

import numpy as np

from ..gate import Gate
from ..model.moments import afterpulse_moments, cluster_moments, crosstalk_probability
from ..parameters import Options

_AFTERPULSE_CHARGE = ("afterpulse", "afterpulse_shape", "afterpulse_recovery")
#: The parameters, besides the gain, whose doubt passes on to each quantity.
INPUTS = {
    "crosstalk_probability": ("crosstalk",),
    "charge_per_pe": ("crosstalk", "afterpulse"),
    "excess_noise_factor": ("crosstalk", "afterpulse", "gain_sigma"),
    "resolution": ("pedestal_sigma", "gain_sigma"),
    "gain_over_noise": ("pedestal_sigma",),
    "afterpulse_fraction": _AFTERPULSE_CHARGE,
    "afterpulse_charge": _AFTERPULSE_CHARGE,
    "dark_count_rate": ("mean_dark",),
    "threshold_to_set": ("pedestal",),
    "rate_at_threshold": ("pedestal",),
}
#: Those that come from the traces or from the unit charge.
MEASURED_APART = (
    "afterpulse_probability",
    "afterpulse_time",
    "slow_afterpulse_time",
    "afterpulse_shape_by_time",
    "delayed_crosstalk",
    "recovery_time",
    "pulse_rise_time",
    "pulse_decay_time",
    "gain_electrons",
)


def _quantities(values: Mapping[str, float], gate: Gate | None, options: Options) -> dict[str, float]:
    gain, noise = values["gain"], values["pedestal_sigma"]
    found = {}
    if "crosstalk" in values and not options.heights:
        mean, variance = cluster_moments(values, options.neighbours)
        found = {
            "crosstalk_probability": crosstalk_probability(values["crosstalk"], options.neighbours),
            "charge_per_pe": mean,
            "excess_noise_factor": 1 + variance / mean**2,
        }
    found |= {"resolution": math.hypot(noise, values["gain_sigma"]) / gain, "gain_over_noise": gain / noise}
    if "afterpulse" in values:
        found["afterpulse_fraction"] = afterpulse_moments(values)[0]
        found["afterpulse_charge"] = found["afterpulse_fraction"] * gain
    if "mean_dark" in values and gate is not None:
        found["dark_count_rate"] = values["mean_dark"] / (gate.window * 1e-9)
    return found


def derive(
    values: Mapping[str, float], covariance: np.ndarray, gate: Gate | None, options: Options
) -> tuple[dict[str, float], dict[str, float]]:
    """Values and errors. Without a gate there is no dark-count rate."""
    centre = _quantities(values, gate, options)
    slopes = np.zeros((len(centre), len(values)))
    for column, (name, value) in enumerate(values.items()):
        if step := 1e-4 * math.sqrt(covariance[column, column]):
            moved = _quantities({**values, name: value + step}, gate, options)
            slopes[:, column] = [(moved[key] - centre[key]) / step for key in centre]
    errors = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", slopes, covariance, slopes)))
    return centre, dict(zip(centre, errors.tolist(), strict=True))
