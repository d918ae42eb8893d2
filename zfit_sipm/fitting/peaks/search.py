"""Fitting the peaks, and adding the readout's effects one at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...likelihood.goodness import chi2_and_ndf, is_beyond_chance, misfit
from ...likelihood.minimiser import ROUGH, NoStartError
from ...likelihood.pearson import chi2_of
from .. import prices
from ..fitter import Fitter
from ..misfit import discount_of, shape_of
from ..models import READOUT, Model
from ..request import Request
from ..stepwise import BROAD_NOISE, Change, additions, at_best_pivot, price, removals
from .ends import FULL, Span, valleys
from .fitted import FEWEST_FOR_A_BEND, SATELLITE, TOO_SMALL, Peaks
from .scan import Candidate
from .seeds import USUAL_CROSSTALK, Seed

# What ordinary sensors have. Free heights leave these so loose that afterpulses could pose as peaks.
_USUAL = {
    "crosstalk": (USUAL_CROSSTALK, 0.1),
    "afterpulse": (0.05, 0.1),
    "afterpulse_shape": (3.0, 3.0),
    "mean_dark": (0.0, 2.0),
}
_STEPS = {"most_steps": 20, "ordinary_cost": 50}  # a wrong guess need not be known to its last digit
_MOST_FOREIGN = 0.2  # of the events
_LEAST_SHIFT = 0.6  # of its width; the largest of even two noisy samples lies further above their baseline
_FLANK = 3.5  # widths
_MANY_DARK = 0.4
_CLUSTERS_SHOW = 2e4  # events times μ_d², from which they are worth a χ² of 100
_MAIN_PART = 0.3  # of a misfit; a cause that promises less is not its cause
#: Standard deviations of χ² from which the score tests are made.
SUSPECT = 1.5
#: In gains; smaller ones would only be Gaussian noise with another pedestal.
UNDERSHOOT_SIZES = (0.08, 1.5)
_FITS_A_ROUND = 2


def fitter_for(fitter: Fitter, span: Span, seed: Seed) -> Fitter:
    """With bounds, since a wrong guess would run to extremes that are slow to compute."""
    return replace(fitter, window=span.window, priors=_USUAL).bounding(
        crosstalk=(0.0, 0.45),
        afterpulse=(0.0, 0.5),
        undershoot_size=UNDERSHOOT_SIZES,
        afterpulse_shape=(0.5, 10.0),
        pedestal_sigma=(min(seed.width, seed.gain / 20) / 3, np.inf),
        gain=(seed.gain / 1.5, 1.5 * seed.gain),
    )


def plain_model(request: Request, fitter: Fitter) -> Model:
    """Dark pulses start without their clusters, which cost three times the work."""
    effects = {"afterpulse", "dark"} | (request.forced(fitter.knowledge) & {*READOUT, "decay"})
    kept = (effect for effect in effects if request.allows(effect) or effect == "decay")
    return Model(frozenset(kept), is_comb=True)


def fit_peaks(fitter: Fitter, span: Span, model: Model, start: Mapping[str, float], to_beat: float = np.inf) -> Peaks:
    return Peaks(fitter.fit(model, start, ROUGH, to_beat=to_beat, **_STEPS), fitter, span)


def _excess(peaks: Peaks) -> float:
    chi2, ndf = chi2_and_ndf(peaks.attempt.minimum)
    return chi2 - ndf


def _stand_ins(peaks: Peaks) -> set[str]:
    """The effects whose values their own cause could not give."""
    found, values = set(), peaks.values
    if "threshold" in values and peaks.window.polarity * values["threshold"] < peaks.place(0):
        found.add("threshold")  # nobody sets one in the noise
    if "zero_sigma" in values and values["zero_offset"] < _LEAST_SHIFT * values["zero_sigma"]:
        found.add("height")
    if peaks.attempt.minimum.bounds_reached.get("afterpulse_recovery"):
        found.add("recovery")
    if (
        values.get("undershoot", 0.0) > most_undershoot(values)
        or peaks.attempt.minimum.bounds_reached.get("undershoot_size", 0) < 0
    ):
        found.add("undershoot")
    return found


def most_undershoot(values: Mapping[str, float]) -> float:
    """Dark pulses subtract no more than they add."""
    return values.get("mean_dark", 0.0) + prices.NEAR_ZERO


def with_clusters(peaks: Peaks) -> Peaks:
    """Where dark pulses are many, free heights would take their cross-talk for whole avalanches."""
    dark = peaks.values.get("mean_dark", 0.0)
    may_show = peaks.window.events * dark**2 > _CLUSTERS_SHOW and shape_of(peaks.attempt).peaks.excess
    if not (dark > _MANY_DARK or may_show) or "clusters" in peaks.attempt.model.effects:
        return peaks
    again = fit_peaks(peaks.fitter, peaks.span, peaks.attempt.model.plus("clusters"), peaks.values)
    return replace(again, start=peaks.start)


class _Search:
    def __init__(self, first: Peaks, request: Request, comb: Candidate) -> None:
        self.tried, self._request, self._whole = [first], request, first.fitter
        self._forced = request.forced(first.fitter.knowledge)
        self._effects = [effect for effect in READOUT if request.allows(effect)]
        self._evidence = comb.evidence
        if comb.links < FEWEST_FOR_A_BEND:
            self._effects.remove("nonlinear")
        self._is_numbered = first.fitter.known_pedestal is not None
        self._has_restarted = False
        self._keys = {(first.attempt.model, first.window.edges[0], 0)}

    @property
    def discount(self) -> float:
        return min(misfit(peaks.attempt.minimum) for peaks in self.tried)

    @property
    def best(self) -> Peaks:
        discount = self.discount
        return min(self.tried, key=lambda peaks: peaks.score(discount))

    def _without(self, model: Model, effect: str) -> Model:
        return model if effect in self._forced else model.minus(effect)

    def _try(self, fitter: Fitter, model: Model, start: Mapping[str, float], extra: float = 0.0) -> None:
        """``extra`` is the price that it must earn over the best so far."""
        first, best = self.tried[0], self.best
        number = first.number_at(start["pedestal"])
        if (key := (model, fitter.window.edges[0], number)) not in self._keys and not fitter.budget.is_spent:
            self._keys.add(key)
            to_beat = best.cost + (prices.RULED_OUT - extra) * self.discount
            try:
                found = fit_peaks(fitter, first.span, model, start, to_beat)
            except NoStartError:
                return
            # A further peak that no light could give only takes up the noise's tail.
            is_phantom = (
                number < min(first.number_at(one.values["pedestal"]) for one in self.tried) and found.starts_too_small
            )
            if not is_phantom and _stand_ins(found := with_clusters(found)) <= self._forced:
                self.tried.append(found)

    def _misses_start(self, best: Peaks) -> bool:
        """Whether much of what it misses lies before the second peak."""
        window = best.window
        count = max(int(np.count_nonzero((window.centres < best.place(best.first + 1))[window.used])), 1)
        expected = best.attempt.minimum.point.expected[0]
        stop = int(np.flatnonzero(window.used)[count - 1]) + 1
        chi2, bins = chi2_of(window.regrouped(np.arange(stop + 1)), expected[:count])
        return is_beyond_chance(chi2, bins, sigmas=3) and chi2 - bins > _MAIN_PART * _excess(best)

    def _foreign_edges(self, best: Peaks, is_missed: bool) -> Iterator[float]:
        """The valleys before which the events may be another's: they are missed, or far too few for a peak."""
        window, gain, values = self._whole.window, best.values["gain"], best.values
        if self._request.by_hand or not (is_missed or best.starts_too_small):
            return
        edges = valleys(window, max(values["pedestal_sigma"], window.bin_width / 2), float(best.place(best.first + 2)))
        tall = np.flatnonzero(best.seen >= TOO_SMALL * (np.cumsum(best.seen) - best.seen))[-1]
        for edge in [*edges[:2], float(best.place(tall)) - max(gain / 2, _FLANK * best.width)]:
            peaks_left = np.count_nonzero(best.place(np.flatnonzero(best.seen >= FULL)) > edge)
            if peaks_left > 1 and FULL <= window.events_below(edge) < _MOST_FOREIGN * window.events:
                yield float(window.edges[np.searchsorted(window.edges, edge)])

    def _other_starts(self, best: Peaks, is_missed: bool) -> None:
        """A soft threshold, a pedestal of its own shape, or foreign events. A threshold excludes the others."""
        plain, gain = best.attempt.model.minus("threshold"), best.values["gain"]
        for edge in self._foreign_edges(best, is_missed):
            after = max(int(np.ceil((edge - best.place(0)) / gain)), 0)
            fitter = replace(self._whole, window=self._whole.window.between(edge, np.inf))
            model = self._without(plain, "height") if after else plain
            self._try(fitter, model, best.renumbered(0 if self._is_numbered else after))
        plain = self._without(plain, "height")
        if is_missed and self._request.allows("threshold"):
            own, following = best.first_two
            level = best.window.polarity * float(best.place(best.first + (0.2 if own < following else -0.2)))
            start = {"threshold": level, "threshold_width": prices.USUAL_SOFTNESS * gain}
            extra = 0.0 if best.has_special_start else prices.THRESHOLD + price(2, best.attempt.events)
            self._try(self._whole, plain.plus("threshold"), best.values | start, extra)
        if is_missed and (best.has_special_start or best.first):  # elsewhere a score test has looked for it
            self._with_own_pedestal(self._whole, best)

    def _with_own_pedestal(self, fitter: Fitter, best: Peaks) -> None:
        """In place of a threshold and of a bend, either of which can move the first peak too."""
        if not self._request.allows("height") or (self._is_numbered and best.first):
            return
        model, before = self._without(best.attempt.model.minus("threshold"), "nonlinear"), len(self.tried)
        self._try(fitter, model.plus("height"), best.renumbered(best.first))
        for own in self.tried[before:] if self.best is best else ():
            # The other has had its further effects, so this gets one too.
            for change in additions(fitter, own.attempt, ["undershoot"] if "undershoot" in self._effects else []):
                self._try(fitter, change.model, change.start)

    def _renumbers(self, best: Peaks) -> bool:
        """Whether a neighbouring numbering is better. An effect must not make up for a wrong one."""
        for pedestal in [1, -1] if best.first else [-1]:
            # A first fit under a wrong numbering may have gone far astray.
            start = best.renumbered(pedestal, best.start if best is self.tried[0] and not best.first else None)
            self._try(best.fitter, self._without(best.attempt.model, "height"), start)
            if self.best is not best:
                return True
        return False

    def _worthy(self, best: Peaks, changes: Sequence[Change]) -> list[Change]:
        """The most promising start of each effect that could explain much of the misfit. A bend comes first."""
        model, is_gross = best.attempt.model, shape_of(best.attempt).is_gross
        least = max([_MAIN_PART**2 * best.cost if is_gross else 0.0, *(change.promise / 2 for change in changes)])
        models = [change.model for change in changes]
        worthy = [one for index, one in enumerate(changes) if one.promise > least and one.model not in models[:index]]
        if is_gross and not worthy and model.admits("tails") and "tails" in self._effects:
            # A score test says little of valleys that the model leaves empty.
            broad = {"tail_sigma": BROAD_NOISE * best.values["gain"], "tail_fraction": SATELLITE}
            worthy = [Change(model.plus("tails"), best.values | broad)]
        bent = model.plus("nonlinear")
        bends = [change for change in worthy if change.model == bent]
        if is_gross and not bends and bent != model and "nonlinear" in self._effects:
            bends = [Change(bent, start) for start in best.bent_through_medians()]
        return bends + [change for change in worthy[:_FITS_A_ROUND] if change.model != bent]

    def _restart_tails(self, best: Peaks) -> None:
        """Once, from plain ones: they can settle on either side of the peaks, or between them."""
        first, self._has_restarted = self.tried[0], True
        plain = {"tail_fraction": SATELLITE, "tail_sigma": 2 * best.values["pedestal_sigma"], "tail_offset": 0.0}
        start = best.values | first.renumbered(first.number_at(best.values["pedestal"])) | plain
        self.tried.append(fit_peaks(best.fitter, best.span, best.attempt.model, start, best.cost))

    def _round(self, best: Peaks, is_new: bool) -> None:
        """``is_new`` says that the last round has changed the fit much, so that other starts deserve another try."""
        is_missed = is_beyond_chance(*chi2_and_ndf(best.attempt.minimum), sigmas=SUSPECT)
        misses_start = is_new and self._misses_start(best)
        may_renumber = misses_start or (best.first and shape_of(best.attempt).peaks.excess)
        if not self._is_numbered and may_renumber and self._renumbers(best):
            shape = shape_of(self.best.attempt)
            # A further peak can take up part of what else it lacks. If much is left, the effects get their turn here.
            if best.first or shape.peaks.excess < self._evidence:
                if _excess(self.best) < _excess(best) / 2 or not shape.is_gross:
                    return
                best = self.best
        effects = [effect for effect in self._effects if effect != "height" or not (best.kind[1] or best.first)]
        changes = additions(best.fitter, best.attempt, effects) if is_missed else []
        for change in self._worthy(best, changes):
            extra = price(change.model.size - best.attempt.model.size, best.attempt.events)
            self._try(best.fitter, change.model, change.start, extra)
            if "nonlinear" in self.best.effects - best.effects:
                self._round(self.best, is_new)  # a bend moves every peak, so what shapes one is judged afterwards
                return
        if is_missed and self.best is best and "tails" in best.effects and not self._has_restarted:
            self._restart_tails(best)
        for change in removals(best.attempt, self._effects, self._forced):
            self._try(best.fitter, change.model, change.start, -prices.REACH)
        if "nonlinear" in best.effects and "height" not in best.effects:
            self._with_own_pedestal(best.fitter, best)
        if is_new:
            is_shifted = any("height" in change.model.effects for change in changes) or best.has_special_start
            self._other_starts(best, is_shifted or misses_start)

    def run(self) -> list[Peaks]:
        last = None
        while (best := self.best) is not last and not best.fitter.budget.is_spent:
            is_new = last is None or last.effects == best.effects or _excess(best) < _excess(last) / 2 - prices.REACH
            self._round(best, is_new)
            last = best
            has_effect = self.best.effects != best.effects
            if has_effect and shape_of(self.best.attempt).is_gross and self.best.cost > last.cost / 2:
                break  # no list of effects will make a SiPM of it
        return self.tried


def with_effects(plain: Sequence[Peaks], request: Request, comb: Candidate) -> list[Peaks]:
    """The best fit first; then the best of each other kind that could still win. ``plain`` has one a polarity."""
    tried = list[Peaks]()
    for peaks in plain:
        # The likelier polarity comes first. Effects that it lacked could hardly make up for the other's further misfit.
        if not tried or peaks.cost < plain[0].cost + prices.REACH * discount_of(plain[0].attempt):
            is_searched = request.is_free or shape_of(peaks.attempt).is_gross
            tried += _Search(peaks, request, comb).run() if is_searched else [peaks]
    discount = min(misfit(peaks.attempt.minimum) for peaks in tried)
    tried.sort(key=lambda peaks: peaks.score(discount))
    kinds = {(peaks.kind, peaks.first > 0, "undershoot" in peaks.values): peaks for peaks in tried[::-1]}
    discount = discount_of(tried[0].attempt)
    worst = tried[0].score(discount) + prices.REACH + prices.THRESHOLD
    kept = [peaks for peaks in tried if peaks in kinds.values() and peaks.score(discount) < worst]
    return [replace(peaks, attempt=at_best_pivot(peaks.fitter, peaks.attempt, ROUGH)) for peaks in kept]
