"""From sampled pulses to charges."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import ReadError
from .request import Request

_LEAST_SAMPLES = 12
_EDGE = 0.03  # of the pulse's height, where a proposed window starts
_TAIL = 0.1  # and where it ends: further on, a sample adds more noise than signal
_FULL_SCALES = [2**bits - 1 for bits in (10, 12, 14)]


def looks_like_waveform(samples: np.ndarray) -> bool:
    """A quiet baseline, and a pulse whose neighbouring samples move together. Channels do neither."""
    if samples.shape[1] < _LEAST_SAMPLES or len(samples) < 10:
        return False
    samples = np.nan_to_num(samples.astype(float))
    mean, spread = samples.mean(axis=0), samples.std(axis=0)
    pulse = np.abs(mean - np.median(mean))
    peak = min(int(np.argmax(pulse)), len(mean) - 2)
    if not spread[peak] * spread[peak + 1]:
        return False
    together = np.corrcoef(samples[:, peak], samples[:, peak + 1])[0, 1] > 0.3
    smooth = np.abs(np.diff(mean)).sum() < 3.5 * pulse.max() + 3 * spread.sum() / np.sqrt(len(samples))
    return bool(together and smooth and spread[peak] > 1.1 * np.quantile(spread, 0.1))


@dataclass(frozen=True)
class Integrator:
    """Sums samples ``window[0]`` … ``window[1] - 1``, less the baseline, and makes the signal positive."""

    window: tuple[int, int]
    baseline: tuple[int, int] | None
    polarity: int
    note: str

    @classmethod
    def for_pulses(cls, samples: np.ndarray, request: Request) -> Self:
        """Take what the request leaves open from the mean pulse of these events."""
        mean = np.nanmean(samples.reshape(-1, samples.shape[-1]), axis=0, dtype=float)
        quiet = slice(*request.baseline) if request.baseline else slice(max(len(mean) // 25, 2))
        for name in ("window", "baseline"):
            if (asked := getattr(request, name)) and asked[1] > len(mean):
                raise ReadError(f"The {name} ends at sample {asked[1]}, but the waveforms have {len(mean)}.")
        pulse = mean - mean[quiet].mean()
        polarity = request.polarity or (1 if pulse.max() >= -pulse.min() else -1)
        pulse *= polarity
        peak = int(np.argmax(pulse))
        before = np.flatnonzero(pulse[:peak] < _EDGE * pulse[peak])
        after = np.flatnonzero(pulse[peak:] < _TAIL * pulse[peak])
        proposed = (
            max(int(before[-1]) - 1, 0) if len(before) else 0,
            peak + int(after[0]) + 1 if len(after) else len(pulse),
        )
        start, stop = map(int, request.window or proposed)
        note = f"{'Positive' if polarity > 0 else 'Negative'} pulses were summed with --window {start} {stop}"
        return cls(
            (start, stop),
            request.baseline,
            polarity,
            note + ("." if request.window else ", as the mean pulse suggests."),
        )

    @property
    def samples_needed(self) -> int:
        return int(max(self.window[1], self.baseline[1] if self.baseline else 0))

    def _saturated(self, gated: np.ndarray) -> np.ndarray | None:
        if gated.dtype.kind not in "iu":
            return None
        limits = np.iinfo(gated.dtype)
        if self.polarity < 0:  # some digitisers keep their signed range symmetric
            return np.asarray(gated.min(axis=-1) <= limits.min + (limits.min < 0))
        top = gated.max(axis=-1)
        flat = np.isin(top, _FULL_SCALES) & ((gated == top[..., None]).sum(axis=-1) > 1)
        return np.asarray(flat | (top == limits.max))

    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The charges, and which of them were clipped."""
        gated = samples[..., slice(*self.window)]
        wide = np.int64 if samples.dtype.kind in "iu" else np.float64
        charge = gated.sum(axis=-1, dtype=wide)
        if self.baseline:
            quiet = samples[..., slice(*map(int, self.baseline))]
            # One division of whole numbers keeps equal charges exactly equal.
            charge = (charge * quiet.shape[-1] - quiet.sum(axis=-1, dtype=wide) * gated.shape[-1]) / quiet.shape[-1]
        return self.polarity * charge, self._saturated(gated)
