"""Rough fits of one reading after another, on the same coarse bins."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..comb.ends import FULL, lower_end, valleys
from ..likelihood.minimiser import ROUGH
from ..window import Window
from .attempts import ORDINARY_AFTERPULSE_SHAPE, Attempt, Fitter
from .heights import Heights, fit_heights
from .models import Model, with_defaults
from .readings import HIDDEN_EVENTS, Opening, Reading, surprise
from .seeds import Seed, Values

_LIMITS = {"most_steps": 25, "ordinary_cost": 50}  # a wrong reading need not be known to its last digit
_FOR_ONE = 300.0  # in the units of Budget, so that one hopeless reading leaves room for the right one
_MOST_HIDDEN = 150
_CLEAR_OF_A_CUT = 2.0  # widths by which a peak must lie inside the bins for its cell to be whole
_ONE_PEAK = 0.3  # gains within which a pile stands for the pedestal
_FARTHEST_COPY = 0.6  # gains; the tails of the noise reach half a gain
_OFF_COMB = 0.15  # gains
_TOO_SMALL = 5.0  # for h₁²/(h₀h₂), which is 2 for Poisson light and less for any other
_DIP = 3.0  # standard deviations
_GOOD_HEIGHTS = 5.0  # χ²/ndf
_LEAST_LIGHT = 0.01  # behind a threshold; with less, the reading is a self-trigger's
_WORTH_A_REFIT = 2.0  # in -ln L


class Outline(NamedTuple):
    """The share of a first peak from which the heights fall and rise again, or 0; and the highest peak after it."""

    empty: float
    mode: int


class Scout:
    """One polarity and one seed.

    Attributes:
        openings: The usual one first.
        first: The number of the first peak that the data show, counted from the seed's.
        satellites: For each small peak off the comb: the peak that follows, its offset from that, and its share.
    """

    def __init__(self, fitter: Fitter, seed: Seed, whole: Window, by_hand: bool, price_of_hiding: float) -> None:
        """``fitter.window`` has the coarse bins, which end before the upper fringe, and ``whole`` the given ones."""
        self.seed, self.price_of_hiding, self.window = seed, price_of_hiding, fitter.window
        self.polarity = whole.polarity
        # A wrong guess would otherwise run to extremes that are slow to compute.
        self.fitter = fitter.bounding(
            crosstalk=(0.0, 0.7),
            afterpulse=(0.0, 0.4),
            afterpulse_shape=ORDINARY_AFTERPULSE_SHAPE,
            pedestal_sigma=(min(seed.width, seed.gain / 20) / 3, np.inf),
            gain=(seed.gain / 1.5, 1.5 * seed.gain),
        )
        end = lower_end(whole)
        self.pile = float(whole.centres[whole.counts[: end.inner + 1].argmax()])
        start = whole.edges[0 if by_hand else end.inner]
        self.first = self._first_peak(start)
        self.openings = [self._opening(start, "pile" if end.is_pile and not by_hand else "fringe")]
        if self.openings[0].kind == "pile" and self._is_on_comb(self.pile, _ONE_PEAK):  # it may be a narrow pedestal
            self.openings.append(
                self._opening(whole.edges[end.filled], "fringe")._replace(first=self._number_of_pile())
            )
        self._heights: dict[tuple[Opening, int, int], tuple[Heights, int]] = {}
        self.satellites: list[tuple[int, float, float]] = []
        self.foreign = [] if by_hand else self._foreign(start, max(seed.width, whole.bin_width / 2))
        self._ends_in_pile = lower_end(whole.oriented(-self.polarity)).is_pile

    def _foreign(self, start: float, width: float) -> list[Opening]:
        """The valleys after a first peak that lies off the comb, or is far too small for the two after it.

        A faint continuum before the first peak gives one more.
        """
        window, seed, found = self.window, self.seed, []
        for edge in valleys(window, width, seed.place + seed.gain)[:2]:
            near = window.events_below([edge - seed.gain, edge])
            following = int(np.ceil((edge - seed.place) / seed.gain))
            own, (first, second) = near[1] - near[0], seed.cells(window, following, following + 2)
            centre = float(window.quantiles(near.mean() / window.events))
            is_off_comb = not self._is_on_comb(centre, _OFF_COMB) and own < first
            if edge > start and (is_off_comb or first**2 > _TOO_SMALL * own * max(second, first / _TOO_SMALL)):
                found.append(self._opening(edge, "foreign" if is_off_comb else "leak"))
                offset = centre - seed.place - following * seed.gain
                if is_off_comb and offset > -_FARTHEST_COPY * seed.gain:
                    self.satellites.append((following, offset, own / (own + first)))
        # Tails reach less far than a gain, and fainter peaks fall off faster than this.
        far, near, own = np.diff(window.events_below(seed.place + seed.gain * np.array([-np.inf, -1.5, -0.5, 0.5])))
        if far > max(FULL, near / _TOO_SMALL) and far + near < own / _TOO_SMALL:
            found.append(self._opening(seed.place - seed.gain / 2, "foreign"))
        return found

    def _is_on_comb(self, place: float, tolerance: float) -> bool:
        return abs(((place - self.seed.place) / self.seed.gain + 0.5) % 1 - 0.5) < tolerance

    def _first_peak(self, start: float) -> int:
        """The seed's own, or an earlier one that holds more than its neighbour's noise would spill."""
        lowest = max(min(self.seed.number_of(start), 0), -_MOST_HIDDEN)
        cells = self.seed.cells(
            self.window.regrouped(np.flatnonzero(self.window.edges >= min(start, self.window.edges[-2]))), lowest, 1
        )
        spill = np.exp(-0.5 * (0.4 * self.seed.gain / self.seed.width) ** 2)
        shown = np.flatnonzero(cells[:-1] > spill * cells[1:] + 3)
        return lowest + int(shown[0]) if len(shown) else 0

    def _opening(self, edge: float, kind: str) -> Opening:
        window = self.window
        index = min(int(np.argmin(np.abs(window.edges - edge))), len(window.counts) - 1)
        events = (window.outside[0] + window.counts[:index].sum()) / window.weight
        far = window.events_below(min(self.seed.place + (self.first - 0.5) * self.seed.gain, window.edges[index]))
        far += window.outside[0] / window.weight
        first = max(self.first, int(np.ceil((edge - self.seed.place - self.seed.width) / self.seed.gain)))
        return Opening(
            window.edges[index], kind, first, events, float(far), int(np.count_nonzero(window.counts[:index]))
        )

    def _number_of_pile(self) -> int:
        return int(np.floor((self.pile - self.seed.place) / self.seed.gain + _ONE_PEAK))

    def cells(self, opening: Opening) -> tuple[int, np.ndarray]:
        """The first whole cell's number, and the events in the cells from there to the last whole one."""
        seed, clear = self.seed, _CLEAR_OF_A_CUT * self.seed.width
        first = opening.first
        stop = max(seed.number_of(self.window.edges[-1] - clear) + 1, first + 2)
        first += int(seed.place + first * seed.gain - clear < opening.edge and stop - first > 3)
        return first, seed.cells(self.window, first, min(stop, first + 2 * _MOST_HIDDEN))

    def outline(self) -> Outline:
        first = self.openings[0].first
        cells = self.seed.cells(self.window, first, max(self.seed.number_of(self.window.edges[-1]), first + 3))
        lowest = np.minimum.accumulate(cells)
        rise = np.sqrt(cells + 0.375) - np.sqrt(lowest + 0.375)
        valley = int(np.argmin(cells[: np.argmax(rise) + 1]))
        if min(rise.max(), np.sqrt(cells[0]) - np.sqrt(cells[valley])) < _DIP / np.sqrt(2):
            return Outline(0.0, int(np.argmax(cells)))
        return Outline(float(cells[: max(valley // 2, 1)].sum() / cells.sum()), valley + int(np.argmax(cells[valley:])))

    def pedestals(self, opening: Opening) -> list[int]:
        """What the peaks' heights suggest: a numbering with nothing hidden, then any that a threshold makes better."""
        first, cells = self.cells(opening)
        k, shares = np.arange(len(cells)), (cells + 1e-9) / (cells + 1e-9).sum()
        variance = shares @ (k - shares @ k) ** 2
        numbers = first - opening.first + np.arange(int(min(2 * variance + 3, _MOST_HIDDEN)))
        found = fit_heights(cells, numbers)
        self._heights |= {(opening, 0, number): (found, row) for row, number in enumerate(numbers.tolist())}
        discount = max(2 * found.cost.min() / max(np.count_nonzero(cells > 1) - 2, 1), 1)
        seen = opening.events + self.seed.cells(self.window, first - 1, first)[0] * (numbers[0] > 0)
        missing = np.array([surprise(seen, max(before, seen)) for before in found.before])
        plain = int(np.argmin(found.cost + missing * discount))
        hiding = int(
            np.argmin(found.cost / discount + np.minimum(missing, HIDDEN_EVENTS) + np.log1p(found.before / cells.sum()))
        )
        is_better = discount < _GOOD_HEIGHTS and found.before[hiding] < cells.sum() / _LEAST_LIGHT**2
        tried = [first - int(numbers[index]) for index in (plain, *[hiding] * bool(is_better))]
        return [*tried, self._number_of_pile()] if opening.kind == "pile" else tried

    def start(self, pedestal: int, opening: Opening, skipped: int = 0) -> Values:
        """Start values for a numbering. The light's ignore the cells of fewer than ``skipped`` avalanches."""
        first, cells = self.cells(opening)
        dropped = min(max(pedestal + skipped - first, 0), len(cells) - 1)
        number = max(first + dropped - pedestal, 0)
        known = self._heights.get((opening, dropped, number))
        found, row = known or (fit_heights(cells[dropped:], np.array([number])), 0)
        light = {"mean_pe": float(found.light[row]), "crosstalk": float(found.crosstalk[row])}
        return self.seed.values(pedestal, self.polarity) | light

    def threshold_start(self) -> Values:
        """Just before the first peak, or just after it if that is the lower of the first two."""
        first, seed = self.openings[0].first, self.seed
        own, following = seed.cells(self.window, first, first + 2)
        place = seed.place + seed.gain * (first + 0.4 * (own < following) - 0.1)
        return {"threshold": self.polarity * place, "threshold_width": 0.15 * seed.gain}

    def fitter_from(self, opening: Opening) -> Fitter:
        window = self.window.regrouped(np.flatnonzero(self.window.edges >= opening.edge))
        return replace(self.fitter, window=window.without_empty_runs(), budget=self.fitter.budget.part(_FOR_ONE))

    def fit(self, model: Model, start: Mapping[str, float], opening: Opening, to_beat: float) -> list[Reading]:
        """The reading from the opening on and, where that could be better, the one that explains what lies before."""
        if not (self.window.counts * self.window.used)[self.window.edges[:-1] >= opening.edge].any():
            return []
        fitter = self.fitter_from(opening)
        if self.seed.number_of(self.polarity * start["pedestal"]) < opening.first and opening.kind != "pile":
            fitter = fitter.bounding(mean_pe=(_LEAST_LIGHT, np.inf))
        start = with_defaults(start, fitter.options.gate)
        limits = _LIMITS | {"to_beat": to_beat}
        readings = [free := self.reading(fitter.fit(model, start, ROUGH, **limits), opening)]
        if free.attempt.cost < to_beat and self._may_explain(free):
            fitter = replace(fitter, window=fitter.window.with_first_bin(opening.events * fitter.window.weight))
            readings.append(self.reading(fitter.fit(model, start | free.attempt.values, ROUGH, **limits), opening))
        return readings

    def _may_explain(self, reading: Reading) -> bool:
        opening, expected, values = reading.opening, reading.outside[0], reading.attempt.values
        if opening.kind == "pile":
            # An ADC clips at or above the pedestal, and a DAQ stores what it suppresses as the pedestal.
            return bool(self.pile - self.polarity * values["pedestal"] > -_ONE_PEAK * values["gain"])
        is_near = opening.events >= FULL and 1 / 3 < expected / opening.events < 3
        return opening.kind == "fringe" and is_near and surprise(opening.events, expected) > _WORTH_A_REFIT

    def reading(self, attempt: Attempt, opening: Opening) -> Reading:
        place = self.polarity * attempt.values["pedestal"]
        # The gain may have moved, so the peaks are counted back from the seed's.
        pedestal = -round((self.seed.place - place) / attempt.values["gain"])
        hidden = max(opening.first - pedestal, 0)
        after = self.window.outside[1] / self.window.weight
        return Reading(
            attempt,
            self.seed,
            pedestal,
            hidden,
            opening,
            attempt.outside,
            after,
            self._ends_in_pile,
            self.price_of_hiding,
        )
