"""The three steps in their order, for one guess of the gain after another."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..gate import Gate
from ..likelihood.budget import Budget
from ..likelihood.minimiser import ROUGH, NoStartError
from ..likelihood.uncertainty import covariance
from ..results.result import FitResult
from ..window import Window
from .fitter import Attempt, Fitter
from .laws.bins import bins_for
from .laws.full_fit import fit_fully, fitter_on
from .laws.paper import Choice
from .laws.ranking import Ranking, rank
from .laws.rows import Row
from .misfit import shape_of
from .models import LAWS, Model
from .peaks.artefacts import belongs_to_adc
from .peaks.ends import Span, without_piles
from .peaks.fitted import Peaks
from .peaks.scan import EVIDENT, HINT, Candidate, Links, scan
from .peaks.search import fit_peaks, fitter_for, plain_model, with_clusters, with_effects
from .peaks.seeds import MOST_HIDDEN, Seed, from_candidate, from_outline, moments
from .request import Request
from .stepwise import at_best_pivot
from .verdict.estimates import result_at
from .verdict.gain import FEWEST_EVENTS, describes, why_no_gain, why_not_described
from .verdict.judge import Findings, judge

# The work allowed, in the units of Budget. Together they stay under 80 yardsticks.
_FOR_ALL_GUESSES, _FOR_PEAKS, _FOR_OUTLINE, _FOR_LAWS = 1700.0, 600.0, 200.0, 700.0
_FOR_FULL_FIT, _FOR_NO_HOPE = 600.0, 60.0
_SKEWED = 0.1  # a lone peak with less has no shoulder in which light could hide
_CLEAR_SKEW = 0.4
_WIDENING = 4.0  # errors by which the peaks must widen to show the polarity alone
_DISTINCT = 0.12  # between two guesses of the gain
_MOST_UNSEEN_CROSSTALK = 0.4
_NO_SIPM = 0.25  # in gains; avalanches never spread so much
_BRIGHT, _AFTERPULSES = 8.0, 2.5  # photoelectrons, and afterpulses an event, which fill its valleys
_FEWEST_BINS = 3  # filled ones between the two ends


def _candidates(window: Window) -> list[Candidate]:
    """A towering bin at either end is left out, unless the comb needs it: it may be a narrow pedestal."""
    found = scan(inner) if (inner := without_piles(window)) is not window else []
    if not (found and found[0].beyond_two > EVIDENT):
        found = scan(window)
    return [candidate for candidate in found if candidate.evidence > HINT]


class _Steps:
    def __init__(self, fitter: Fitter, request: Request, gate: Gate | None) -> None:
        self.fitter, self.request, self.gate = fitter, request, gate
        self.candidates, self._budget = _candidates(fitter.window), Budget(_FOR_ALL_GUESSES)
        evident = [one.gain for one in self.candidates if one.beyond_two > EVIDENT]
        if evident and request.first_peak and all(abs(gain / request.first_peak - 1) > _DISTINCT for gain in evident):
            self.request = replace(request, first_peak=None)  # the reader's first peak was of several avalanches
        mean, _, self._skewness = moments(fitter.window)
        self._pedestal = fitter.known_pedestal
        likely = self._skewness if self._pedestal is None else mean - self._pedestal
        self.polarity = request.polarity or (1 if likely >= 0 else -1)
        self._may_turn = request.polarity is None and self._pedestal is None

    def _start(self, seed: Seed, span: Span, pedestal: int) -> dict[str, float]:
        window, knowledge = span.window, self.fitter.knowledge
        if self._pedestal is not None:
            pedestal = max(round((window.polarity * self._pedestal - seed.place) / seed.gain), -MOST_HIDDEN)
        values = seed.values(pedestal, window.polarity)
        mean = max((moments(window)[0] - window.polarity * values["pedestal"]) / seed.gain, 0.02)
        values |= {"mean_pe": mean * (1 - values["crosstalk"]), "nonlinearity_pivot": mean}
        return {**knowledge.start, **values, **knowledge.fixed, **self.fitter.held}

    def _prepared(self, seed: Seed, span: Span, budget: Budget) -> Fitter:
        return fitter_for(replace(self.fitter, budget=budget), span, seed)

    def _plain(self, seed: Seed, span: Span, budget: Budget, earlier: Peaks | None = None) -> Peaks:
        start = self._start(seed, span, seed.likely_pedestal(span.window) - int(self.request.trigger == "self"))
        fitter = self._prepared(seed, span, budget).bounding(gain_sigma=(0.0, _NO_SIPM * seed.gain))
        model = plain_model(self.request, fitter)
        if earlier:
            return replace(fit_peaks(fitter, span, model, earlier.values), start=earlier.start)
        peaks = replace(fit_peaks(fitter, span, model, start), start=start)
        if peaks.width > seed.gain / 2 and start["mean_pe"] > _BRIGHT and shape_of(peaks.attempt).peaks.excess:
            # The comb is lost. It may be that of the few events without an afterpulse.
            filled = {"afterpulse": _AFTERPULSES / start["mean_pe"], "pedestal_sigma": seed.gain / 10}
            peaks = min(peaks, fit_peaks(fitter, span, model, start | filled), key=lambda one: one.cost)
        return peaks

    def _from_comb(self, candidate: Candidate) -> list[Peaks]:
        """The first step. The other polarity is tried unless the peaks widen the way in which the tail points."""
        whole, budget = self.fitter.window.oriented(self.polarity), self._budget.part(_FOR_PEAKS)
        seed = from_candidate(whole, candidate)
        if candidate.beyond_two < HINT and seed.spread > _NO_SIPM * seed.gain:
            return []
        span = Span.of(whole, seed, self.request.by_hand)
        if np.count_nonzero(span.window.counts) < _FEWEST_BINS:
            return []
        plain = [first := self._plain(seed, span, budget)]
        if first.width < span.window.bin_width > 1.5 * whole.bin_width:  # full valleys made the peaks look wide
            seed = Seed(first.values["gain"], float(first.place(first.first)), first.width, seed.spread)
            if (finer := Span.of(whole, seed, self.request.by_hand)).window.bin_width < 0.8 * span.window.bin_width:
                plain = [self._plain(seed, span := finer, budget, first)]
        plain[0] = with_clusters(plain[0])
        attempt = plain[0].attempt
        if attempt.minimum.bounds_reached["gain_sigma"] > 0 and candidate.beyond_two < EVIDENT:
            return []
        widening = attempt.values["gain_sigma"] / (2 * attempt.errors["gain_sigma"] + 1e-300)
        is_shown = widening >= (1 if abs(self._skewness) > _CLEAR_SKEW else _WIDENING)
        if self._may_turn and (shape_of(attempt).is_gross or not is_shown):
            span = span.turned()
            if budget.left < _FOR_PEAKS / 2:  # the wrong polarity is the slow one
                budget = self._budget.part(_FOR_PEAKS)
            plain.append(self._plain(from_candidate(span.whole, candidate), span, budget))
        fits = with_effects(plain, self.request, candidate)
        if self.request.is_free and (inner := fits[0].without_clipped_tail()):
            start = self._plain(from_candidate(inner.whole, candidate), inner, budget)
            return with_effects([with_clusters(start)], self.request, candidate)
        return fits

    def _from_outline(self) -> list[Peaks]:
        """Where no valley shows, free heights could put the peaks anywhere. The paper's law finds their start."""
        whole, gain = self.fitter.window.oriented(self.polarity), self.fitter.knowledge.guess("gain")
        seeds, fits = from_outline(whole, [] if gain is None else [gain]), list[tuple[Attempt, Fitter]]()
        if gain is not None and "gain" not in self.fitter.knowledge.fixed and not self.request.first_peak:
            seeds += from_outline(whole)
        span, budget = Span.of(whole, min(seeds), self.request.by_hand), self._budget.part(_FOR_OUTLINE)
        if np.count_nonzero(span.window.counts) < _FEWEST_BINS:
            return []
        comb, is_self = plain_model(self.request, self.fitter), self.request.trigger == "self"
        comb = comb.plus("clusters") if "dark" in comb.effects else comb
        model = Model(comb.effects).self_triggered() if is_self else Model(comb.effects)
        for seed in seeds:
            if all(abs(seed.gain / attempt.values["gain"] - 1) > _DISTINCT for attempt, _ in fits):
                fitter = self._prepared(seed, span, budget)
                to_beat = min((attempt.cost for attempt, _ in fits), default=np.inf)
                limits = {"most_steps": 20, "ordinary_cost": 50, "to_beat": to_beat}
                fits.append((fitter.fit(model, self._start(seed, span, -int(is_self)), ROUGH, **limits), fitter))
        best, fitter = min(fits, key=lambda fit: fit[0].cost)
        return [Peaks(fitter.probe(comb, best.values), fitter, span)] if best.has_peaks else []

    def _chosen(self, ranking: Ranking) -> Row:
        """The best row; for a model that needs a law, the best that it can follow under that row's numbering."""
        best, request = ranking.rows[0], self.request
        if request.model == "comb" or (request.model == "auto" and not request.needs_law):
            return best
        rows = ranking.laws
        if not request.is_free:
            asked = request.forced(self.fitter.knowledge) & {"self_triggered", *LAWS}
            rows = [row for row in rows if row.model.effects & {"self_triggered", *LAWS} == asked] or rows
        return rows[0] if ranking.law_holds else next(filter(best.numbers_alike, rows), rows[0])

    def _fitted(self, peaks: Peaks, ranking: Ranking, row: Row, links: Links) -> FitResult:
        window, flags = bins_for(self.fitter.window, row, self.request)
        fitter = replace(self.fitter, budget=Budget(_FOR_FULL_FIT))
        fitter = fitter_on(fitter, window, row.values, self.request, pedestal_is_seen=not row.peaks.first)
        if self.request.first_peak and links.evidence < HINT:  # no second peak holds the cross-talk
            fitter = fitter.bounding(crosstalk=(0.0, _MOST_UNSEEN_CROSSTALK))
        if row.numbering:
            choice = fit_fully(fitter, row.model, row.values, self.request, row.end)
        else:
            fitter = replace(fitter, bounds=row.peaks.fitter.bounds, priors=row.peaks.fitter.priors)
            choice = Choice(at_best_pivot(fitter, fitter.fit(row.model, row.values, ROUGH / 10), ROUGH / 10))
        return judge(Findings(peaks, ranking, row, links, window, fitter, choice, flags), self.request, self.gate)

    def _finished(self, fits: Sequence[Peaks], links: Links) -> FitResult:
        """The second step and the third."""
        budget = self._budget.part(_FOR_LAWS)
        ranking = rank([replace(peaks, fitter=replace(peaks.fitter, budget=budget)) for peaks in fits], self.request)
        result = self._fitted(fits[0], ranking, row := self._chosen(ranking), links)
        may_do_without = self.request.model == "auto" and not self.request.needs_law and links.beyond_two > EVIDENT
        if may_do_without and row.numbering and {"not_converged", "useless_gain"} & set(result.flags):
            ranking = replace(rank(fits, replace(self.request, model="comb")), laws=ranking.laws)
            return self._fitted(fits[0], ranking, ranking.rows[0], links)  # the law does not hold after all
        return result

    def _refused(self, attempt: Attempt, flags: set[str]) -> FitResult:
        result = result_at(attempt.minimum, covariance(attempt.minimum), 0, attempt.model, self.gate, attempt.window)
        result.add_flags(flags)
        return result

    def lone_peak(self) -> FitResult:
        """With nothing to compare, one fit says where the peak is and how wide."""
        window, request = self.fitter.window.oriented(self.request.polarity or 1), self.request
        seed = from_outline(window)[0]
        window = window.joined(seed.width / 4).coarsened(np.inf, 3000).without_empty_runs()
        start = seed.values(0, window.polarity) | {"mean_pe": 0.01, **self.fitter.knowledge.start}
        fitter = replace(self.fitter, window=window, budget=Budget(_FOR_NO_HOPE)).bounding(
            crosstalk=(0.0, 0.5),
            mean_pe=(0.0, 0.1),
            gain=(seed.gain / 2, 2 * seed.gain),
            pedestal_sigma=(seed.width / 4, np.inf),
        )
        attempt = fitter.fit(request.named or Model(request.forced(fitter.knowledge)), start, ROUGH)
        result = self._refused(attempt, why_no_gain(self.fitter.window, self.candidates))
        if shape_of(attempt).is_gross:
            result.doubts |= dict.fromkeys(("pedestal", "pedestal_sigma"), "poor_fit")
        return result

    def _guesses(self) -> Iterator[Candidate]:
        """The best; and if that is an evident comb, those of which it could be an alias."""
        fixed = self.fitter.knowledge.fixed.get("gain") or self.request.first_peak
        candidates = [one for one in self.candidates if not fixed or abs(one.gain / fixed - 1) < _DISTINCT]
        yield from candidates[:1]
        is_evident = bool(candidates) and candidates[0].beyond_two > EVIDENT
        if not is_evident:
            return
        # A comb also shows at its odd multiples, and a second baseline can halve it.
        best = candidates[0]
        yield from (one for one in candidates[1:] if one.beyond_two > EVIDENT and one.gain < best.gain / 1.5)
        if double := best.doubled(self.fitter.window):
            yield double

    def results(self) -> Iterator[FitResult]:
        """One for each guess."""
        is_evident = any(candidate.beyond_two > EVIDENT for candidate in self.candidates)
        for candidate in self._guesses():
            fits = []
            with suppress(NoStartError):
                fits = [] if self._budget.is_spent else self._from_comb(candidate)
            if not fits:
                continue
            best = fits[0]
            links = best.links(self.fitter.window, candidate)
            if period := belongs_to_adc(self.fitter.window, candidate, best):
                coarser = self.fitter.window.joined(1.001 * period * self.fitter.window.bin_width)
                yield fit_window(replace(self.fitter, window=coarser), self.request, self.gate)
                return
            if not (describes(best, links) or self.request.first_peak):
                yield self._refused(best.attempt, {why_not_described(best, candidate)})
            else:
                yield self._finished(fits, links)
        is_lone = not self.candidates and abs(self._skewness) < _SKEWED and "gain" not in self.fitter.knowledge.names
        is_open = not is_evident or "gain" in self.fitter.knowledge.fixed or self.request.first_peak
        fits = self._from_outline() if is_open and not is_lone and self.request.model != "comb" else []
        if fits and (not shape_of(fits[0].attempt).is_gross or self.request.first_peak):
            yield self._finished(fits, fits[0].links(self.fitter.window)._replace(beyond_two=0.0))


def _merit(result: FitResult) -> tuple[bool, bool]:
    return result.valid, result.valid and not {"no_model", "poor_fit"} & set(result.flags)


def fit_window(fitter: Fitter, request: Request, gate: Gate | None) -> FitResult:
    """The first guess whose law fits; failing that, the first with a gain; failing that, the reason for none."""
    steps, results = _Steps(fitter, request, gate), list[FitResult]()
    if request.is_free and fitter.window.events < FEWEST_EVENTS:  # no search could end in a valid gain
        return steps.lone_peak()
    for result in steps.results():
        results.append(result)
        if all(_merit(result)) or (result.valid and request.model != "auto") or "missing_peak" in result.flags:
            break
    if not results:
        return steps.lone_peak()
    best = max(results, key=_merit)
    if not best.valid and "pedestal_only" in (flags := why_no_gain(fitter.window, steps.candidates)):
        return steps.lone_peak()
    if {"unresolved_peaks", "useless_gain"} & set(best.flags):
        best.add_flags(flags & {"few_events"})
    return best
