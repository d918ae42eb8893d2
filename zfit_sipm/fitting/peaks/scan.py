"""Trying every spacing and phase for a comb.

The spectrum is cut into cells of half a period. In a comb the logarithm of their counts bends down at each tooth and
up in each valley, whatever the heights. No smooth shape does both in turn, however steep it is. A link is two
neighbouring teeth with the valley between them, and is as significant as the weakest of the three.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...window import Window

#: A gain of fewer bins cannot be told from the pattern of odd and even codes.
LEAST_GAIN_IN_BINS = 2.5
#: A squared significance: 4.5 standard deviations, which allows for the many gains that a scan tries.
EVIDENT = 20.0
#: The same for a peak where a model already expects one.
HINT = 9.0
MOST_TEETH = 64
_PHASES = 8
_STEPS = (0.008, 0.03)  # from one gain to the next; the finer keeps 30 teeth in phase
_TEETH_IN_THE_MIDDLE_HALF = 40  # at most: 200 photoelectrons with much cross-talk have as many
_UNEVENNESS = 0.01  # of an ADC's codes; a fainter contrast proves nothing, however many events show it
_LINK_PRICE = 0.5  # so that a run does not grow by chance
_NEXT_ALIAS = 3.3  # a comb also shows, ever more faintly, at three, five, … times its gain
_FIRST_TEETH = 32  # in the span: the first pass is enough for most spectra
_FINEST = 1e-7  # of the span; no histogram has that many bins
_DISTINCT = 0.15  # in ln(gain), between candidates


class Candidate(NamedTuple):
    """A run of links from the tooth at ``first`` on. Any two peaks make a link, so ``beyond_two`` counts."""

    gain: float
    first: float
    links: int
    evidence: float
    beyond_two: float

    def doubled(self, window: Window) -> "Candidate | None":
        """Every other tooth, if those hold clearly more than the teeth between them."""
        if self.links < 4:
            return None
        bend = bends(np.diff(window.events_below(self.first + self.gain * (np.arange(self.links + 2) - 0.5))))
        odd, even = np.median(bend[::2]), np.median(bend[1::2])
        if min(odd, even) > -(HINT**0.5) or max(odd, even) < HINT**0.5:
            return None
        skipped = int(odd > even)
        first, links = self.first + skipped * self.gain, (self.links - skipped) // 2
        return self._replace(gain=2 * self.gain, first=first, links=links)


def bends(cells: np.ndarray, lag: int = 1, bulge: float = 1.0) -> np.ndarray:
    """By how many standard deviations each cell exceeds the geometric mean of those ``lag`` before and after it.

    Its square may be ``bulge`` times their product for nothing.
    """
    roots = np.sqrt(cells + 0.375)  # of variance ¼ at any count
    before, middle, after = roots[: -2 * lag], roots[lag:-lag] / bulge**0.25, roots[2 * lag :]
    smooth, ratio = np.sqrt(before * after), before / after
    return np.asarray((middle - smooth) / np.sqrt(0.25 + (ratio + 1 / ratio) / 16 + (_UNEVENNESS / 2 * smooth) ** 2))


def link_scores(left: np.ndarray, valley: np.ndarray, right: np.ndarray) -> np.ndarray:
    weakest = np.minimum(np.minimum(left, right), -valley)
    return np.asarray(weakest * np.abs(weakest) - _LINK_PRICE)


def best_run(scores: np.ndarray) -> tuple[int, int]:
    """First and past-the-last index of the stretch with the largest sum."""
    sums = np.append(0, np.cumsum(scores))
    stop = max(int(np.argmax(sums - np.minimum.accumulate(sums))), 1)
    return int(np.argmin(sums[:stop])), stop


class Links(NamedTuple):
    """The squared significance of the best run of links, and the same without its best link."""

    evidence: float
    beyond_two: float

    @classmethod
    def at(cls, window: Window, places: np.ndarray, candidate: Candidate | None = None) -> "Links":
        """At the fitted places of the peaks. The scan's own count too, if the fit has kept to its gain."""
        places = np.sort(places)
        quarters = np.arange(2 * len(places) + 2) / 2 - 0.75
        gain = float(np.median(np.diff(places)))
        edges = np.interp(quarters, np.arange(-1, len(places) + 1), [places[0] - gain, *places, places[-1] + gain])
        bend = bends(np.diff(window.events_below(edges)))
        scores = link_scores(bend[:-2:2], bend[1::2], bend[2::2])
        run = scores[slice(*best_run(scores))]
        own = cls(float(run.sum()), float(run.sum() - run.max()))
        if not candidate or abs(np.log(gain / candidate.gain)) > _DISTINCT:
            return own
        return cls(max(own.evidence, candidate.evidence), max(own.beyond_two, candidate.beyond_two))


@cache
def _shares_of_span() -> np.ndarray:
    """The gains to try, falling. The fewer teeth fit into the span, the longer a step may be."""
    shares = [1.0]
    while shares[-1] > _FINEST:
        shares.append(shares[-1] / (1 + min(max(0.25 * shares[-1], _STEPS[0]), _STEPS[1])))
    return np.array(shares)


def stretch(window: Window, gain: np.ndarray | float, teeth: int = MOST_TEETH) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the spectrum's bulk, or of as many teeth of it around the median."""
    low, high = window.edges[list(window.bulk())]
    span = np.minimum(high - low, teeth * gain)
    start = np.clip(window.quantiles(0.5) - span / 2, low, np.maximum(high - span, low))
    return start, start + span


def _best_of(window: Window, gains: np.ndarray, most: int) -> list[Candidate]:
    if not len(gains):
        return []
    widths = np.diff(window.edges)[slice(*window.bulk())]
    low, high = stretch(window, gains)

    # All gains lie end to end in one array, with a point for each phase of each period.
    periods = np.ceil((high - low) / gains).astype(int) + 3
    starts = np.cumsum(periods) - periods
    owner = np.repeat(np.arange(len(gains)), periods)
    period = np.arange(len(owner)) - starts[owner]
    x = (low[owner, None] + gains[owner, None] * (period[:, None] - 1.5 + np.arange(_PHASES) / _PHASES)).ravel()
    below, half = window.events_below(x), _PHASES // 2
    bend = bends(np.maximum(below[half:] - below[:-half], 0, dtype=np.float32), half)
    if np.ptp(widths) > 0.1 * widths[0]:  # wide bins make steps, which are no teeth
        bend *= (
            LEAST_GAIN_IN_BINS * np.interp(x, window.centres, np.diff(window.edges)) < np.repeat(gains[owner], _PHASES)
        )[6:-6]
    scores = np.zeros((len(owner), _PHASES))
    scores.ravel()[: len(bend) - _PHASES] = link_scores(bend[:-_PHASES], bend[half:-half], bend[_PHASES:])

    scores[period >= periods[owner] - 3] = 0  # these reach into the next gain's points
    scores[starts + periods - 1] = -np.abs(scores).sum()  # no run goes on past its gain's end
    sums = np.vstack([np.zeros(_PHASES), np.cumsum(scores, axis=0)])
    best = np.maximum.reduceat((sums - np.minimum.accumulate(sums))[1:], starts)
    beyond = best - np.maximum.reduceat(scores, starts)
    rank = best + (beyond > EVIDENT) * (best.max() + 1)

    found: list[Candidate] = []
    while len(found) < most and rank.max() > 0:
        index, phase = np.unravel_index(np.argmax(rank), rank.shape)
        begin, end = best_run(scores[starts[index] : starts[index] + periods[index] - 1, phase])
        place = x[(starts[index] + begin) * _PHASES + phase] + 0.75 * gains[index]
        found.append(Candidate(gains[index], place, end - begin, best[index, phase], beyond[index, phase]))
        rank[np.abs(np.log(gains / gains[index])) < _DISTINCT] = 0
    return found


def _rank(candidate: Candidate) -> tuple[bool, float]:
    return candidate.beyond_two > EVIDENT, candidate.evidence


def _is_evident(found: list[Candidate]) -> bool:
    return bool(found) and found[0].beyond_two > EVIDENT


def scan(window: Window, most: int = 3) -> list[Candidate]:
    """The best candidates with distinct gains. Those that show more than two peaks come first."""
    first, stop = window.bulk()
    span, middle = window.edges[stop] - window.edges[first], np.ptp(window.quantiles([0.25, 0.75]))
    finest = max(LEAST_GAIN_IN_BINS * np.diff(window.edges)[first:stop].min(), middle / _TEETH_IN_THE_MIDDLE_HALF)
    gains = span * _shares_of_span()
    gains = gains[gains > finest]
    # Most of the work is in the small gains, so they are tried only as far as the best comb so far could be an alias.
    found: list[Candidate] = []
    least = span / _FIRST_TEETH
    while len(gains) and (gains[0] > least or not _is_evident(found)):
        found = sorted([*found, *_best_of(window, gains[gains > least], most)], key=_rank, reverse=True)
        gains = gains[gains <= least]
        least = (found[0].gain if _is_evident(found) else least) / _NEXT_ALIAS
    distinct = [
        one for i, one in enumerate(found) if all(abs(np.log(one.gain / other.gain)) > _DISTINCT for other in found[:i])
    ]
    return distinct[:most]
