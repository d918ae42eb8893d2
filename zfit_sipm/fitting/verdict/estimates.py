"""From a minimum to a result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...gate import Gate
from ...likelihood.free_heights import FreeHeights
from ...likelihood.goodness import is_poor
from ...likelihood.minimiser import Minimum
from ...likelihood.uncertainty import covariance, unseen_limits
from ...parameters import DOMAIN, Options, peak_width
from ...pedestal_run import PedestalRun
from ...results.derived import derive
from ...results.flags import ordered
from ...results.result import FitResult
from ...teeth import Teeth
from ...window import Window
from ..models import Model

_SHARP = 1e-3  # gains; the width of a threshold that lies just before the first bin
_REPLICAS = 30  # of a pedestal run, which give the error that it adds to an eighth


def from_pedestal_run(minimum: Minimum, run: PedestalRun, probe: Callable[[PedestalRun], Minimum]) -> np.ndarray:
    """The covariance from the run's own statistics: where other runs like it would have moved the minimum."""
    rng = np.random.default_rng(0)
    gradients = [probe(run.resampled(rng)).point.gradient for _ in range(_REPLICAS)]
    return np.cov(covariance(minimum) @ np.transpose(gradients))


def teeth_at(values: dict[str, float], polarity: int, heights: np.ndarray) -> Teeth:
    """The place and the width of each peak without its afterpulses and dark pulses."""
    widths = peak_width(values, np.arange(len(heights)))
    return Teeth(polarity * values["pedestal"], values["gain"], widths, heights, np.zeros(len(heights) - 1))


def result_at(
    minimum: Minimum, matrix: np.ndarray, index: int, model: Model, gate: Gate | None, window: Window
) -> FitResult:
    """Of one of a minimum's terms. If ``model`` has a threshold that was not fitted, it is where ``window`` starts."""
    term, columns = minimum.likelihood.terms[index], minimum.likelihood.columns[index]
    values = dict(zip(term.local_names, minimum.vector[columns].tolist(), strict=True))
    if "threshold" in model.effects and "threshold" not in values:
        width = _SHARP * values["gain"]
        values |= {
            "threshold": window.polarity * float(window.edges[np.isfinite(window.edges)][0] - 8 * width),
            "threshold_width": width,
        }
    matrix = np.pad(matrix[np.ix_(columns, columns)], (0, len(values) - len(columns)))
    errors = dict(zip(values, np.sqrt(np.diag(matrix)).tolist(), strict=True))
    at_bound = [name for name, full in zip(term.local_names, term.names, strict=True) if minimum.bounds_reached[full]]
    options, teeth = replace(term.options, landau_cut=Options.landau_cut), None
    if isinstance(term, FreeHeights):
        heights = term.basis(minimum.vector, minimum.grids[index]).heights
        options, teeth = replace(options, heights=tuple(heights.tolist())), teeth_at(values, window.polarity, heights)
    derived, derived_errors = derive(values, matrix, gate, options)
    chi2, bins = minimum.pearson[index]
    own = [column for column in columns if sum(column in other for other in minimum.likelihood.columns) == 1]
    ndf = bins - term.yields - int(minimum.likelihood.free[own].sum())
    limits = {name: min(limit, DOMAIN[name][1]) for name, limit in unseen_limits(values, errors).items()}
    applies = {
        "at_bound": at_bound,
        "assumed_gate": gate is None and "mean_dark" in values and not teeth,
        "poor_fit": is_poor(chi2, ndf),
    }
    applies |= {effect: effect in model.effects for effect in ("self_triggered", "threshold")}
    doubts = {name: "at_bound" for name in at_bound if name not in limits}
    if teeth:
        doubts |= {name: "free_heights" for name in ("crosstalk", "mean_dark") if name in values}
    return FitResult(
        model=model.name,
        flags=ordered({flag for flag in applies if applies[flag]}),
        values=values,
        errors=errors,
        covariance=matrix,
        limits=limits,
        at_bound=at_bound,
        derived=derived,
        derived_errors=derived_errors,
        chi2=chi2,
        ndf=ndf,
        nll=minimum.nll,
        gate=gate,
        options=options,
        teeth=teeth,
        window=window,
        doubts=doubts,
    )
