"""The readings of one spectrum that have been tried, and which to try next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..likelihood.goodness import chi2_and_ndf, is_beyond_chance, is_poor
from ..parameters import LIGHT
from .models import LAWS, Model
from .readings import AT_ZERO, HIDDEN_EVENTS, Opening, Ranking, Reading, hints_at_threshold
from .scout import Scout
from .search import best_addition
from .shape import shape_of

_MOST_SHIFTS = 12
_EARLY_SHIFTS = 2  # before any effect is tried: the heights alone number a faint first peak to about that
_CARRIED = (
    "afterpulse",
    "afterpulse_shape",
    "mean_dark",
    "tail_fraction",
    "tail_sigma",
    "tail_offset",
    "light_spread",
    "nonlinearity",
)
_HOPELESS = 10.0  # times the best reading's χ²/ndf
_FARTHEST_ZERO = 5  # peaks before the best pedestal
_WORTH_ANOTHER_SHIFT = 1.0  # in -ln L
_MOST_AFTER_ONE = 0.5  # a self-trigger's second peak over its first: no cross-talk gives more than 1/e
_USUAL_CROSSTALK, _MANY_EMPTY = 0.1, 0.2  # start values
_LEAST_LANDAU = 3  # photoelectrons at its peak; fainter, the counts' own scatter hides the law


class Contest:
    def __init__(self, model: Model, trigger: str | None, is_free: bool, has_comb: bool) -> None:
        """With ``is_free`` the readings may add effects to the model."""
        self.model, self.trigger, self.is_free, self.has_comb = model, trigger, is_free, has_comb
        self.readings: dict[Scout, list[Reading]] = {}
        self._ranking: Ranking | None = None
        self._tried: set[tuple[Scout, Model, int, Opening]] = set()

    @property
    def ranking(self) -> Ranking:
        readings = [reading for own in self.readings.values() for reading in own]
        if self._ranking is None or len(self._ranking.readings) < len(readings):
            self._ranking = Ranking(readings)
        return self._ranking

    def best_of(self, scout: Scout) -> Reading:
        return min(self.readings[scout], key=self.ranking.score)

    def score_of(self, scout: Scout) -> float:
        return self.ranking.score(self.best_of(scout))

    def is_unsettled(self) -> bool:
        """Whether the best reading misses so much that another could win."""
        best = self.ranking.best
        chi2, ndf = chi2_and_ndf(best.attempt.minimum)
        return best.misfit > 2 or is_beyond_chance(chi2, ndf) or best.cost(1.0) - best.attempt.cost > 2 * HIDDEN_EVENTS

    def read(self, scout: Scout, model: Model, pedestal: int, opening: Opening, **start: float) -> None:
        key = scout, model, pedestal, opening
        if key in self._tried or (scout.fitter.budget.is_spent and self.readings):
            return
        self._tried.add(key)
        skipped = int("empty" in model.effects or "self_triggered" in model.effects)
        values = scout.start(pedestal, opening, skipped)
        if "self_triggered" in model.effects:
            values["crosstalk"] = min(values["crosstalk"] + values["mean_pe"] / 2, 0.6)
        given = {name: value for name, value in scout.fitter.knowledge.start.items() if name not in values}
        to_beat = self.ranking.to_beat if self.readings else np.inf
        if found := scout.fit(model, values | given | start, opening, to_beat):
            self.readings.setdefault(scout, []).extend(found)

    def read_like(self, scout: Scout, other: Reading, pedestal: int, opening: Opening, self_triggered: bool) -> None:
        """With the effects of another reading, and its values as far as they carry over."""
        model, values = other.attempt.model.minus("self_triggered"), other.attempt.values
        start = {
            name: values[name]
            for name in (*_CARRIED, "empty_fraction", "threshold", "threshold_width")
            if name in values
        }
        if "landau" in model.effects:
            mode = values["landau_mpv"] + (other.pedestal - pedestal) * (1 - values["crosstalk"])
            start |= {
                "landau_mpv": max(mode, 1),
                "landau_width": values["landau_width"],
                "crosstalk": values["crosstalk"],
            }
        self.read(scout, model.self_triggered() if self_triggered else model, pedestal, opening, **start)

    def begin(self, scout: Scout, given: Sequence[float]) -> None:
        """``given`` are the user's guesses of the pedestal, of which the first is certain if it is fixed."""
        numbers = [round((scout.polarity * place - scout.seed.place) / scout.seed.gain) for place in given]
        numbers = [
            number for number in numbers if -200 < number <= scout.seed.number_of(float(scout.window.quantiles(0.9)))
        ]
        for opening in scout.openings:
            if "pedestal" in scout.fitter.knowledge.fixed:
                tried = numbers or [scout.first]
            elif self.trigger == "self":
                tried = [opening.first - 1, *numbers]
            else:
                tried = [*scout.pedestals(opening), *numbers]
            for pedestal in tried:
                self.read(
                    scout, self.model.self_triggered() if self.trigger == "self" else self.model, pedestal, opening
                )

    def other_triggers(self, scout: Scout) -> None:
        """A pedestal at zero, and a self-trigger, from the best reading's opening."""
        best, seed, names = self.best_of(scout), scout.seed, scout.fitter.knowledge.names
        opening, first = best.opening, best.opening.first
        is_fixed = "pedestal" in scout.fitter.knowledge.fixed
        zero = -seed.place / seed.gain
        is_near_zero = abs(zero - round(zero)) < 2 * AT_ZERO and best.pedestal - _FARTHEST_ZERO <= round(zero) <= first
        if is_near_zero and not is_fixed:
            self.read_like(scout, best, round(zero), opening, self.trigger == "self")
            self.read(scout, Model(best.attempt.model.effects - set(LAWS) | self.model.effects), round(zero), opening)
        cells = seed.cells(scout.window, first, first + 3)
        filling = sum(best.attempt.values.get(name, 0.0) for name in ("mean_dark", "afterpulse"))
        is_known = self.has_comb and not shape_of(best.attempt).heights_are_wrong
        most = min(_MOST_AFTER_ONE + filling + 3 / np.sqrt(cells[0] + 1), 1.0) if is_known else 1.0
        is_falling = cells[1] > cells[2] and (cells[1] < most * cells[0] or best.is_cut(1.0))
        if self.trigger is not None or names & set(LIGHT):
            return
        is_told = self.has_comb or best.is_cut(1.0)  # a shoulder alone cannot tell
        numbers = {first - 1} if is_falling and is_told else set()
        numbers |= {round(zero)} if is_near_zero and (is_falling or round(zero) == first - 1) else set()
        if is_fixed:
            numbers = {best.pedestal} if is_falling else set()
        for pedestal in sorted(numbers):
            if pedestal < first:
                self.read_like(scout, best, pedestal, opening, True)

    def renumber(self, scout: Scout, most_shifts: int = _MOST_SHIFTS) -> None:
        """Try the neighbouring numberings for as long as they are clearly better."""
        is_self = self.trigger == "self"
        for _ in range(most_shifts * ("pedestal" not in scout.fitter.knowledge.fixed)):
            best = self.best_of(scout)
            first = best.opening.first
            if "landau" in best.attempt.model.effects:
                return  # its peak can follow any numbering
            own, following = scout.seed.cells(scout.window, first, first + 2)
            is_faint = own < following / 3  # so that it may hold only the pedestal's tails
            for pedestal in (best.pedestal - 1, best.pedestal + 1):
                if pedestal <= first + is_faint - is_self and (self.is_free or best.hidden or is_faint):
                    self.read_like(scout, best, pedestal, best.opening, is_self)
            if self.score_of(scout) > self.ranking.score(best) - _WORTH_ANOTHER_SHIFT:
                break

    def _added(self, scout: Scout, reading: Reading, effects: list[str]) -> None:
        fitter = replace(scout.fitter, window=reading.attempt.window)
        effects = [effect for effect in effects if reading.attempt.model.admits(effect)]
        if not fitter.budget.is_spent and (better := best_addition(fitter, reading.attempt, effects)):
            self.readings[scout].append(scout.reading(better, reading.opening))

    def _worth_extending(self, scout: Scout) -> list[Reading]:
        """A missing effect can sway the numbering. So besides the best reading, that with its pedestal at zero.

        Failing such a one, the best that hides nothing, since a threshold too can stand in for an effect.
        """
        ranked, first = sorted(self.readings[scout], key=self.ranking.score), scout.openings[0].first
        at_zero = [one for one in ranked if abs(one.place) < AT_ZERO and one.misfit < _HOPELESS * self.ranking.discount]
        whole = [one for one in ranked if one.is_plain and (one.explains_opening or one.pedestal >= first)]
        return list(dict.fromkeys([ranked[0], *(at_zero or whole)[:1]]))

    def empty_triggers(self, scout: Scout) -> None:
        """Where the heights fall and rise again, the first peak may be a pedestal of triggers without light."""
        opening = scout.openings[0]
        if (share := scout.outline().empty) and "self_triggered" not in self.model.effects:
            self.read(scout, self.model.plus("empty"), opening.first, opening, empty_fraction=share)

    def second_baseline(self, scout: Scout) -> None:
        """A small peak just before the first may be its copy, in events with a lower baseline. Every peak has one."""
        for pedestal, offset, share in scout.satellites:
            start = {"tail_fraction": share, "tail_offset": offset, "tail_sigma": scout.seed.width}
            self.read(scout, self.model.plus("tails"), pedestal, scout.openings[0], **start)

    def other_light(self, scout: Scout) -> None:
        opening, outline = scout.openings[0], scout.outline()
        self.read(scout, self.model, opening.first, opening)
        for reading in self._worth_extending(scout):
            self._added(scout, reading, ["jitter", *["empty"] * reading.is_plain])
        may_be_landau = outline.mode >= _LEAST_LANDAU and not scout.fitter.knowledge.names & {"mean_pe", "light_spread"}
        if may_be_landau and shape_of(self.ranking.best.attempt).heights_are_missed:
            hidden = int(not outline.empty)
            peak = (1 - _USUAL_CROSSTALK) * (outline.mode + hidden)
            start = {"landau_mpv": peak, "landau_width": peak / 10, "crosstalk": _USUAL_CROSSTALK}
            model = Model(frozenset({"landau", *["empty"] * (not hidden)}))
            self.read(scout, model, opening.first - hidden, opening, empty_fraction=outline.empty, **start)

    def explore(self, scouts: list[Scout]) -> None:
        """The plain explanations for each polarity first, so that a wrong one cannot use up the work."""
        for stage in (self._explore_plainly, self._explore_further):
            for rank, scout in enumerate(sorted(scouts, key=self.score_of)):
                if not rank or self.best_of(scout).misfit < _HOPELESS * self.ranking.discount:
                    stage(scout)

    def _explore_plainly(self, scout: Scout) -> None:
        """The explanations of a misfit that need no further effect, or one that the first peaks show at a glance."""
        self.other_triggers(scout)
        if self.is_free and self.has_comb and self.trigger != "self":
            self.empty_triggers(scout)
        for opening in scout.foreign:
            first = opening.first
            for pedestal in [first - 1] if self.trigger == "self" else scout.pedestals(opening):
                self.read_like(scout, self.best_of(scout), pedestal, opening, self.trigger == "self")
        if self.is_free and self.trigger != "self":
            self.second_baseline(scout)
        self.other_triggers(scout)
        best = self.best_of(scout)
        if not (best.is_tall or scout.outline().empty or abs(best.place) < AT_ZERO):
            self.renumber(scout, _EARLY_SHIFTS)

    def _explore_further(self, scout: Scout) -> None:
        if self.is_free and self.is_unsettled():
            if self.trigger != "self" and self.has_comb and shape_of(self.best_of(scout).attempt).heights_are_missed:
                self.other_light(scout)
            for reading in self._worth_extending(scout):
                self._added(scout, reading, ["tails"])
            if self.has_comb and is_poor(*chi2_and_ndf(self.best_of(scout).attempt.minimum)):
                self._added(scout, self.best_of(scout), ["nonlinear"])
        if self.is_free and self.has_comb and self.trigger != "external":
            self.soft_threshold_from_zero(scout)
            if self.is_unsettled() or self.best_of(scout).opening.kind == "leak":
                self.soft_threshold(scout)
        self.other_triggers(scout)
        self.renumber(scout)

    def _read_trimmed(self, scout: Scout, best: Reading, pedestal: int, start: dict[str, float]) -> None:
        """With a soft threshold, which may have let a few of the best reading's empty triggers through."""
        model = self.model
        if "empty" in best.attempt.model.effects:
            model = best.attempt.model
            light = {name: value for name, value in best.attempt.values.items() if name in (*LIGHT, "crosstalk")}
            if "mean_pe" in light:
                light["mean_pe"] += (best.pedestal - pedestal) * (1 - light["crosstalk"])
            start = light | start | {"empty_fraction": _MANY_EMPTY}
        self.read(scout, model.plus("threshold"), pedestal, scout.openings[0], **start)

    def soft_threshold(self, scout: Scout) -> None:
        opening, start, model = scout.openings[0], scout.threshold_start(), self.model.plus("threshold")
        first, best = opening.first, self.best_of(scout)
        cells = scout.seed.cells(scout.window, first, first + 3)
        if "empty" in best.attempt.model.effects:
            self._read_trimmed(scout, best, best.pedestal, start)
        if self.trigger == "self" or (self.trigger is None and cells[1] > 1.5 * cells[2]):
            self.read(scout, model.self_triggered(), first - 1, opening, **start)
        if self.trigger != "self":
            pedestal = first - int(cells[0] > cells[1] / 3)
            self.read(scout, model, pedestal, opening, **start)
            last = self.readings[scout][-1]
            if last.attempt.model == model and last.misfit < 2 * self.ranking.discount:  # it may hide the pedestal too
                self.read_like(scout, last, 2 * first - 1 - pedestal, opening, False)

    def soft_threshold_from_zero(self, scout: Scout) -> None:
        """A pedestal that lies a few whole gains from zero could be a peak that a threshold has trimmed."""
        best = self.best_of(scout)
        is_open = self.trigger != "self" and not best.hidden and "pedestal" not in scout.fitter.knowledge.fixed
        if is_open and hints_at_threshold(best.place):
            valley = best.attempt.values["pedestal"] - scout.polarity * scout.seed.gain / 2
            start = scout.threshold_start() | {"threshold": valley}
            self._read_trimmed(scout, best, best.pedestal - round(best.place), start)
