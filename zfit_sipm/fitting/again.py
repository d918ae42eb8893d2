"""The fit of a spectrum that is like an earlier one: the full fit at once, and the other steps only as its test."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import ParameterError
from ..gate import Gate
from ..likelihood.budget import Budget
from ..likelihood.goodness import chi2_and_ndf, is_beyond_chance, is_poor, misfit
from ..likelihood.minimiser import NoStartError
from ..parameters import peak_width
from ..results.result import FitResult
from ..window import Window
from . import prices
from .fitter import Attempt, Fitter
from .laws.bins import bins_for, has_sharp_pedestal, is_lacking, plain_bins
from .laws.full_fit import fit_fully, fitter_on
from .laws.paper import Choice
from .laws.ranking import rank_as_numbered
from .models import LAWS, Model
from .peaks.ends import FULL, Span, lower_end
from .peaks.fitted import Peaks
from .peaks.scan import EVIDENT, MOST_TEETH, Links
from .peaks.search import SUSPECT, fitter_for
from .peaks.seeds import Seed
from .request import Request
from .stepwise import additions, price
from .verdict import gain
from .verdict.judge import Findings, judge, judge_named

#: With these the numbering rests on more than a pedestal that can be seen, so it is searched for each time.
_SPECIAL = frozenset({"threshold", "self_triggered", "clipped", "uncertain_numbering", "numbered_by_scan"})
_SLIPPED = 0.3  # gains by which the pedestal, or the first peak, may have moved
_WELL_SEEN, _SPILT = 100, 0.1  # events in the pedestal, and their share of the next peak's
_WORSE = 1.5  # times the earlier excess χ² for each event; a model's miss changes a little with the light
_APART = 10.0  # errors between λ and θ; where they are equal, a self-trigger gives the same heights
_FOR_A_TRY = 250.0  # in the units of Budget; a good start needs a tenth of it
_OF_PEAKS = ("undershoot", "nonlinear", "height")  # the effects that only the first step looks for
_OF_LAWS = frozenset({*LAWS, "neighbours"})


class Earlier(NamedTuple):
    """What a fit takes from an earlier result. ``excess`` is χ² - ndf for each event."""

    model: str
    values: Mapping[str, float]
    polarity: int
    excess: float

    @classmethod
    def of(cls, result: Any, values: Mapping[str, float]) -> "Earlier | None":
        """From a result or its brief. None if it is no start that could be trusted."""
        if not result.valid or result.model in ("comb", "staircase") or _SPECIAL & set(result.flags):
            return None
        own = {name: values[name] for name in Model.parse(result.model).parameters}
        return cls(result.model, own, result.polarity, max(result.chi2 - result.ndf, 0.0) / result.events)


def as_earlier(like: Any) -> Earlier | None:
    if like is None or isinstance(like, Earlier):
        return like
    if not isinstance(like, FitResult):
        raise ParameterError(
            f"like is a {type(like).__name__}. Give this channel's earlier result, such as calibration['ch3']."
        )
    return Earlier.of(like, like.values)


def _model_for(earlier: Earlier, request: Request, fitter: Fitter) -> Model | None:
    """With afterpulses and dark pulses, as after a search; the full fit drops those that are needless."""
    if request.trigger not in (None, "external") or request.polarity not in (None, earlier.polarity):
        return None
    if request.model == "comb" or request.is_zeroed:
        return None
    model = request.named or Model.parse(earlier.model).plus(*request.forced(fitter.knowledge))
    if request.model == "auto":
        model = model.plus("afterpulse").extended("dark") if request.allows("dark") else model.plus("afterpulse")
    is_plain = not model.effects & {"landau", "self_triggered", "threshold"}
    return model if is_plain and all(map(request.allows, model.effects)) else None


def _shown_peaks(window: Window, values: Mapping[str, float]) -> Links | None:
    """If the bins show the pedestal and further peaks at these places, and next to nothing before them."""
    step, pedestal = values["gain"], window.polarity * values["pedestal"]
    before, own, following = np.diff(window.events_below(pedestal + step * np.array([-np.inf, -0.6, 0.4, 1.4])))
    if own < max(_WELL_SEEN, _SPILT * following) or before > _SPILT * own:
        return None
    count = int(np.clip((window.edges[window.bulk()[1]] - pedestal) / step, 3, MOST_TEETH))
    links = Links.at(window, pedestal + step * np.arange(count))
    return links if links.beyond_two > EVIDENT else None


def _still_fits(best: Attempt, earlier: Earlier) -> bool:
    values, old = best.values, earlier.values
    moved = max(abs(values[name] - old[name]) for name in ("pedestal", "gain"))
    if not best.minimum.converged or moved > _SLIPPED * old["gain"] or best.events < gain.FEW_EVENTS:
        return False
    chi2, ndf = chi2_and_ndf(best.minimum)
    if is_beyond_chance(chi2 / (1 + _WORSE * earlier.excess * best.events / max(ndf, 1)), ndf):
        return False
    errors = best.errors
    error = np.hypot(errors["mean_pe"], errors["crosstalk"]) * np.sqrt(misfit(best.minimum))
    return bool(abs(values["mean_pe"] - values["crosstalk"]) > _APART * error)


def _upper_fringe(whole: Window) -> tuple[float, float]:
    """Where it starts, and the events from there on."""
    edge = float(whole.edges[len(whole.counts) - lower_end(whole.oriented(-whole.polarity)).inner])
    return edge, float(whole.outside[1] / whole.weight + whole.events - whole.events_below(edge))


def _is_cut_short(whole: Window, best: Attempt) -> bool:
    (edge, seen), window, point = _upper_fringe(whole), best.window, best.minimum.point
    inside = point.expected[0][window.centres[window.used] > edge].sum()
    return is_lacking(seen, inside + point.outside[0][1], prices.RULED_OUT)


def _has_other_ends(best: Attempt) -> bool:
    """Whether a threshold has removed events, or foreign ones lie before the pedestal."""
    window, point = best.window, best.minimum.point
    if is_lacking(window.outside[0] / window.weight, point.outside[0][0], prices.THRESHOLD):
        return True
    far = window.centres[window.used] < window.polarity * best.values["pedestal"] - best.values["gain"] / 2
    return bool(window.counts[window.used][far].sum() / window.weight > 2 * point.expected[0][far].sum() + 2 * FULL)


def _as_first_step(fitter: Fitter, whole: Window, best: Attempt, request: Request) -> Peaks | None:
    """Its peaks with free heights; None if they call for one more effect of the readout."""
    values = best.values
    seed = Seed(values["gain"], whole.polarity * values["pedestal"], float(peak_width(values, 0)), values["gain_sigma"])
    span = Span.of(whole, seed, request.by_hand)
    fitter = fitter_for(replace(fitter, budget=Budget(_FOR_A_TRY)), span, seed)
    model = Model(best.model.effects - _OF_LAWS, is_comb=True)
    attempt = fitter.probe(model, values)
    if is_beyond_chance(*chi2_and_ndf(attempt.minimum), sigmas=SUSPECT):
        for change in additions(fitter, attempt, filter(request.allows, _OF_PEAKS)):
            if change.promise > price(change.model.size - model.size, best.events) * misfit(attempt.minimum) / 2:
                return None
    return Peaks(attempt, fitter, span)


def _tested_by_table(
    fitter: Fitter, whole: Window, full: Fitter, choice: Choice, links: Links, request: Request
) -> Findings | None:
    """If the same law still wins under this numbering, on the same bins."""
    best = choice.best
    if not (peaks := _as_first_step(fitter, whole, best, request)) or peaks.first:
        return None
    if not (ranking := rank_as_numbered(peaks, request)):
        return None
    row = ranking.rows[0]
    window, flags = bins_for(whole, row, request)
    is_same = row.end == "whole" and row.model.effects & (_OF_LAWS | _SPECIAL) == best.model.effects & _OF_LAWS
    if not is_same or not np.array_equal(window.without_empty_runs().edges, full.window.edges):
        return None
    return Findings(peaks, ranking, row, links, window, full, choice, flags)


def _again(fitter: Fitter, earlier: Earlier, request: Request, gate: Gate | None) -> FitResult | None:
    whole, values = fitter.window.oriented(earlier.polarity), earlier.values
    model, start = _model_for(earlier, request, fitter), lower_end(whole)
    if not model or start.is_pile or not _shown_peaks(whole, values):
        return None
    last_peak = whole.events - whole.events_below(whole.edges[-1] - values["gain"])
    seems_short = bool(last_peak > FULL + 2 * _upper_fringe(whole)[1])
    for is_cut_short in (seems_short, not seems_short):
        window, flags = plain_bins(whole, values, request, is_cut_short)
        full = fitter_on(replace(fitter, budget=Budget(_FOR_A_TRY)), window, values, request, pedestal_is_seen=True)
        choice = fit_fully(full, model, values, request)
        best, values = choice.best, choice.best.values
        if _is_cut_short(whole, best) == is_cut_short:
            break
    links = _shown_peaks(whole, values)
    is_cut = start.is_abrupt and not request.by_hand and not has_sharp_pedestal(whole, values)
    if is_cut or not links or not _still_fits(best, earlier) or _has_other_ends(best):
        return None
    if request.is_free:
        if is_poor(*chi2_and_ndf(best.minimum)):  # a search may find the better model that the earlier one missed
            return None
        found = _tested_by_table(fitter, whole, full, choice, links, request)
        return judge(found, request, gate) if found else None
    return judge_named(full, choice, window, flags, request, gate)


def fit_again(fitter: Fitter, earlier: Earlier, request: Request, gate: Gate | None) -> FitResult | None:
    """None where only a full search can tell."""
    try:
        result = _again(fitter, earlier, request, gate)
    except NoStartError:
        return None
    return result if result and result.valid else None
