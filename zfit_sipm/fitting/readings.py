"""One way to read a spectrum, and what it costs.

Every reading accounts for the same bins. Those that its model does not describe cost what a perfect description would,
and a price for the special pleading. Costs and prices are in -ln L, so a price is the logarithm of prior odds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ..likelihood.goodness import misfit
from .attempts import STRAYS, Attempt
from .seeds import Seed

#: A reading that loses by less than this is not ruled out: the odds are 150 to 1.
RULED_OUT = 5.0
# Between two numberings of one uncut spectrum no guessed price enters, and 25 to 1 is enough.
_OUTNUMBERED = 3.2
# A reading that puts the pedestal at zero may lose only because its threshold or its light is not quite the model's.
# So may an external trigger, against a self-trigger that shows neither a cut nor a pedestal at zero.
_AT_ZERO_RULED_OUT = 3 * RULED_OUT
#: A threshold or a cut has removed events. Any spectrum can be read so, and chance alone must not make that a rival.
HIDDEN_EVENTS = 10.0
#: A spike or a peak is foreign to the sensor.
FOREIGN_EVENTS = 10.0
#: The first peak is the photoelectron that fired the trigger. Under RULED_OUT: light with λ = θ is as rare.
SELF_TRIGGERED = 3.0
#: The first bin holds all that the ADC clipped or the DAQ suppressed.
CLIPPED = 3.0
#: The axis, or the ADC's range, ends before the spectrum does.
CUT_SHORT = 6.0
#: Most DAQs make their charges positive.
NEGATIVE = 1.0
# Many DAQs subtract their baseline, so a pedestal at zero earns a bonus. It outweighs a threshold that hides one peak,
# and shrinks with each further one, since high thresholds are rare.
AT_ZERO = 0.15  # gains
_ZERO_BONUS, _LEAST_BONUS, _PER_HIDDEN_PEAK = 12.0, 2.0, 2.5
_HIGHEST_THRESHOLD = 3  # photoelectrons
_SURELY_SEEN = 30.0  # events
# An unseen pedestal that is narrower than this many times the first visible peak pays for each further e-fold.
_USUAL_NARROWING, _PER_NARROWING = 2.5, 2.0
_USUAL_LOSS = 20.0  # times the recorded events; a cut that removes still more is that much less likely
_PLAIN_PARAMETERS = 9  # of M4; further ones pay the BIC's penalty
_OF_A_PEAK = 3  # parameters, which a peak that is left out would have


class Opening(NamedTuple):
    """Where a reading's model takes over from the bins before.

    Attributes:
        edge: The lower edge of its first bin.
        kind: ``"fringe"`` if it should predict the events before, ``"pile"`` if those are all in one towering bin,
            ``"foreign"`` if they are not the sensor's, ``"leak"`` if a threshold may have let part of a peak through.
        first: The number of the first peak that reaches into its bins, counted from the seed's.
        events: The events before, the underflow included.
        far: Those of them that lie well before the first peak, which no threshold would have let through.
        bins: The filled bins that hold them.
    """

    edge: float
    kind: str
    first: int
    events: float
    far: float
    bins: int


def hints_at_threshold(place: float) -> bool:
    """Whether a first peak, at this many gains from zero, lies where a threshold would put it."""
    return 0 < round(place) <= _HIGHEST_THRESHOLD and abs(place - round(place)) < AT_ZERO


def is_tall(own: float, following: float, before: float) -> bool:
    """Whether a peak before this one could not have been missed. For any light it holds at least h₀²/2h₁ events."""
    return bool(own**2 / (2 * max(following, own / 2, 1.0)) > _SURELY_SEEN + 5 * before)


def surprise(seen: float, expected: float) -> float:
    """Half the Poisson deviance of one count."""
    expected += STRAYS
    return float(expected - seen + xlogy(seen, seen / expected))


@dataclass(frozen=True, eq=False)
class Reading:
    """A rough fit with one polarity, numbering, trigger and law of the light.

    Attributes:
        pedestal: The number of the pedestal's peak, counted from the seed's.
        hidden: The peaks before the first one that the data show.
        outside: The events that the fit expects before its bins and after them.
        after: The events that are there after them.
        ends_in_pile: Whether those tower in one bin, which should then hold all that the fit expects there.
    """

    attempt: Attempt
    seed: Seed
    pedestal: int
    hidden: int
    opening: Opening
    outside: tuple[float, float]
    after: float
    ends_in_pile: bool
    price_of_hiding: float

    @property
    def polarity(self) -> int:
        return self.attempt.window.polarity

    @property
    def place(self) -> float:
        """The pedestal's distance from zero in gains, towards the peaks."""
        return self.polarity * self.attempt.values["pedestal"] / self.attempt.values["gain"]

    @property
    def is_self_triggered(self) -> bool:
        return "self_triggered" in self.attempt.model.effects

    @property
    def explains_opening(self) -> bool:
        """Whether the events before the opening are one of the fitted bins."""
        return bool(np.isinf(self.attempt.window.edges[0]))

    def _first_cells(self) -> np.ndarray:
        window, first = self.attempt.window, self.pedestal + self.hidden
        return self.seed.cells(window.regrouped(np.flatnonzero(np.isfinite(window.edges))), first, first + 2)

    @property
    def is_falling(self) -> bool:
        """Whether the first peak is higher than the second."""
        return bool(np.diff(self._first_cells())[0] < 0)

    @property
    def is_tall(self) -> bool:
        own, following = self._first_cells()
        return is_tall(own, following, self.opening.far)

    @cached_property
    def misfit(self) -> float:
        return misfit(self.attempt.minimum)

    def missing_before(self, discount: float) -> float:
        seen, expected = self.opening.events, self.outside[0]
        return 0.0 if self.explains_opening or expected < seen else surprise(seen, expected) / discount

    def missing_after(self, discount: float) -> float:
        """0 unless most of what it expects there is absent."""
        return surprise(self.after, self.outside[1]) / discount * (self.outside[1] > 2 * self.after)

    def is_cut(self, discount: float) -> bool:
        """Whether it needs a threshold."""
        return "threshold" in self.attempt.model.effects or self.missing_before(discount) > HIDDEN_EVENTS

    @property
    def is_plain(self) -> bool:
        """Whether an external trigger explains it."""
        return not self.is_self_triggered and not self.is_cut(1.0)

    def _price_of_opening(self, discount: float, hiding: float) -> float:
        opening = self.opening
        if self.is_self_triggered and self.hidden <= 1:
            hiding = 0.0  # such a trigger has a threshold anyway
        if self.explains_opening:
            return CLIPPED * (opening.kind == "pile")
        missing = self.missing_before(discount)
        price = hiding if self.is_cut(discount) else min(missing, hiding)
        if opening.kind == "leak" and self.hidden:
            return max(price, self.price_of_hiding * (self.hidden > 1))
        if opening.kind != "fringe":
            return price + FOREIGN_EVENTS
        unexplained = surprise(opening.far, 0.0) if missing > HIDDEN_EVENTS else 0.0
        if not missing:
            unexplained = surprise(opening.events, self.outside[0])
        return price + min(unexplained / discount, FOREIGN_EVENTS)

    def cost(self, discount: float, hiding: float | None = None) -> float:
        """``discount`` is the χ²/ndf of the best reading: where none fits, differences count for less."""
        attempt = self.attempt
        further = max(len(attempt.model.parameters) + self.is_self_triggered - _PLAIN_PARAMETERS, 0)
        further += _OF_A_PEAK * (self.opening.kind == "leak")
        return float(
            (attempt.cost + (self.opening.bins - self.explains_opening) / 2) / discount
            + self._price_of_opening(discount, self.price_of_hiding if hiding is None else hiding)
            + min(surprise(self.after, self.outside[1]) / discount, CUT_SHORT + FOREIGN_EVENTS * self.ends_in_pile)
            + np.log1p(sum(self.outside) / (_USUAL_LOSS * attempt.events))
            + _PER_NARROWING
            * max(np.log(self.seed.width / attempt.values["pedestal_sigma"] / _USUAL_NARROWING), 0)
            * bool(self.hidden)
            + SELF_TRIGGERED * self.is_self_triggered
            + NEGATIVE * (self.polarity < 0)
            + further * np.log(attempt.events) / 2
        )

    def bonus(self, discount: float) -> float:
        if abs(self.place) > AT_ZERO:
            return 0.0
        further = max(self.hidden - 1, 0) * self.is_cut(discount)
        return max(_ZERO_BONUS - _PER_HIDDEN_PEAK * further, _LEAST_BONUS)


class Ranking:
    """The best of some readings, and those that the data do not rule out."""

    def __init__(self, readings: list[Reading]) -> None:
        self.readings = readings
        #: Whether the work ran out before every reading was tried.
        self.is_unfinished = False
        self.discount = min(reading.misfit for reading in readings)
        self._scores = {one: one.cost(self.discount) - one.bonus(self.discount) for one in readings}
        self.best = min(readings, key=self.score)
        #: A fit that costs more can be no rival, whatever its bonus.
        self.to_beat = (self.best.cost(self.discount) + _ZERO_BONUS + _AT_ZERO_RULED_OUT) * self.discount

    def score(self, reading: Reading) -> float:
        return self._scores[reading]

    def rivals(self, chosen: Reading) -> list[Reading]:
        """The bonus can make a rival, but not remove one. Once there is a threshold, a higher one is no stranger."""
        discount = self.discount
        hiding = 0.0 if chosen.is_cut(discount) else None

        def is_rival(other: Reading) -> bool:
            lead = min(
                self.score(other) - self.score(chosen),
                other.cost(discount) - chosen.cost(discount),
                other.cost(discount, hiding) - chosen.cost(discount, hiding),
            )
            is_priced = any(one.is_cut(discount) or one.is_self_triggered for one in (other, chosen))
            is_unsupported = chosen.is_self_triggered and other.is_plain and not chosen.is_cut(discount)
            if (other.bonus(discount) or is_unsupported) and not chosen.bonus(discount):
                return lead < _AT_ZERO_RULED_OUT
            return lead < (RULED_OUT if is_priced else _OUTNUMBERED)

        return [reading for reading in self.readings if reading is not chosen and is_rival(reading)]
