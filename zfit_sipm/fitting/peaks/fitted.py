"""One fit with free heights, and what it says of the spectrum's start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...likelihood.free_heights import Basis
from ...likelihood.goodness import misfit
from ...parameters import DOMAIN, peak_width
from ...window import Window
from .. import prices
from ..fitter import Attempt, Fitter
from ..misfit import shape_of
from ..models import PAPER, Model
from ..stepwise import price
from .ends import FULL, Span, valleys
from .scan import Candidate, Links

_MOSTLY_INSIDE = 0.3  # of a peak, for its height to be measured
_SPILT = 0.02  # of the next peak; a smaller one may be only its tail
_FOREIGN_EVENT = 0.1  # in -ln L; a peak that is merely missed in shape costs less for each event
TOO_SMALL = 5.0  # for h₁²/(h₀h₂), which is 2 for Poisson light and less for any other
_USUAL_NARROWING = 2.5
_ON_THE_COMB = (-0.2, 0.45)  # gains; a threshold leaves the upper flank of a peak
FEWEST_FOR_A_BEND = 5  # links; with fewer, it stands in for any misplaced peak
_PLAIN_SIZE = Model(frozenset(PAPER["M4"]), is_comb=True).size
SATELLITE = 0.1  # of the first peak


def _is_too_small(own: float, following: float, third: float) -> bool:
    """Whether no light would give a peak with so few events before the two others."""
    return following**2 > TOO_SMALL * own * max(third, following / 2)


@dataclass(frozen=True, eq=False)
class Peaks:
    """One fit with free heights. ``fitter`` has its bins, which may leave out foreign events at the span's start.

    ``start`` has the seed's values, if it began from them.
    """

    attempt: Attempt
    fitter: Fitter
    span: Span
    start: Mapping[str, float] | None = None

    @property
    def basis(self) -> Basis:
        return self.attempt.minimum.likelihood.terms[0].best  # type: ignore[attr-defined, no-any-return]

    @property
    def values(self) -> dict[str, float]:
        return self.attempt.values

    @property
    def effects(self) -> frozenset[str]:
        return self.attempt.model.effects - {"clusters"}

    @property
    def window(self) -> Window:
        return self.fitter.window

    @cached_property
    def set_aside(self) -> int:
        """The span's filled bins that are left out as foreign."""
        return int(np.count_nonzero(self.span.window.counts) - np.count_nonzero(self.window.counts))

    @property
    def cost(self) -> float:
        return self.attempt.cost + self.cost_aside

    @cached_property
    def cost_aside(self) -> float:
        """What a perfect description of those bins would cost. More, if their events could be a peak's."""
        if not self.set_aside:
            return 0.0
        events = self.span.window.events - self.window.events
        is_too_small = _is_too_small(self.window.outside[0] / self.window.weight, *self.first_two)
        return self.set_aside / 2 + (0.0 if is_too_small else _FOREIGN_EVENT * events)

    @cached_property
    def seen(self) -> np.ndarray:
        """The events of each peak whose height is measured, as they passed any threshold."""
        basis, values = self.basis, self.values
        seen = basis.heights * (basis.inside > _MOSTLY_INSIDE)
        if "threshold" in values:
            seen = np.minimum(seen, np.diff(self.window.events_below(self.place(np.arange(len(seen) + 1) - 0.5))))
        return np.asarray(seen)

    @cached_property
    def first(self) -> int:
        """The number of the first peak that the data show."""
        seen = self.seen
        return int(np.argmax(seen >= np.minimum(np.maximum(_SPILT * np.append(seen[1:], 0), FULL / 2), seen.max())))

    @property
    def first_two(self) -> np.ndarray:
        """The events of that peak and of the next."""
        return np.append(self.seen[self.first :], 0)[:2]

    @property
    def width(self) -> float:
        """Of the first peak that the data show."""
        return float(peak_width(self.values, self.first))

    @property
    def starts_too_small(self) -> bool:
        first = int(np.argmax(self.seen >= min(FULL, self.seen.max())))
        return _is_too_small(*np.append(self.seen[first:], [0, 0])[:3])

    @property
    def sets_aside_a_peak(self) -> bool:
        """Whether the events that it leaves out are many, or lie where the comb has a tooth."""
        whole = self.span.window
        is_many = self.window.outside[0] / whole.weight > SATELLITE * self.seen[self.first]
        middle = whole.quantiles((whole.events - self.window.events) / 2 / whole.events)
        number = float(middle - self.place(0)) / self.values["gain"]
        return bool(self.set_aside) and (is_many or (number - _ON_THE_COMB[0]) % 1 < np.ptp(_ON_THE_COMB))

    def number_at(self, charge: float) -> int:
        """Of the nearest peak to a charge on the file's axis."""
        return round(self.window.polarity * (charge - self.values["pedestal"]) / self.values["gain"])

    def place(self, number: np.ndarray | float) -> np.ndarray:
        """Of a peak, in the window's orientation."""
        values = self.values
        bend = values.get("nonlinearity", 0.0) * number * (number - 2 * values.get("nonlinearity_pivot", 0.0))
        return np.asarray(self.window.polarity * values["pedestal"] + values["gain"] * (number - bend))

    def without_clipped_tail(self) -> Span | None:
        """From the first valley on, if it misses the bins and the ADC has clipped all but the far tail of a peak.

        No Gaussian holds that far out, and one that tried would drag the gain along.
        """
        span, window = self.span, self.span.window
        if span.pile is None or not self.first or not shape_of(self.attempt).peaks.excess:
            return None
        edges = valleys(window, window.bin_width / 2, float(self.place(self.first)))
        return replace(span, window=window.between(edges[0], np.inf), pile=None, is_abrupt=True) if edges else None

    def bent_through_medians(self) -> list[dict[str, float]]:
        """A start for a bend, or none. A score test is blind to peaks that lie many widths from their places."""
        window, below = self.window, self.window.events_below(self.place(np.arange(len(self.seen) + 1) - 0.5))
        numbers = np.flatnonzero(np.diff(below) >= FULL)
        if len(numbers) < FEWEST_FOR_A_BEND - 1:
            return []
        medians = window.quantiles((below[numbers] + below[numbers + 1]) / 2 / window.events)
        curve, gain, place = np.polyfit(numbers, medians, 2).tolist()
        if not (gain > 0 and abs(curve / gain) < DOMAIN["nonlinearity"][1]):
            return []
        bend = {"nonlinearity": -curve / gain, "nonlinearity_pivot": 0.0}
        return [{**self.values, **bend, "pedestal": window.polarity * place, "gain": gain}]

    def links(self, whole: Window, candidate: Candidate | None = None) -> Links:
        """How evident its peaks are in the bins themselves."""
        return Links.at(whole, whole.polarity * self.window.polarity * self.place(np.arange(len(self.seen))), candidate)

    def renumbered(self, pedestal: int, values: Mapping[str, float] | None = None) -> dict[str, float]:
        """The values that leave the peaks as they are, if the pedestal is the peak with this number."""
        values = dict(values or self.values)
        place = float(self.place(pedestal) - self.place(0)) * values["gain"] / self.values["gain"]
        noise = values["pedestal_sigma"]
        mean = max(float(np.average(np.arange(len(self.seen)), weights=self.seen + 1e-9)), pedestal + 0.5, 0.5)
        values["pedestal"] += self.window.polarity * place
        # A hidden pedestal may have no width left. The peaks in the middle of the spectrum keep theirs in any case.
        middle = noise**2 + mean * values["gain_sigma"] ** 2
        values["pedestal_sigma"] = max(noise**2 + pedestal * values["gain_sigma"] ** 2, noise**2 / 4) ** 0.5
        values["gain_sigma"] = max((middle - values["pedestal_sigma"] ** 2) / (mean - pedestal), 0.0) ** 0.5
        if "afterpulse" in values:
            values["afterpulse"] *= min(mean / (mean - pedestal), 2)
        if "nonlinearity_pivot" in values:
            values["nonlinearity_pivot"] = max(values["nonlinearity_pivot"] - place / values["gain"], 0.0)
        return values

    @cached_property
    def cost_of_effects(self) -> float:
        """What its effects had to gain. A threshold is priced where it is judged."""
        size = self.attempt.model.minus("threshold").size - _PLAIN_SIZE
        return price(size, self.span.window.events) * misfit(self.attempt.minimum)

    @cached_property
    def price(self) -> float:
        """Of its polarity, of rare effects, of a foreign peak, and of a hidden pedestal that is very narrow."""
        total = prices.NARROW_PEDESTAL * max(np.log(self.width / self.values["pedestal_sigma"] / _USUAL_NARROWING), 0)
        if "undershoot" in self.attempt.model.effects:
            total += prices.UNDERSHOOT
        if self.set_aside and self.sets_aside_a_peak:
            total += prices.RULED_OUT  # for the coincidence
        if "height" in self.attempt.model.effects:
            total += prices.PULSE_HEIGHTS
        return float(total + (prices.NEGATIVE if self.window.polarity < 0 else 0.0))

    def score(self, discount: float) -> float:
        total = (self.cost + self.cost_of_effects) / discount + self.price
        if "threshold" in self.attempt.model.effects:
            total += prices.THRESHOLD + price(2, self.span.window.events)
        if self.set_aside:
            total += prices.FOREIGN
        return total + (prices.SELF_TRIGGER if self.first > 0 else 0.0)

    @property
    def has_special_start(self) -> bool:
        """Whether it has a threshold, a pedestal of its own shape or foreign events."""
        return bool(self.effects & {"height", "threshold"} or self.set_aside)

    @property
    def kind(self) -> tuple[int, frozenset[str], int]:
        """How it treats the spectrum's start, which decides the numberings that are open to it."""
        return self.window.polarity, self.attempt.model.effects & {"height", "threshold"}, self.set_aside
