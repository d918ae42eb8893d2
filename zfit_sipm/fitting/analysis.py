"""The three steps of a fit up to its verdict: the comb, the readings, and the model for the best of them."""

from dataclasses import dataclass, replace

import numpy as np

from ..comb.ends import lower_end
from ..comb.measure import Comb
from ..likelihood.budget import Budget
from ..window import Window
from .attempts import STRAYS, Attempt, Fitter
from .choice import Choice, evident_effects, fit_named
from .hypotheses import compare
from .models import LAWS, PAPER, Model, effects_named_by
from .paper_search import choose_among_paper
from .readings import CUT_SHORT, Ranking, Reading
from .search import choose_stepwise
from .seeds import from_outline, moments, reach_of
from .shape import shape_of

# The work allowed for each step, in the units of Budget. Together they stay under 80 yardsticks.
_FOR_READINGS, _FOR_MODEL, _FOR_NO_HOPE = 1000.0, 700.0, 100.0
_MOST_BINS = 3000
_MANY_DARK = 1.0  # pulses; with more, their own cross-talk decides which peak is the pedestal
_SCOUTED = {"tails", "jitter", "nonlinear"}  # of a named model's extensions, those that could sway a reading
_FEWEST_BINS = 3  # filled ones between the two ends
_APART = 2.0  # widths
_SKEWED = 0.1  # a lone peak with less has no shoulder in which light could hide


@dataclass(frozen=True)
class Request:
    """What the user asked of the fit, besides the parameters."""

    model: str
    polarity: int | None
    trigger: str | None
    by_hand: bool
    underflow: bool
    gate_is_known: bool
    first_peak: float | None = None  # its distance from the pedestal, where it is surely that of one avalanche

    @property
    def named(self) -> Model | None:
        return None if self.model in ("auto", "paper", "comb") else Model.parse(self.model)


@dataclass(frozen=True)
class Analysis:
    """The physical fit of one spectrum.

    Attributes:
        window: The bins of the final fit, before empty ones are joined.
        reading: The one that it follows; None for a lone peak.
        rivals: The readings that the data do not rule out.
        is_cut: Whether a threshold has removed events.
        missing_after: By how much, in -ln L, the model expects more events beyond the upper end than there are.
        is_unfinished: Whether the work ran out before every reading was tried.
    """

    window: Window
    fitter: Fitter
    choice: Choice
    flags: set[str]
    reading: Reading | None = None
    rivals: tuple[Reading, ...] = ()
    is_cut: bool = False
    missing_after: float = 0.0
    is_unfinished: bool = False


def _lower_end_cut(window: Window, reading: Reading, is_cut: bool, request: Request) -> tuple[Window, set[str]]:
    opening, values = reading.opening, reading.attempt.values
    if request.underflow and not reading.is_self_triggered:
        return window.with_first_bin(window.outside[0]), set()
    if request.by_hand:
        return window, set()
    from_opening = window.between(opening.edge, np.inf)
    if opening.kind == "pile" and reading.explains_opening:
        return from_opening.with_first_bin(from_opening.outside[0]), {"clipped"}
    flags = set() if opening.kind == "fringe" else {"excluded_bins"}
    if reading.is_self_triggered and "threshold" not in reading.attempt.model.effects:
        # A discriminator's own noise bites into the first peak's flank, so start half-way up.
        peak = window.polarity * values["pedestal"] + max(reading.hidden, 1) * values["gain"]
        half_way = peak - 1.177 * np.hypot(values["pedestal_sigma"], values["gain_sigma"])
        return window.between(
            min(max(opening.edge, half_way - window.bin_width / 2), window.quantiles(0.9)), np.inf
        ), flags
    return from_opening if flags or is_cut or lower_end(window).is_abrupt else window, flags


def _upper_end_cut(window: Window, reading: Reading, is_short: bool, by_hand: bool) -> tuple[Window, set[str]]:
    end, size = lower_end(window.oriented(-window.polarity)), len(window.counts)
    is_saturated = end.is_pile or (window.outside[1] > 1e-3 * window.total and not by_hand)
    if end.is_pile or (is_short and not (by_hand and not end.filled)):
        window = window.regrouped(np.arange(max(size - end.inner, 2) + 1))
    if "landau" in reading.attempt.model.effects:
        window = window.between(-np.inf, reach_of(window, reading.seed.gain))
    return window, {"saturated"} if is_saturated else set()


def _chosen(
    fitter: Fitter,
    request: Request,
    rough: Attempt,
    further: list[str],
    is_partial: bool,
) -> Choice:
    """``rough`` is the reading's fit."""
    effects, start = rough.model.effects, rough.values
    if request.named:
        return fit_named(fitter, request.named if "threshold" in effects else request.named.minus("threshold"), start)
    if request.model == "paper":
        return choose_among_paper(fitter, rough)
    has_copies = (
        abs(start.get("tail_offset", 0.0)) > _APART * start["pedestal_sigma"]
    )  # no search would find them again
    base = Model(effects & {"self_triggered", "threshold", *LAWS, *["tails"] * has_copies})
    return choose_stepwise(fitter, base, start, further, is_partial, evident_effects(rough))


def _ranking(fitter: Fitter, combs: list[Comb], request: Request) -> tuple[Ranking, Reading] | None:
    """With the best reading among those that the asked-for model can follow."""
    effects = request.named.effects if request.named else frozenset()
    is_auto = request.model in ("auto", "comb")
    trigger = "self" if "self_triggered" in effects else "threshold" if "threshold" in effects else request.trigger
    scouting = Model(frozenset(PAPER["M4"]) | effects_named_by(fitter.knowledge.names) | effects & _SCOUTED)
    if is_auto or "clusters" in effects:
        scouting = scouting.plus("clusters")
    # Where every pulse was found, a threshold would only be a means to bend the first peak.
    is_free = (is_auto and not request.first_peak) or bool(effects & {"threshold", *LAWS})

    def compared(model: Model, work: float) -> Ranking | None:
        limited = replace(fitter, budget=Budget(work))
        return compare(limited, combs, model, request.polarity, trigger, request.by_hand, is_free)

    ranking = compared(scouting, _FOR_READINGS)
    if ranking and "clusters" not in scouting.effects and ranking.best.attempt.values.get("mean_dark", 0) > _MANY_DARK:
        ranking = compared(scouting.plus("clusters"), _FOR_READINGS / 2)
    if ranking is None:
        return None
    if is_auto:
        return ranking, ranking.best
    special = {"self_triggered", "threshold", "landau", "empty"}
    followed = [one for one in ranking.readings if one.attempt.model.effects & special <= effects | scouting.effects]
    return ranking, min(followed or ranking.readings, key=ranking.score)


def _lone_peak(fitter: Fitter, request: Request) -> Analysis:
    """With nothing to compare, one fit says where the peak is and how wide."""
    window = fitter.window.oriented(request.polarity or 1)
    seed = from_outline(window)[0]
    window = window.coarsened(seed.width / 4, _MOST_BINS)
    start = seed.values(0, window.polarity) | {"mean_pe": 0.01, "crosstalk": 0.05} | dict(fitter.knowledge.start)
    fitter = replace(fitter, window=window.without_empty_runs(), budget=Budget(_FOR_NO_HOPE))
    fitter = fitter.bounding(
        crosstalk=(0.0, 0.5), gain=(seed.gain / 2, 2 * seed.gain), pedestal_sigma=(seed.width / 4, np.inf)
    )
    model = request.named or Model(frozenset(effects_named_by(fitter.knowledge.names)))
    return Analysis(window, fitter, fit_named(fitter, model, start), set())


def analyse(fitter: Fitter, combs: list[Comb], request: Request) -> Analysis:
    window = fitter.window
    is_lone = not combs and abs(moments(window)[2]) < _SKEWED and "gain" not in fitter.knowledge.names
    inner = window.counts[lower_end(window).inner : len(window.counts) - lower_end(window.oriented(-1)).inner]
    if is_lone or np.count_nonzero(inner) < _FEWEST_BINS or not (found := _ranking(fitter, combs, request)):
        return _lone_peak(fitter, request)
    ranking, reading = found
    has_comb = bool(combs) and combs[0].is_there
    start, discount = reading.attempt.values, ranking.discount
    shows_cut = reading.hidden or "threshold" in start or lower_end(window.oriented(reading.polarity)).is_abrupt
    is_cut, missing_after = bool(shows_cut) and reading.is_cut(discount), reading.missing_after(discount)

    window, flags = _upper_end_cut(
        window.oriented(reading.polarity), reading, missing_after > CUT_SHORT, request.by_hand
    )
    window = window.coarsened(
        start["pedestal_sigma"] / 4, _MOST_BINS, [np.searchsorted(window.edges, reading.opening.edge)]
    )
    window, more_flags = _lower_end_cut(window, reading, is_cut, request)
    fitter = replace(
        fitter,
        window=window.without_empty_runs(),
        strays=STRAYS if request.model in ("auto", "comb") else 0.0,
        budget=Budget(_FOR_MODEL),
    )
    # What the data cannot pin down would run to extremes, for which the Fourier grid is huge.
    least = 0.05 * window.bin_width if not reading.hidden and has_comb else reading.seed.width / 5
    fitter = fitter.bounding(pedestal_sigma=(min(least, start["pedestal_sigma"]), np.inf))
    # Two peaks show neither a bend nor a law of the light, and empty triggers need their pedestal.
    further = ["decay"] * request.gate_is_known + ["nonlinear", "jitter", *["empty"] * (not is_cut)] * has_comb
    effects = reading.attempt.model.effects
    lacks_third = missing_after > CUT_SHORT and not any(comb.beyond_two for comb in combs)
    if request.model == "auto" and (shape_of(reading.attempt).is_gross or lacks_third):
        # No refinement will mend this, so the fit only has to show what is wrong.
        plain = Model(effects & {"self_triggered", *LAWS} | effects_named_by(fitter.knowledge.names))
        choice = fit_named(replace(fitter, budget=Budget(_FOR_NO_HOPE)), plain, start)
    else:
        choice = _chosen(fitter, request, reading.attempt, further, is_cut or missing_after > CUT_SHORT)
    rivals = tuple(ranking.rivals(reading))
    return Analysis(
        window, fitter, choice, flags | more_flags, reading, rivals, is_cut, missing_after, ranking.is_unfinished
    )
