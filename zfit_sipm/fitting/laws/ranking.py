"""Trying the table under each numbering that stands a chance, and ranking its rows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...likelihood.minimiser import NoStartError
from ...results.table import Trial
from .. import prices
from ..misfit import Miss, Shape, discount_of, shape_of
from ..peaks.fitted import Peaks
from ..peaks.search import fit_peaks
from ..peaks.seeds import MOST_HIDDEN
from ..request import Request
from .linear import LinearFit
from .rows import Numbering, Row, explanations
from .table import Explanation

_MOST_NUMBERINGS = 16
_FARTHEST_ZERO = 6  # peaks from the first one's pedestal
_MOST_RETURNS = 3  # to the model, for one numbering
_EXACT = 1.0  # in -ln L; a linear fit that is off by less is left as it is
_OF_A_LAW = 3  # parameters, with the yield
_MOST_SHOWN = 24


@dataclass(frozen=True)
class Ranking:
    """The rows that the verdict weighs, the best first.

    Attributes:
        rows: Those of the laws if one holds, and else those of the free heights.
        laws: Those of the laws in any case.
        heights: By how much the best law misses the free heights.
        is_finished: Whether the best row's neighbouring numberings were tried.
    """

    rows: list[Row]
    laws: list[Row]
    heights: Miss | None
    is_finished: bool

    @property
    def law_holds(self) -> bool:
        return self.rows is self.laws

    def rivals(self, chosen: Row) -> list[Row]:
        """The bonus of a pedestal at zero, and the paper's law of cross-talk, can win but cannot remove a rival."""
        level = chosen if (chosen.numbering is not None) == self.law_holds else self.rows[0]

        def lost_by(row: Row) -> float:
            waived = max(row.bonus - level.bonus, 0)
            is_twin = row.numbering is level.numbering and row.model == level.model.plus("neighbours")
            if "neighbours" in row.model.effects - level.model.effects and (is_twin or level.end != "whole"):
                waived += prices.NEIGHBOURS
            return row.score - level.score - waived

        near = (row for row in self.rows if row.score - level.score < prices.REACH + prices.NEIGHBOURS)
        return [row for row in near if row is not chosen and lost_by(row) < prices.RULED_OUT]

    def trials(self, chosen: Row, rivals: Sequence[Row]) -> list[Trial]:
        """All rivals, and the best of each other law under each numbering."""
        shown = dict[tuple, Row]()
        for row in dict.fromkeys([chosen, *rivals, *self.rows, *self.laws]):
            key = (
                row.polarity,
                round((row.peaks.values["pedestal"] - chosen.values["pedestal"]) / chosen.values["gain"]),
            )
            law = row.explanation and row.explanation.law.name
            if np.isfinite(row.score) and len(shown) < _MOST_SHOWN:
                shown.setdefault((*key, row.explanation if row in rivals else law, row is chosen), row)
        lead = chosen.score - chosen.bonus
        return [row.trial(row.score - row.bonus - lead, row is chosen or row in rivals) for row in shown.values()]


def _ranked(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: row.score - row.bonus)


def _zero(peaks: Peaks) -> int | None:
    """The number of a peak that would lie at zero."""
    zero = -float(peaks.place(0)) / peaks.values["gain"]
    return round(zero) if abs(zero - round(zero)) < 2 * prices.NEAR_ZERO and zero > -_FARTHEST_ZERO else None


def _pedestals(peaks: Peaks) -> list[int]:
    """The peaks that could be the pedestal: the first that is seen, the one before, one at zero, and the user's."""
    if peaks.fitter.known_pedestal is not None or "zero_sigma" in peaks.values:
        return [0]
    numbers = [0, peaks.first, peaks.first - 1]
    if (zero := _zero(peaks)) is not None:
        numbers.append(zero)
    if "pedestal" in (start := peaks.fitter.knowledge.start):
        numbers.append(peaks.number_at(start["pedestal"]))
    return [number for number in dict.fromkeys(numbers) if -MOST_HIDDEN < number <= peaks.first]


def _neighbours(peaks: Peaks) -> list[int]:
    """A faint first peak may hold only the pedestal's tails."""
    if peaks.fitter.known_pedestal is not None or "zero_sigma" in peaks.values:
        return []
    own, following = np.append(peaks.seen, 0)[:2]
    return [-1, 1] if peaks.first or own < following / 3 else [-1]


class _Walk:
    """The numberings of some fits of the peaks: the usual ones, and then the best one's neighbours."""

    def __init__(self, fits: Sequence[Peaks]) -> None:
        self._fits, self._tried, self.is_finished = fits, set[tuple[object, int]](), False

    def _is_new(self, peaks: Peaks, number: int) -> bool:
        origin = next(fit for fit in self._fits if fit.kind == peaks.kind)
        key = (peaks.kind, peaks.attempt.model), origin.number_at(peaks.values["pedestal"]) + number
        is_new = key not in self._tried
        self._tried.add(key)
        return is_new

    def steps(self, best: Callable[[], Row]) -> Iterator[tuple[Peaks, int, dict[str, float]]]:
        """Each as a fit, the number of its peak that becomes the pedestal, and the values to start from."""
        budget = self._fits[0].fitter.budget
        usual = [(peaks, number) for peaks in self._fits for number in _pedestals(peaks)]
        for peaks, number in sorted(usual, key=lambda pair: pair[1] != 0):
            if budget.is_spent and self._tried:
                return
            if self._is_new(peaks, number):
                yield peaks, number, peaks.renumbered(number)
        for _ in range(_MOST_NUMBERINGS):
            row = best()
            if (number := next((one for one in _neighbours(row.peaks) if self._is_new(row.peaks, one)), 0)) == 0:
                self.is_finished = True
            if self.is_finished or budget.is_spent:
                return
            yield row.peaks, number, row.peaks.renumbered(number, row.values)


def _moved(peaks: Peaks, values: dict[str, float]) -> Peaks:
    """The same peaks, evaluated at other values."""
    return replace(peaks, attempt=peaks.fitter.probe(peaks.attempt.model, peaks.values | values))


def _at_row(fit: LinearFit, row: int, has_clusters: bool) -> Peaks:
    """With the heights of a row's law, and with its cross-talk in the dark pulses too."""
    peaks, model = fit.peaks, fit.peaks.attempt.model
    model = model.plus("clusters") if has_clusters and "dark" in model.effects else model
    fitter = replace(peaks.fitter, heights=fit.heights(row))
    return replace(peaks, attempt=fitter.probe(model, peaks.values | fit.values(row)))


def _miss(cost: float, free: Peaks) -> Miss:
    """Of a law with this cost, against free heights."""
    return Miss(
        2 * (cost - free.cost), max(int(np.count_nonzero(free.basis.heights)) - _OF_A_LAW, 1), free.window.events
    )


class _Laws:
    def __init__(self, fits: Sequence[Peaks], request: Request) -> None:
        self._request, self._numberings = request, list[Numbering]()
        self._free = min(fits, key=lambda peaks: peaks.cost)
        self._misfit = discount_of(self._free.attempt)
        is_near_zero = any(_zero(peaks) is not None for peaks in fits)
        self._reach = prices.REACH if is_near_zero else prices.RULED_OUT

    def heights(self, *more: Numbering) -> Miss:
        return _miss(min(one.costs.min() for one in (*self._numberings, *more)), self._free)

    def discount(self, *more: Numbering) -> float:
        return max(self._misfit, self.heights(*more).factor)

    def _worst_rivals(self, *more: Numbering) -> Iterator[tuple[float, float]]:
        """The score up to which a row is a rival, with its discount: as it stands, and if a later row fits well."""
        for discount in {self.discount(*more), self._misfit}:
            scores = [one.scores(discount).min() for one in more] + [
                one.least_score(discount) for one in self._numberings
            ]
            yield min(scores) + self._reach, discount

    def _slack(self, numbering: Numbering) -> np.ndarray:
        """How far each row's cost lies above that of a rival. No law can beat the free heights."""
        slacks = [(numbering.scores(discount) - worst) * discount for worst, discount in self._worst_rivals(numbering)]
        slack = np.min(slacks, axis=0) - [prices.NEIGHBOURS if row.neighbours else 0.0 for row in numbering.fit.rows]
        return np.where(slack > numbering.costs - self._free.cost + _EXACT, np.inf, slack)

    def _room(self, numbering: Numbering) -> float:
        least = self._free.cost - _EXACT + numbering.peaks.cost_of_effects
        return max(worst - least / discount for worst, discount in self._worst_rivals(numbering))

    def _worth_trying(self, peaks: Peaks) -> list[Explanation]:
        """None, if even free heights under this numbering would be ruled out."""
        if self._numberings:
            least = max(peaks.attempt.minimum.least_cost + peaks.cost_aside, self._free.cost) + peaks.cost_of_effects
            if all(least / discount + peaks.price > worst for worst, discount in self._worst_rivals()):
                return []
        return explanations(peaks, self._request)

    def _checked(self, numbering: Numbering) -> Numbering:
        """A best row that could matter is held against the model at its own values, and all rows go on from there."""
        for _ in range(_MOST_RETURNS):
            discount, fit = self.discount(numbering), numbering.fit
            row = int(np.argmin(numbering.scores(discount)))
            is_hopeless = self._slack(numbering)[row] > 4 * fit.unsteadiness(row) + prices.REACH * discount
            if is_hopeless or fit.is_near_basis(row, self._request.is_free) or fit.peaks.fitter.budget.is_spent:
                break
            try:
                exact = Numbering(_at_row(fit, row, self._request.is_free), self._request, fit.rows)
            except NoStartError:
                break
            exact.fit.resume(fit, row)
            is_same_model = exact.peaks.attempt.model == fit.peaks.attempt.model
            if is_same_model and abs(exact.fit.cost_of(row) - fit.outcome.cost[row]) < _EXACT * discount:
                break
            numbering = exact
            numbering.minimise(self._slack, self._room)
        return numbering

    def add(self, peaks: Peaks) -> None:
        """Where another law wins, steady light gets a basis of its own, so that it cannot lose by the approximation."""
        if not (rows := self._worth_trying(peaks)):
            return
        numbering = Numbering(peaks, self._request, rows)
        numbering.minimise(self._slack, self._room)
        self._numberings.append(numbering := self._checked(numbering))
        best, steady = int(np.argmin(numbering.scores(self.discount()))), [row for row in rows if not row.law.effects]
        if steady and rows[best].law.effects and self._slack(numbering)[best] < 0:
            own = Numbering(numbering.peaks, self._request, steady)
            own.minimise(self._slack, self._room)
            self._numberings.append(self._checked(own))
            numbering.withdraw(steady)

    def rows(self, discount: float | None = None) -> list[Row]:
        discount = discount or self.discount()
        return _ranked(
            [
                Row(one.peaks, score, one, index)
                for one in self._numberings
                for index, score in enumerate(one.scores(discount).tolist())
                if score < np.inf or not index
            ]
        )


def _rank_free_heights(fits: Sequence[Peaks], request: Request) -> tuple[list[Row], bool]:
    discount, walk, rows = discount_of(fits[0].attempt), _Walk(fits), list[Row]()
    for peaks, number, start in walk.steps(lambda: _ranked(rows)[0]):
        with suppress(NoStartError):
            if number:
                to_beat = fits[0].cost + prices.REACH * discount
                peaks = fit_peaks(peaks.fitter, peaks.span, peaks.attempt.model, start, to_beat)
            rows.append(Row.of_free_heights(peaks, request, discount))
    return _ranked(rows), walk.is_finished


def _holds(heights: Miss, peaks: Peaks) -> bool:
    return not Shape(shape_of(peaks.attempt).peaks, heights).heights_are_wrong


def rank_as_numbered(peaks: Peaks, request: Request) -> Ranking | None:
    """The table under one numbering that is known. None if no law holds."""
    laws = _Laws([peaks], request)
    laws.add(peaks)
    rows = laws.rows()
    heights = _miss(rows[0].cost, peaks)
    return Ranking(rows, rows, heights, True) if _holds(heights, peaks) else None


def rank(fits: Sequence[Peaks], request: Request) -> Ranking:
    """``fits`` are the first step's, the best first."""
    if request.model == "comb":
        rows, is_finished = _rank_free_heights(fits, request)
        return Ranking(rows, [], None, is_finished)
    laws, walk = _Laws(fits, request), _Walk(fits)
    for peaks, number, start in walk.steps(lambda: laws.rows()[0]):
        with suppress(NoStartError):
            laws.add(_moved(peaks, start) if number else peaks)
    rows = laws.rows()
    heights = _miss(rows[0].cost, next(peaks for peaks in fits if peaks.kind == rows[0].peaks.kind))
    if _holds(heights, fits[0]):
        return Ranking(rows, rows, heights, walk.is_finished)
    free, is_finished = _rank_free_heights(fits, request)
    return Ranking(free, laws.rows(discount_of(fits[0].attempt)), heights, is_finished)
