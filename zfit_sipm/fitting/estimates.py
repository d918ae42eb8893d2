"""From a minimum to a result."""

from dataclasses import replace

import numpy as np

from ..gate import Gate
from ..likelihood.goodness import is_poor
from ..likelihood.minimiser import Minimum
from ..likelihood.uncertainty import unseen_limits
from ..parameters import DOMAIN, Options
from ..results.derived import derive
from ..results.flags import ordered
from ..results.result import FitResult
from ..window import Window
from .models import Model

_SHARP = 1e-3  # gains; the width of a threshold that lies just before the first bin


def result_at(
    minimum: Minimum, covariance: np.ndarray, index: int, model: Model, gate: Gate | None, window: Window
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
    matrix = np.pad(covariance[np.ix_(columns, columns)], (0, len(values) - len(columns)))
    errors = dict(zip(values, np.sqrt(np.diag(matrix)).tolist(), strict=True))
    at_bound = [name for name, full in zip(term.local_names, term.names, strict=True) if minimum.bounds_reached[full]]
    derived, derived_errors = derive(values, matrix, gate)
    chi2, bins = minimum.pearson[index]
    own = [column for column in columns if sum(column in other for other in minimum.likelihood.columns) == 1]
    ndf = bins - 1 - int(minimum.likelihood.free[own].sum())
    limits = {name: min(limit, DOMAIN[name][1]) for name, limit in unseen_limits(values, errors).items()}
    applies = {
        "at_bound": at_bound,
        "assumed_gate": gate is None and "mean_dark" in values,
        "poor_fit": is_poor(chi2, ndf),
    }
    applies |= {effect: effect in model.effects for effect in ("self_triggered", "threshold")}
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
        options=replace(term.options, polarity=window.polarity, landau_cut=Options.landau_cut),
        window=window,
        doubts={name: "at_bound" for name in at_bound if name not in limits},
    )
