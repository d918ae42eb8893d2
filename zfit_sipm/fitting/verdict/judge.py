"""From the full fit and the table to a result with its errors, doubts and flags."""

from dataclasses import dataclass, replace

import numpy as np

from ...gate import Gate
from ...likelihood.minimiser import Minimum
from ...likelihood.uncertainty import covariance
from ...pedestal_run import PedestalRun
from ...results.result import FitResult
from ...window import Window
from .. import prices
from ..fitter import Attempt, Fitter
from ..laws.bins import is_cut
from ..laws.paper import Choice
from ..laws.ranking import Ranking
from ..laws.rows import Row
from ..misfit import shape_of
from ..peaks.fitted import Peaks
from ..peaks.scan import EVIDENT, Links
from ..request import Request
from . import doubts, gain
from .estimates import from_pedestal_run, result_at

_WITHOUT_LAW = 0.005  # of the gain, and again for each dark pulse: so much do free heights and laws differ in real data


@dataclass(frozen=True)
class Findings:
    """What the first two steps found. ``window`` has the full fit's bins, before the empty ones are joined."""

    peaks: Peaks
    ranking: Ranking
    row: Row
    links: Links
    window: Window
    fitter: Fitter
    choice: Choice
    flags: set[str]


def _covariance(fitter: Fitter, choice: Choice, request: Request, is_numbered: bool) -> np.ndarray:
    best = choice.best
    matrix = covariance(best.minimum) + sum(np.outer(shift, shift) for shift in choice.shifts)
    if run := fitter.options.pedestal_run:

        def probe(other: PedestalRun) -> Minimum:
            return (
                replace(fitter, options=replace(fitter.options, pedestal_run=other))
                .probe(best.model, best.values)
                .minimum
            )

        matrix = matrix + from_pedestal_run(best.minimum, run, probe)
    if not request.is_free:
        return np.asarray(matrix)
    matrix = matrix * np.outer(*[doubts.widening(shape_of(best), list(best.values))] * 2)
    matrix += np.outer(*[doubts.whole_afterpulses(best.values) * best.minimum.likelihood.free] * 2)
    # A bent readout has a gain only to within the change from one spacing to the next.
    share = best.values.get("nonlinearity", 0.0)
    if best.model.is_comb or not is_numbered:  # a law under a wrong numbering is no better than none
        share = np.hypot(share, _WITHOUT_LAW * (1 + best.values.get("mean_dark", 0.0)))
    own = [name == "gain" and name not in fitter.knowledge.fixed for name in best.values]
    matrix[own, own] += (share * best.values["gain"]) ** 2
    return np.asarray(matrix)


def _fault_of_gain(found: Findings, error: float, request: Request) -> str | None:
    best, fitter = found.choice.best, found.fitter
    value = best.values["gain"]
    if request.first_peak and gain.is_anchored(best, request.first_peak, error):
        return None
    if found.row.peaks.span.whole.events < gain.FEW_EVENTS:
        return "few_events"
    if gain.is_at_bound(value, fitter.knowledge):
        return "gain_at_bound"
    if (
        gain.is_a_particle(best.values, found.row.peaks, not best.model.is_comb)
        and "afterpulse" not in fitter.knowledge.names
    ):
        return "not_a_sipm"
    links, row = found.links, found.row
    if row.peaks.place(row.peaks.first + 2) > best.window.edges[-1]:  # a third peak counts only if it was fitted
        links = links._replace(beyond_two=0.0)
    if request.is_zeroed and row.peaks.first and links.evidence > EVIDENT and gain.starts_at_zero(best):
        links = links._replace(beyond_two=max(links.beyond_two, links.evidence))
    if links.beyond_two < EVIDENT and (flag := gain.without_third_peak(fitter, best, found.row, links, error)):
        return flag
    if not row.numbering and (flag := gain.without_law(row.peaks, links, best, request.is_zeroed)):
        return flag
    is_pulled = gain.leaves_peaks(best, found.peaks, found.links, not request.is_free or request.needs_law)
    if not best.model.is_comb and (is_pulled or not best.minimum.converged):
        return "not_converged"
    return "useless_gain" if error > (gain.USELESS if found.row.numbering else gain.USELESS / 2) * value else None


def _add_own_doubts(result: FitResult, fitter: Fitter, best: Attempt, request: Request, is_seen: bool) -> None:
    """Those that need no table. ``is_seen`` is said of the pedestal."""
    missed = doubts.from_misfit(best.minimum, 0, request.is_free, is_seen)
    result.doubts = missed | doubts.from_undershoot(best.values) | result.doubts
    if "height" in best.model.effects:  # only what comes during the rise adds to a height
        result.limits = {name: limit for name, limit in result.limits.items() if name not in doubts.LATE}
        result.doubts |= dict.fromkeys(doubts.LATE, "pulse_heights")
    run = fitter.options.pedestal_run
    if run and abs(result.values["pedestal"] - run.centre) > 2 * prices.NEAR_ZERO * result.values["gain"]:
        result.notes = [f"The pedestal run has its peak at {run.centre:.5g}, which is not this spectrum's pedestal."]
        result.doubts |= doubts.unnumbered(result.errors)
    result.doubts = {name: flag for name, flag in result.doubts.items() if name in result.values}


def judge_named(
    fitter: Fitter, choice: Choice, window: Window, flags: set[str], request: Request, gate: Gate | None
) -> FitResult:
    """For a model that the user has named, where the pedestal and further peaks show and the numbering is known."""
    best = choice.best
    result = result_at(best.minimum, _covariance(fitter, choice, request, True), 0, best.model, gate, window)
    result.limits, result.bic = result.limits | choice.limits, choice.bic | {best.model.name: best.bic}
    value = result.values["gain"]
    result.add_flags(flags, {"gain_at_bound"} if gain.is_at_bound(value, fitter.knowledge) else ())
    result.add_flags({"useless_gain"} if result.errors["gain"] > gain.USELESS * value else ())
    _add_own_doubts(result, fitter, best, request, is_seen=True)
    return result


def judge(found: Findings, request: Request, gate: Gate | None) -> FitResult:
    row, choice, ranking = found.row, found.choice, found.ranking
    is_numbered = ranking.is_finished and not (request.trigger is None and doubts.may_be_trimmed(row))
    best, matrix = choice.best, _covariance(found.fitter, choice, request, is_numbered)
    errors = dict(zip(best.values, np.sqrt(np.diag(matrix)).tolist(), strict=True))
    dissent = doubts.Dissent.of(row, rivals := ranking.rivals(row), errors)
    if request.is_free:  # the errors of a named model hold within that model
        least = np.array([dissent.least_errors.get(name, 0.0) for name in best.values])
        matrix = matrix + np.diag(least**2)

    model, flags = request.named or best.model, set(found.flags)
    if row.numbering and is_cut(row) and "self_triggered" not in model.effects and not request.by_hand:
        flags.add("threshold")
    if request.model == "auto" and row.numbering and ("threshold" in flags or request.trigger == "threshold"):
        model = model.plus("threshold")
    result = result_at(best.minimum, matrix, 0, model, gate, found.window)
    limits = result.limits | choice.limits
    result.limits = {name: limit + dissent.excess.get(name, 0.0) for name, limit in limits.items()}
    result.bic, result.table = choice.bic | {model.name: best.bic}, ranking.trials(row, rivals)

    own, following = row.peaks.first_two
    if row.peaks.first and own > following and "clipped" not in flags:
        flags.add("self_triggered")  # whatever law fits the heights
    if request.is_free and "nonlinear" in model.effects:
        flags.add("uneven_spacing")
    if request.model == "auto" and not row.numbering:
        flags.add("no_model")
    fault = "unresolved_peaks" if "gain" in dissent.doubts else _fault_of_gain(found, result.errors["gain"], request)
    result.add_flags(flags, {fault} if fault else ())

    is_seen = request.is_zeroed or not (row.peaks.first or (row.numbering and is_cut(row)))
    result.doubts |= dissent.doubts
    _add_own_doubts(result, found.fitter, best, request, is_seen)
    if not is_numbered:
        result.doubts |= doubts.unnumbered(result.errors)
    return result
