"""The explanations that suit one numbering, and what each costs once its prices are paid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import xlogy

from ...results.table import Trial
from .. import prices
from ..fitter import STRAYS
from ..models import NEIGHBOURS, Model
from ..peaks.fitted import Peaks
from ..peaks.seeds import least_before
from ..request import Request
from ..stepwise import price
from .linear import LinearFit
from .table import ENDS, LAWS, Explanation, Law

_ONE_PEAK = 0.3  # gains; an ADC clips at or above the pedestal, and a DAQ stores what it suppresses as the pedestal
_TRIGGER_LEVEL = 1.25  # photoelectrons, up to which a self-trigger has a threshold anyway
_USUAL_LOSS = 20.0  # times the recorded events; a cut that removes still more is that much less likely
_CHEAP = prices.OTHER_LIGHT + prices.NEIGHBOURS - 1  # over the cheapest: such rows are fitted in any case
_OF_LIGHT = frozenset({"jitter", "landau", "empty", "self_triggered"})


def surprise(seen: Any, expected: Any) -> Any:
    """Half the Poisson deviance of one count."""
    expected = expected + STRAYS
    return expected - seen + xlogy(seen, seen / expected)


def _suits(law: Law, request: Request, peaks: Peaks) -> bool:
    knowledge = peaks.fitter.knowledge
    forced = request.forced(knowledge) & _OF_LIGHT
    if request.trigger is not None and law.is_self_triggered != (request.trigger == "self"):
        return False
    if "mean_pe" in knowledge.names and law.effects & {"landau", "self_triggered"}:
        return False
    if request.is_free:
        return forced <= law.effects
    return law.effects in (forced, forced or {"self_triggered"})  # a named model's one rival is the self-trigger


def explanations(peaks: Peaks, request: Request) -> list[Explanation]:
    """All rows of the table but those that the user has ruled out, or that make no sense under this numbering."""
    forced, span = request.forced(peaks.fitter.knowledge), peaks.span
    crosstalks: list[int | None] = [NEIGHBOURS if "neighbours" in forced else None]
    if request.model == "auto" and not peaks.fitter.options.cells:
        crosstalks.append(NEIGHBOURS)
    ends = set(ENDS) if request.is_free and not (request.first_peak or peaks.set_aside) else {"whole", "cut"}
    if "threshold" in forced:
        ends.add("soft threshold")
    if request.trigger == "external":
        ends = {"whole", "cut"} if span.is_abrupt else {"whole"}
    elif "threshold" in peaks.fitter.knowledge.names | peaks.values.keys():
        ends = {"soft threshold"}
    elif not (peaks.first or span.is_abrupt or request.trigger):
        ends.remove("cut")  # of nothing
    return [
        Explanation(law, neighbours, end)
        for law in LAWS
        if _suits(law, request, peaks)
        for neighbours in crosstalks
        for end in ENDS
        if end in ends
    ]


def _price_of_threshold(level: Any, is_self_triggered: Any, request: Request) -> Any:
    known = 0.0 if request.trigger in ("self", "threshold") else prices.THRESHOLD
    usual = np.where(is_self_triggered & (level < _TRIGGER_LEVEL), 0.0, known)
    return usual + prices.HIGH_THRESHOLD * np.maximum(level - 1, 0)


def bonus(values: dict[str, float]) -> float:
    return prices.AT_ZERO if abs(values["pedestal"]) < prices.NEAR_ZERO * values["gain"] else 0.0


class Numbering:
    """All explanations under one numbering of one fit of the peaks."""

    def __init__(self, peaks: Peaks, request: Request, rows: Sequence[Explanation]) -> None:
        self.peaks, self._request = peaks, request
        pile = peaks.span.pile
        may_clip = pile is not None and not peaks.set_aside and pile > peaks.place(-_ONE_PEAK)
        self.fit = LinearFit(peaks, rows, bool(may_clip))
        self._least: dict[float, float] = {}
        self._far = surprise(peaks.span.far_before(peaks.window.edges[0]), 0.0)
        self._is_whole = np.array([row.end == "whole" for row in rows])
        self._is_self_triggered = np.array([row.law.is_self_triggered for row in rows])
        events = peaks.span.window.events
        # Dark pulses are never quite of the gate's shape, and another light could make up for that.
        dark = 1 + peaks.values.get("mean_dark", 0.0)
        own = [dark * row.law.price + price(row.further_parameters, events) for row in rows]
        self._prices = peaks.price + np.array(own) + [prices.NEIGHBOURS if row.neighbours else 0.0 for row in rows]

    def minimise(self, slack: Callable[["Numbering"], np.ndarray], room: Callable[["Numbering"], float]) -> None:
        """The cheap rows first. ``room`` is then the highest price at which even a perfect fit could be a rival."""
        prices_now = self._prices + self._price_of_ends()
        waiting, most = np.ones(len(prices_now), bool), prices_now.min() + _CHEAP
        while (rows := np.flatnonzero(waiting & (prices_now <= most))).size:
            self.fit.minimise(rows, lambda: slack(self))
            waiting[rows], most = False, room(self)

    def _price_of_ends(self) -> np.ndarray:
        cut = _price_of_threshold(self.fit.levels(), self._is_self_triggered, self._request)
        return np.where(self._is_whole, 0.0, cut)

    def withdraw(self, rows: Sequence[Explanation]) -> None:
        self._prices[[row in rows for row in self.fit.rows]] = np.inf

    @property
    def costs(self) -> np.ndarray:
        return self.fit.outcome.cost + self.peaks.cost_aside

    def least_score(self, discount: float) -> float:
        """Once it is fitted."""
        if discount not in self._least:
            self._least[discount] = float(self.scores(discount).min())
        return self._least[discount]

    def scores(self, discount: float) -> np.ndarray:
        """``discount`` is the misfit of the best: where nothing fits, differences count for less."""
        peaks, (_, before, after) = self.peaks, self.fit.outcome
        window = peaks.window
        seen_before, seen_after = np.divide(window.outside, window.weight)
        strays = surprise(seen_before, np.minimum(before, seen_before))
        strays = np.where(self._is_whole, strays, self._far)
        lower = np.minimum(strays / discount, prices.FOREIGN)
        if self.fit.explains_pile:
            lower = np.where(self._is_whole, prices.CLIPPED, lower)
        if peaks.set_aside:
            lower = np.full(len(lower), prices.FOREIGN)
        upper = np.minimum(surprise(seen_after, after) / discount, prices.CUT_SHORT)
        lost = np.log1p((np.maximum(before - seen_before, 0) + after) / (_USUAL_LOSS * window.events))
        total = (
            (self.costs + peaks.cost_of_effects) / discount
            + self._prices
            + lower
            + self._price_of_ends()
            + upper
            + lost
        )
        return np.where(np.isnan(total), np.inf, total)


@dataclass(frozen=True, eq=False)
class Row:
    """One line of the table. Without a ``numbering`` it is that of the free heights."""

    peaks: Peaks
    score: float
    numbering: Numbering | None = None
    index: int = 0

    @classmethod
    def of_free_heights(cls, peaks: Peaks, request: Request, discount: float) -> "Row":
        """Peaks before the first that is seen need a threshold, unless they could be too faint."""
        own, following = peaks.first_two
        is_trigger = own > following and peaks.first == 1 and request.trigger in (None, "self")
        cut = float(_price_of_threshold(np.float64(peaks.first - 0.5), is_trigger, request))
        if is_trigger:
            lower = cut + prices.SELF_TRIGGER
        elif "threshold" in peaks.values or (peaks.span.is_abrupt and (peaks.first or peaks.span.pile is None)):
            lower = cut
        else:
            lower = min(cut, least_before(own, following)) if peaks.first else 0.0
        if request.trigger == "self" and not peaks.first:
            lower += prices.THRESHOLD  # empty triggers
        if "threshold" in peaks.values:
            lower += price(2, peaks.span.window.events)
        if peaks.set_aside:
            lower += prices.FOREIGN
        return cls(peaks, (peaks.cost + peaks.cost_of_effects) / discount + peaks.price + lower)

    @property
    def explanation(self) -> Explanation | None:
        return self.numbering.fit.rows[self.index] if self.numbering else None

    @property
    def cost(self) -> float:
        return float(self.numbering.costs[self.index]) if self.numbering else self.peaks.cost

    @cached_property
    def values(self) -> dict[str, float]:
        return self.numbering.fit.values(self.index) if self.numbering else self.peaks.values

    @property
    def bonus(self) -> float:
        return bonus(self.peaks.values)

    @property
    def polarity(self) -> int:
        return self.peaks.window.polarity

    @cached_property
    def model(self) -> Model:
        model = self.peaks.attempt.model
        if self.explanation:
            model = Model(model.effects - {"threshold"} | self.explanation.effects)
        return model.extended("dark") if "dark" in model.effects else model

    @property
    def end(self) -> str:
        return self.explanation.end if self.explanation else "whole"

    @property
    def expected_outside(self) -> tuple[float, float]:
        """The events that its law expects before the bins and after them."""
        assert self.numbering
        outcome = self.numbering.fit.outcome
        return float(outcome.before[self.index]), float(outcome.after[self.index])

    def numbers_alike(self, other: "Row") -> bool:
        apart = abs(other.values["pedestal"] - self.values["pedestal"])
        return other.polarity == self.polarity and apart < self.values["gain"] / 2

    def trial(self, lost_by: float, stands: bool) -> Trial:
        values, name = {}, self.explanation.name if self.explanation else "free heights"
        pedestal, gain = self.peaks.values["pedestal"], self.peaks.values["gain"]
        if self.numbering:
            values, (pedestal, gain) = (
                self.numbering.fit.law_values(self.index),
                self.numbering.fit.place_and_gain(self.index),
            )
        if self.peaks.set_aside:
            name += ", foreign events"
        if "zero_sigma" in self.peaks.values:
            name += ", pulse heights"
        light = values.get("mean_pe", values.get("landau_mpv"))
        numbers = pedestal, gain, light, values.get("crosstalk")
        return Trial(name, round(lost_by, 1), stands, self.polarity, *numbers)
