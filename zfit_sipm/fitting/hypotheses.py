"""Comparing readings of a spectrum: its polarity, which peak is the pedestal, the trigger, the ends and the light."""

from dataclasses import replace

import numpy as np

from ..comb.ends import lower_end
from ..comb.measure import Comb
from ..window import Window
from .attempts import Fitter
from .contest import Contest
from .models import Model
from .readings import HIDDEN_EVENTS, Ranking
from .scout import Scout
from .seeds import Seed, moments, reach_of, seeds_for

_CLEAR_SKEW = 0.4
_NEVER = 1e6  # the price of a threshold where the user knows of none


def _coarse(window: Window, seed: Seed, by_hand: bool) -> dict[int, Window]:
    """For each polarity the same bins, up to its upper fringe."""
    ends = {polarity: lower_end(window.oriented(polarity)) for polarity in (1, -1)}
    size = len(window.counts)
    kept = [ends[1].filled, ends[1].inner, size - ends[-1].inner, size - ends[-1].filled]
    joined = window.joined(float(np.clip(seed.width / 1.5, seed.gain / 24, seed.gain / 6)), kept)
    found = {}
    for polarity in (1, -1):
        oriented, other = joined.oriented(polarity), ends[-polarity]
        top = window.oriented(polarity).edges[size - (0 if by_hand and not other.is_pile else other.inner)]
        top = min(top, reach_of(oriented, seed.gain))
        found[polarity] = oriented.regrouped(np.arange(max(np.searchsorted(oriented.edges, top, "right"), 2)))
    return found


def _polarities(window: Window, combs: list[Comb]) -> list[int]:
    """The likelier first. One is enough if the spectrum's tail points the way in which its peaks widen."""
    skewness = moments(window)[2]
    side = 1 if skewness >= 0 else -1
    if not combs:
        return [side]
    growth, error = combs[0].oriented(side).growth
    return [side] if abs(skewness) > _CLEAR_SKEW and growth > error else [side, -side]


def compare(
    fitter: Fitter,
    combs: list[Comb],
    model: Model,
    polarity: int | None,
    trigger: str | None,
    by_hand: bool,
    is_free: bool,
) -> Ranking | None:
    """Rough fits of ``model`` to the readings that stand a chance. ``by_hand`` says that the user chose the range.

    None if the spectrum is all ends, and leaves nothing to fit.
    """
    knowledge, window = fitter.knowledge, fitter.window
    known = {name: mean for name, (mean, _) in knowledge.constraints.items()} | {**knowledge.start, **knowledge.fixed}
    likely = polarity or (1 if moments(window)[2] >= 0 else -1)
    seeds = {side: seeds_for(window.oriented(side), combs, known.get("gain")) for side in (1, -1)}
    if "gain" in knowledge.fixed:
        seeds = {side: [min(both, key=lambda seed: abs(seed.gain - known["gain"]))] for side, both in seeds.items()}
    coarse = _coarse(window, min(seeds[likely], key=lambda seed: seed.gain), by_hand)
    has_comb = bool(combs) and combs[0].is_there
    hiding = {"external": _NEVER, "threshold": 0.0, "self": 0.0}.get(trigger or "", HIDDEN_EVENTS)

    def scout_for(side: int, seed: Seed) -> Scout:
        whole = window.oriented(side)
        end = lower_end(whole)
        price = min(hiding, HIDDEN_EVENTS) if end.is_abrupt and not end.filled else hiding  # the axis can cut too
        return Scout(replace(fitter, window=coarse[side]), seed, whole, by_hand, price)

    contest, given = Contest(model, trigger, is_free, has_comb), [known["pedestal"]] if "pedestal" in known else []
    for side in [polarity] if polarity else _polarities(window, combs):
        contest.begin(scout_for(side, seeds[side][0]), given)
    if not contest.readings:
        return None
    side = contest.ranking.best.polarity
    if not has_comb or contest.is_unsettled():
        for seed in seeds[side][1:]:
            contest.begin(scout_for(side, seed), given)
    leaders = {side: [scout for scout in contest.readings if scout.polarity == side] for side in (1, -1)}
    scouts = [min(some, key=contest.score_of) for some in leaders.values() if some]
    if combs:
        contest.explore(scouts)
    contest.ranking.is_unfinished = fitter.budget.is_spent
    return contest.ranking
