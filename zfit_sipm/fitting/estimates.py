"""From a minimum to the numbers of a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..gate import Gate
from ..likelihood.minimiser import Minimum
from ..likelihood.uncertainty import unseen_limits
from ..results.derived import derive


def estimates(minimum: Minimum, covariance: np.ndarray, index: int, gate: Gate | None) -> dict[str, Any]:
    """The fields of a result that follow from the parameters of one of a minimum's terms."""
    names, columns = minimum.likelihood.terms[index].local_names, minimum.likelihood.columns[index]
    matrix = covariance[np.ix_(columns, columns)]
    values = dict(zip(names, minimum.vector[columns].tolist(), strict=True))
    errors = dict(zip(names, np.sqrt(np.diag(matrix)).tolist(), strict=True))
    stopped = minimum.coordinates.at_bound(minimum.vector) * minimum.likelihood.free
    derived, derived_errors = derive(values, matrix, gate)
    return {
        "values": values,
        "errors": errors,
        "covariance": matrix,
        "limits": unseen_limits(values, errors),
        "at_bound": [name for name, stuck in zip(names, stopped[columns], strict=True) if stuck],
        "derived": derived,
        "derived_errors": derived_errors,
        "nll": minimum.nll,
        "gate": gate,
    }


def flags_of_estimates(found: Mapping[str, Any]) -> set[str]:
    applies = {"at_bound": found["at_bound"], "assumed_gate": found["gate"] is None and "mean_dark" in found["values"]}
    return {flag for flag in applies if applies[flag]}
