"""Start values: guesses of the gain, and for each the pedestal and the light."""

import numpy as np
from scipy.special import gammaln

from .peaks import Profile

Values = dict[str, float]


def gain_is_evident(profile: Profile) -> bool:
    """Three or more evenly spaced peaks, at the strongest period and well above the bin width."""
    peaks = profile.peaks
    if len(peaks.position) < 3 or not profile.periods:
        return False
    even = peaks.regular_gaps(peaks.spacing, 0.12)
    agree = abs(profile.periods[0] / peaks.spacing - 1) < 0.12
    rival = len(profile.periods) > 1 and peaks.spacing < 17 * profile.step and len(peaks.position) > 12
    return bool(agree and not rival and even[:2].all() and even.mean() > 0.6 and peaks.spacing > 4 * profile.step)


def _first_peak(profile: Profile) -> tuple[float, float, float]:
    """Position, width and share of the events."""
    peaks = profile.peaks
    position = float(peaks.position[0]) if len(peaks.position) else profile.mean
    width, events = profile.left_width(position, np.inf)
    return position, width, min(2 * events / profile.counts.sum(), 0.98)


def gain_guesses(profile: Profile) -> list[float]:
    """Distinct gains worth a fit, the likeliest first."""
    guesses = [profile.peaks.spacing] if len(profile.peaks.position) > 1 else []
    if gain_is_evident(profile):
        return guesses
    guesses += profile.periods[:2]
    if len(profile.peaks.position) > 1:
        guesses.append(float(np.diff(profile.peaks.position)[0]))
    if len(profile.peaks.position) < 4:  # the first photoelectron may be a mere shoulder
        position, width, share = _first_peak(profile)
        signal = max(profile.mean - position, 0.05 * width)
        by_moments = [0.8 * (profile.variance - width**2) / signal, signal / -np.log(max(share, 1e-6))]
        guesses += [float(np.clip(gain, 2.5 * width, 100 * width)) for gain in by_moments] + [3.5 * width]
    distinct: list[float] = []
    for gain in guesses:
        if all(abs(gain / other - 1) > 0.15 for other in distinct):
            distinct.append(gain)
    return distinct


def _light(profile: Profile, pedestal: float, gain: float) -> tuple[float, float]:
    """λ and θ from the mean and the variance of a Generalised Poisson count."""
    centre, variance = profile.whole_moments
    mean = max((centre - pedestal) / gain, 1e-3)
    theta = float(np.clip(1 - np.sqrt(mean * gain**2 / variance), 0.01, 0.6))
    return min(mean * (1 - theta), 190.0), theta


def _cells(profile: Profile, first: float, gain: float) -> np.ndarray:
    """The events around each peak, from the one at ``first`` on."""
    cell = np.floor((profile.x - first) / gain + 0.4).astype(int)
    return np.bincount(cell[cell >= 0], profile.counts[cell >= 0], minlength=2)


def _hidden_peaks(profile: Profile, first: float, gain: float) -> int:
    """How many peaks, too faint to be seen, lie before the first visible one."""
    cells, after = _cells(profile, first, gain), profile.events_after
    if after:  # the cut goes through the last cell
        cells, after = cells[:-1], after + cells[-1]

    def log_likelihood(hidden: int) -> float:
        light, theta = _light(profile, first - hidden * gain, gain)
        k = np.arange(hidden + len(cells))
        logs = np.log(light) + (k - 1) * np.log(light + theta * k) - light - theta * k - gammaln(k + 1)
        beyond = np.log(max(1 - np.exp(logs).sum(), 1e-12))
        return float(cells @ logs[hidden:] + after * beyond)

    return max(range(int(min(2 * profile.variance / gain**2, 150)) + 1), key=log_likelihood)


def pedestal_is_evident(profile: Profile, pedestal: float, gain: float) -> bool:
    """Whether a peak before this one could not have been missed. It would hold at least c₀²/2c₁ events."""
    first, second = _cells(profile, pedestal, gain)[:2]
    before = profile.counts[profile.x < pedestal - 0.75 * gain].sum() + profile.events_before
    return bool(first**2 / (2 * max(second, first / 2, 1.0)) > 30 + 5 * before)


def values_at(profile: Profile, pedestal: float, gain: float) -> Values:
    """Start values of M1 on the comb with this pedestal and gain, in the window's orientation."""
    light, theta = _light(profile, pedestal, gain)
    cells = _cells(profile, pedestal, gain)
    noise, events = profile.left_width(pedestal, 0.5 * gain)
    fullest = max(int(np.argmax(cells)), 1)
    width = profile.left_width(pedestal + fullest * gain, 0.3 * gain)[0]
    if events < 15:
        noise = 0.7 * width
    elif cells[0] > 50:
        by_pedestal = -np.log(min(cells[0] / cells.sum(), 0.999))
        theta = float(np.clip(1 - by_pedestal * gain / max(profile.mean - pedestal, 1e-3 * gain), 0.01, 0.6))
        light = float(by_pedestal)
    noise = float(np.clip(noise, gain / 190, gain / 2))
    spread = np.sqrt(max(width**2 - noise**2, 0) / fullest)
    return {
        "pedestal": pedestal,
        "pedestal_sigma": noise,
        "gain": gain,
        "gain_sigma": float(np.clip(spread, 0.03 * gain, 0.15 * gain)),
        "mean_pe": light,
        "crosstalk": theta,
    }


def values_for(profile: Profile, gain: float) -> Values:
    """Start values for a guess of the gain."""
    peaks = profile.peaks
    if len(peaks.position) < 2 or abs(peaks.spacing / gain - 1) > 0.15:
        peaks = profile.peaks_at(gain / 5)
    first = float(peaks.position[0]) if len(peaks.position) else _first_peak(profile)[0]
    if pedestal_is_evident(profile, first, gain):
        return values_at(profile, first, gain)
    # In a bright spectrum the comb is best known where the events are.
    phase = np.angle(np.sqrt(profile.counts) @ np.exp(2j * np.pi * (profile.x - first) / gain))
    first += gain * phase / (2 * np.pi)
    cumulative = np.cumsum(profile.counts)
    lowest = profile.x[np.searchsorted(cumulative, min(5 + 1e-4 * cumulative[-1], 0.1 * cumulative[-1]))]
    first -= gain * max(round((first - lowest) / gain - 0.25), 0)
    return values_at(profile, first - gain * _hidden_peaks(profile, first, gain), gain)
