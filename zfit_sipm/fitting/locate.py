"""Finding the comb of peaks: polarity, gain, and which peak is the pedestal."""

from dataclasses import dataclass, replace

import numpy as np

from ..comb import artefacts
from ..comb.peaks import Profile
from ..comb.start import Values, gain_guesses, gain_is_evident, pedestal_is_evident, values_at, values_for
from ..likelihood.goodness import misfit
from ..likelihood.minimiser import ROUGH
from ..window import Window
from .attempts import ORDINARY_AFTERPULSE_SHAPE, Attempt, Fitter
from .models import Model

_CLEAR_SKEW = 0.4
_CLEAR_NUMBERING = 6.0  # in -ln L, between the best numbering and the next
_SCOUTING_STEPS = 25
_MOST_BINS = 3000


@dataclass(frozen=True)
class Location:
    """A cleaned, oriented window, and start values in the file's own units."""

    window: Window
    profile: Profile
    start: Values
    flags: frozenset[str]
    misfit: float = 1.0


def _cleaned(window: Window, by_hand: bool) -> tuple[Window, Profile, set[str]]:
    """``by_hand`` says that the user chose the range, which then stays."""
    flags = set()
    shortened, saturated = artefacts.cut_top(window)
    if saturated or (window.outside[1] > 1e-3 * window.total and not by_hand):
        flags.add("saturated")
    masked = artefacts.mask_spike(shortened)
    if not by_hand and (above := artefacts.cut_threshold(masked)) is not masked:
        masked = above
        flags.add("uncertain_numbering")  # the threshold may hide the pedestal
    profile = Profile(masked)
    cleaned = masked if by_hand else artefacts.cut_satellite(masked, profile)
    if cleaned is not masked:
        profile = Profile(cleaned)
    if cleaned is not shortened:
        flags.add("excluded_bins")
    return cleaned, profile, flags


def _deviance_per_bin(attempt: Attempt) -> float:
    return float(2 * attempt.cost / np.count_nonzero(attempt.window.counts))


class _Scout:
    """Rough fits on one oriented window, to tell guesses apart."""

    def __init__(self, fitter: Fitter, model: Model, profile: Profile, gains: list[float]) -> None:
        window = fitter.window.coarsened(min(gains) / 24, 300).without_empty_runs()
        if not window.outside[0] and not artefacts.starts_abruptly(window):
            window = window.with_first_bin(0.0)  # that nothing lies below speaks against further peaks there
        # A wrong guess would otherwise run to extremes that are slow to compute.
        fitter = replace(fitter, window=window).bounding(crosstalk=(0.0, 0.65), afterpulse=(0.0, 0.4))
        fitter = fitter.bounding(afterpulse_shape=ORDINARY_AFTERPULSE_SHAPE)
        self.fitter, self.model, self.profile = fitter, model, profile
        self.polarity = window.polarity

    def fit(self, start: Values) -> Attempt:
        start = start | {"pedestal": self.polarity * start["pedestal"]}
        fitter = self.fitter.bounding(
            pedestal_sigma=(start["pedestal_sigma"] / 4, np.inf), gain=(start["gain"] / 2, 2 * start["gain"])
        )
        return fitter.fit(self.model, start, ROUGH, most_steps=_SCOUTING_STEPS)

    def shifted(self, attempt: Attempt, peaks: int) -> Attempt | None:
        """The fit with the pedestal so many peaks further down."""
        values = attempt.values
        pedestal = self.polarity * values["pedestal"] - peaks * values["gain"]
        if pedestal > self.profile.mean:
            return None
        start = values_at(self.profile, pedestal, values["gain"])
        kept = {name: values[name] for name in ("afterpulse", "mean_dark") if name in values}
        return self.fit(start | kept | {"gain_sigma": max(values["gain_sigma"], 0.02 * values["gain"])})

    def renumbered(self, best: Attempt) -> tuple[Attempt, bool]:
        """The best numbering of the peaks, and whether it is clearly the best."""
        values = best.values
        pedestal = self.polarity * values["pedestal"]
        if pedestal_is_evident(self.profile, pedestal, values["gain"]):
            return best, True
        tried = [best]
        for direction in (1, -1):
            for _ in range(12):
                if (neighbour := self.shifted(best, direction)) is None:
                    break
                tried.append(neighbour)
                if neighbour.cost > best.cost - 0.2:
                    break
                best = neighbour
            if best is not tried[0]:
                break
        gain, pedestal = best.values["gain"], best.values["pedestal"]
        worst = best.cost + _CLEAR_NUMBERING * misfit(best.minimum)
        rivals = [one for one in tried if abs(one.values["pedestal"] - pedestal) > 0.5 * gain and one.cost < worst]
        # Many DAQs subtract their baseline, so in a tie a pedestal near zero is the likelier one.
        near_zero = [one for one in (best, *rivals) if abs(one.values["pedestal"]) < 0.25 * gain]
        return (near_zero or [best])[0], not rivals


def _locate_oriented(fitter: Fitter, model: Model, by_hand: bool, thorough: bool, hopeless: float = np.inf) -> Location:
    """A misfit beyond ``hopeless`` is not worth a search for the pedestal."""
    window, profile, flags = _cleaned(fitter.window, by_hand)
    knowledge, polarity = fitter.knowledge, window.polarity
    known = {name: mean for name, (mean, _) in knowledge.constraints.items()} | {**knowledge.start, **knowledge.fixed}
    gains = [known["gain"]] if "gain" in known else gain_guesses(profile)
    if "pedestal" in known:
        starts = [values_at(profile, polarity * known["pedestal"], gain) for gain in gains]
    else:
        starts = [values_for(profile, gain) for gain in gains]
    starts = [start | known | {"pedestal": start["pedestal"]} for start in starts]

    first = starts[0]
    numbered = "pedestal" in known or pedestal_is_evident(profile, first["pedestal"], first["gain"])
    start, quality = first | {"pedestal": polarity * first["pedestal"]}, 1.0
    if thorough or not (numbered and ("gain" in known or gain_is_evident(profile))):
        scout = _Scout(replace(fitter, window=window), model, profile, gains)
        attempts = sorted(map(scout.fit, starts), key=lambda attempt: attempt.cost)
        best, clear = attempts[0], True
        if "pedestal" not in known and _deviance_per_bin(best) < hopeless:
            best, clear = scout.renumbered(best)
        if not clear:
            flags.add("uncertain_numbering")
        start, quality = best.values, _deviance_per_bin(best)
    return Location(
        window.coarsened(start["pedestal_sigma"] / 4, _MOST_BINS), profile, start, frozenset(flags), quality
    )


def _has_far_end(window: Window) -> bool:
    """Whether the upper tail ends in a heap, as the mirror image of a satellite peak or a spike would."""
    first, stop = window.bulk()
    parts = np.array([part.sum() for part in np.array_split(window.counts[first:stop] / window.weight, 6)])
    return bool(parts[-1] > 2 * parts[-3:-1].min() + 30)


def locate(fitter: Fitter, model: Model, polarity: int | None, by_hand: bool) -> Location:
    """``model`` serves for the rough fits, which are made only where the histogram leaves a doubt."""
    window = artefacts.undo_comb(fitter.window)
    if polarity is not None:
        return _locate_oriented(replace(fitter, window=window.oriented(polarity)), model, by_hand, False)
    skew = Profile(window).skewness
    likely = 1 if skew >= 0 else -1
    # Whatever cuts the spectrum or adds to it can also turn its skewness round.
    ahead = window.oriented(likely)
    cut = artefacts.starts_abruptly(window.oriented(-likely)) or artefacts.cut_top(window.oriented(-likely))[1]
    in_doubt = abs(skew) < _CLEAR_SKEW or cut or artefacts.cut_top(ahead)[1] or _has_far_end(ahead)
    first = _locate_oriented(replace(fitter, window=ahead), model, by_hand, in_doubt)
    if not in_doubt:
        return first
    hopeless = 20 * first.misfit if first.misfit < 3 else np.inf
    second = _locate_oriented(replace(fitter, window=window.oriented(-likely)), model, by_hand, True, hopeless)
    return min(first, second, key=lambda location: location.misfit)
