"""Whether a staircase shows steps, which of them is the first, and whether their heights are those of dark pulses."""

import numpy as np

from ...results.table import Trial
from .. import prices
from .points import Points
from .steps import Steps

_SHOWS, _SHOW_TOGETHER = 12.0, 25.0  # in χ²: one step against a straight ln R, and all against a cubic
_MISSED = 0.15  # of the rate; a model that misses by more does not hold
_LEAST_DROP = 0.15  # of the rate, at a step
_SURELY, _SLACK = 5.0, 1.25  # errors, and a factor
_HIDDEN_RATIO = 4.0  # by which a hidden step's height may differ from what the next two suggest
_LEAST_PLATEAU, _TOWERING = 0.25, 30.0  # gains; and times the next plateau
_MOST_HIDDEN = 3
#: Under either law of cross-talk the second plateau falls less steeply than the first, by 1.1 to 1.5. Light falls more.
_DARK_LAW = 0.85, 2.5
_MOST_CROSSTALK = 0.55


def _against_a_curve(steps: Steps, inside: np.ndarray, degree: int) -> float:
    """By how much of χ² the steps beat a polynomial in ln R, on these points."""
    points, expected = steps.points.where(inside), steps.rates()[inside]
    if len(np.unique(points.x[points.rate > 0])) < degree + 2:
        return 0.0
    rate, errors = np.maximum(points.rate, points.quantum / 2), points.errors(expected)
    curve = np.polynomial.Polynomial.fit(points.x, np.log(rate), degree, w=rate / points.errors())
    return float(np.sum(((points.rate - np.exp(curve(points.x))) / errors) ** 2 - steps.pulls[inside] ** 2))


def shows_two_steps(steps: Steps) -> bool:
    """The first two, each by itself."""
    place, gain, x = steps.shape.place, steps.shape.gain, steps.points.x
    if steps.count < 2 or steps.points.spread > _MISSED or _against_a_curve(steps, x > -np.inf, 3) < _SHOW_TOGETHER:
        return False
    places = place + gain * np.arange(2)
    drops = steps.heights[:2] > _LEAST_DROP * steps.rates(np.maximum(places - gain / 2, x[0]))
    return bool(drops.all()) and all(_against_a_curve(steps, np.abs(x - at) <= 0.6 * gain, 1) > _SHOWS for at in places)


def starts_with_a_step(steps: Steps) -> bool:
    """And not with the noise's wall, which has no plateau, or towers over the steps as no first step does."""
    plateaus = np.cumsum(steps.heights[steps.count :: -1])[::-1] + 1e-300
    is_towering = plateaus[0] / plateaus[1] > max(_HIDDEN_RATIO * plateaus[1] / plateaus[2], _TOWERING)
    return bool(steps.shape.place - steps.points.x[0] > _LEAST_PLATEAU * steps.shape.gain and not is_towering)


def _rules_out_a_hidden_step(steps: Steps, whole: Points) -> bool:
    """Whether the lowest thresholds show something else than a step's foot: the noise, or a plateau that goes on."""
    low = whole.where(whole.x < steps.shape.place - steps.shape.gain / 4)
    plain = steps.columns(low.x) @ (steps.heights * (np.arange(len(steps.heights)) != steps.count + 1))
    first, second = steps.heights[:2]
    wider, sharper = (steps.shape._replace(width=factor * steps.shape.width) for factor in (1.5, 0.5))
    most = plain + _HIDDEN_RATIO * first**2 / second * wider.step(low.x, np.array([-1]))[:, 0]
    least = plain + first**2 / second / _HIDDEN_RATIO * sharper._replace(on_a_tail=0).step(low.x, np.array([-1]))[:, 0]
    margin = _SURELY * low.errors()
    rises = low.rate > _SLACK * np.minimum.accumulate(low.rate) + margin
    return bool((rises | (low.rate > _SLACK * most + margin) | (low.rate < least / _SLACK - margin)).any())


def numberings(steps: Steps, whole: Points, pedestal: float | None) -> list[tuple[int, Trial]]:
    """For the first step that is seen as 1, 2 or 3 photoelectrons: that number and its row, the best first."""
    (place, gain, *_), side = steps.shape, whole.polarity
    is_bare = _rules_out_a_hidden_step(steps, whole)
    top = int(np.argmax(whole.rate))
    if pedestal is None and is_bare and whole.rate[0] < whole.rate[top] / 10:  # the noise's own peak is the baseline
        weights = np.clip(whole.rate - whole.rate[top] / 10, 0, None) * (whole.x < place - gain / 2)
        pedestal = side * np.average(whole.x, weights=weights) if weights.any() else None
    scores = {}
    for number in range(1, _MOST_HIDDEN + 2):
        own = side * (place - number * gain)
        if pedestal is not None:
            scores[number] = prices.REACH * round(abs(own - pedestal) / gain)
        elif is_bare:
            scores[number] = (number - 1) * (prices.THRESHOLD + prices.HIGH_THRESHOLD)
        else:
            scores[number] = (number - 1) * prices.HIGH_THRESHOLD
            if abs(own) < prices.NEAR_ZERO * gain:  # it can put a hidden step first, but not rule out the plain reading
                scores[number] = -prices.AT_ZERO if number == 1 else -prices.RULED_OUT / 2
    rows = []
    for number in sorted(scores, key=scores.__getitem__):
        lost_by, law = scores[number] - min(scores.values()), f"the first step is {number} photoelectron(s)"
        rows.append(
            (
                number,
                Trial(law, lost_by, lost_by < prices.RULED_OUT, side, side * (place - number * gain), gain, None, None),
            )
        )
    return rows


def follows_the_dark_law(plateaus: np.ndarray, errors: np.ndarray) -> bool:
    """From the rates of at least 1, 2 and 3 avalanches."""
    if plateaus[1] > _MOST_CROSSTALK * plateaus[0]:
        return False
    expected = plateaus[1] ** 2 / plateaus[0] * np.array(_DARK_LAW)
    margin = 3 * np.hypot(errors[2], 2 * expected * errors[1] / plateaus[1])
    return bool(expected[0] - margin[0] < plateaus[2] < expected[1] + margin[1])
