"""``fit``: from one histogram to a result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..comb.start import gain_is_evident
from ..errors import DataError, ParameterError
from ..gate import DEFAULT_GATE, Gate
from ..io.histogram import reading_notes
from ..io.memory import as_hist
from ..knowledge import Knowledge
from ..likelihood.goodness import chi2_and_ndf
from ..likelihood.uncertainty import covariance
from ..parameters import Options
from ..results.flags import ordered
from ..results.result import FitResult
from ..window import Window
from . import trigger
from .attempts import STRAYS, Fitter
from .estimates import estimates, flags_of_estimates
from .locate import Location, locate
from .models import PAPER, Model, check_request
from .search import Choice, choose_among_paper, choose_stepwise, fit_named
from .verdict import judge

_LEAST_BINS = 2


def _located(fitter: Fitter, model: str, polarity: int | None, by_hand: bool) -> Location:
    named = None if model in ("auto", "paper") else Model.parse(model)
    scouting = Model(frozenset(PAPER["M4"]))
    if model == "auto" or (named and "clusters" in named.effects):
        scouting = scouting.plus("clusters")
    location = locate(fitter, scouting, polarity, by_hand)
    if named and "self_triggered" in named.effects:
        triggered = trigger.as_self_triggered(fitter, location)
        return replace(triggered, window=location.window) if by_hand else triggered
    return trigger.recognise(fitter, location, scouting) if model == "auto" else location


def _within_reason(fitter: Fitter, location: Location) -> Fitter:
    """What the data cannot pin down would run to extremes, for which the Fourier grid is huge."""
    least = 0.05 * fitter.window.bin_width
    if "self_triggered" in location.flags:
        least = max(least, location.start["gain"] / 80)
    if not gain_is_evident(location.profile):
        least = max(least, location.start["pedestal_sigma"] / 4)
        fitter = fitter.bounding(crosstalk=(0.0, 0.7))
    return fitter.bounding(pedestal_sigma=(min(least, location.start["pedestal_sigma"]), np.inf))


def _chosen(fitter: Fitter, model: str, location: Location, gate_is_known: bool) -> Choice:
    if model == "auto":
        base = Model(frozenset(location.flags & {"self_triggered"}))
        return choose_stepwise(fitter, base, location.start, gate_is_known)
    if model == "paper":
        return choose_among_paper(fitter, location.start)
    return fit_named(fitter, Model.parse(model), location.start)


def fit(
    histogram: Any,
    *,
    gate: Gate | None = None,
    model: str = "auto",
    range: tuple[float, float] | None = None,
    underflow: bool = False,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    constraints: Mapping[str, tuple[float, float]] | None = None,
    polarity: int | None = None,
    response: str = "gamma",
) -> FitResult:
    """Fit a charge spectrum by extended binned maximum likelihood. No start values are needed.

    Args:
        histogram: A ``hist.Hist``, any UHI histogram, ``(counts, edges)`` or an array of charges.
        gate: The readout window. Without it dark counts use ``DEFAULT_GATE``, and the result says so.
        model: ``"auto"`` for the best of all by BIC, ``"paper"`` for the best of M1 to M4, or a name
            such as ``"M4"`` or ``"M3+clusters+tails"``.
        range: Fit only the bins whose centres lie inside.
        underflow: Count the events beyond the range, on the pedestal's side, as one more bin.
        fixed: Values of parameters that do not float.
        start: Start values, for any of the parameters.
        bounds: ``(low, high)`` by parameter; either may be None.
        constraints: ``(mean, sigma)`` of a Gaussian constraint, by parameter.
        polarity: +1 or -1. By default it is found.
        response: ``"gamma"`` or ``"gaussian"``, the charge of one avalanche.

    Returns:
        The result. Use its gain only if ``result.valid``.

    Raises:
        DataError: The histogram is empty, or does not hold counts.
        ParameterError: An option is impossible.
    """
    knowledge = Knowledge(*(dict(given or {}) for given in (fixed, start, bounds, constraints)))  # type: ignore[arg-type]
    check_request(model, knowledge)
    options = Options(
        gate=DEFAULT_GATE if gate is None else gate, response=response, polarity=1 if polarity is None else polarity
    )
    if options.has_user_cf:
        raise ParameterError("fit has the Gamma and the Gaussian response. Fit your own with pdf.SiPMCharge.")
    histogram = as_hist(histogram)
    window = Window.from_hist(histogram)
    if range is not None:
        window = window.between(*range)
    if len(window.counts) < _LEAST_BINS:
        raise DataError("All events lie in a single bin. Check the channel, the bins and the range.")

    location = _located(Fitter(window, options, knowledge), model, polarity, by_hand=range is not None)
    window = location.window
    if underflow and "self_triggered" not in location.flags:
        window = window.with_first_bin(window.outside[0])
    fitter = Fitter(window.without_empty_runs(), options, knowledge, STRAYS if model == "auto" else 0.0)
    choice = _chosen(_within_reason(fitter, location), model, location, gate is not None)

    best = choice.best
    matrix = covariance(best.minimum) + sum(np.outer(shift, shift) for shift in choice.shifts)
    found = estimates(best.minimum, matrix, 0, gate)
    found["limits"] |= choice.limits
    flags = judge(fitter, best, location.profile, found["errors"]["gain"]) | location.flags
    flags |= choice.flags | flags_of_estimates(found)
    if reading_notes(histogram).get("saturated", 0) > 1e-3 * window.total:
        flags.add("saturated")
    chi2, ndf = chi2_and_ndf(best.minimum)
    return FitResult(
        **found,
        model=best.model.name,
        flags=ordered(flags),
        chi2=chi2,
        ndf=ndf,
        bic=choice.bic,
        options=replace(best.model.options(options), polarity=window.polarity),
        window=window,
        knowledge=knowledge,
        notes=reading_notes(histogram).get("notes", []),
    )
