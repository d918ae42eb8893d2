"""Many events: from hits in a ROOT file, through a fit each, back to a tree."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
from iminuit import Minuit

from ..errors import DataError, ReadError
from ..files import write_tree
from ..io import formats
from ..io.columns.base import Columns
from ..io.faults import naming
from ..io.meaning.choice import choose
from ..io.request import Request
from ..progress import progress_bar
from .likelihood import Event, EventLikelihood

Values = Mapping[str, float]
Limits = Mapping[str, tuple[float | None, float | None]]


def read_hits(
    path: str | Path, *, key: str | None = None, channel: str = "channel", time: str = "time", charge: str = "charge"
) -> ak.Array:
    """A tree's three jagged branches, as records with the fields ``channel``, ``time`` and ``charge``."""
    path, branches = os.fspath(path), {"channel": channel, "time": time, "charge": charge}
    request = Request(key, list(branches.values()))
    with naming(path), formats.opened(path, request) as contents:
        columns = next(iter(choose(contents, request).values())).load()
        if not isinstance(columns, Columns):
            raise ReadError("it holds histograms. Give a file with a tree of hits.")
        names = {field: columns.require(name) for field, name in branches.items()}
        chunks = list(columns.chunks(names.values()))
        return ak.Array({field: ak.concatenate([one[name] for one in chunks] or [[]]) for field, name in names.items()})


def _fit_event(objective: Any, event: Event, start: Values, limits: Limits) -> dict[str, Any]:
    last: dict[bytes, Any] = {}

    def evaluate(vector: np.ndarray) -> Any:
        # Minuit asks for the value and for the gradient at the same place.
        if (place := vector.tobytes()) not in last:
            last.clear()
            last[place] = [part.numpy() for part in objective(np.array(vector), event)]
        return last[place]

    minuit = Minuit(lambda x: evaluate(x)[0], list(start.values()), grad=lambda x: evaluate(x)[1], name=list(start))
    minuit.errordef = Minuit.LIKELIHOOD
    for name, bounds in limits.items():
        minuit.limits[name] = bounds
    minuit.migrad().hesse()
    row = {"valid": minuit.valid and minuit.accurate, "hits": len(event.channel), "nll": minuit.fval}
    for name in start:
        row[name], row[f"{name}_error"] = minuit.values[name], minuit.errors[name]
    return row


def fit_events(
    likelihood: EventLikelihood,
    hits: Any,
    start: Values | Callable[[np.ndarray, np.ndarray, np.ndarray], Values],
    *,
    limits: Limits | None = None,
    progress: bool = True,
) -> ak.Array:
    """Fit each event with Minuit. The likelihood is traced once for all of them.

    Args:
        likelihood: The detector and its light model.
        hits: An awkward array with ``channel``, ``time`` and ``charge``, a list of each an event.
        start: The light model's parameters with start values, or ``start(channel, time, charge)`` that gives them.
        limits: ``(low, high)`` by parameter. They should keep the light from turning negative.
        progress: Show a progress bar, on a terminal.

    Returns:
        A record for each event: each parameter and its ``_error``, ``valid``, ``hits`` and ``nll``. An
        event without hits is not valid and has NaN values.
    """
    rows = []
    with progress_bar("Reconstructing", len(hits["channel"]), progress) as advance:
        for number, arrays in enumerate(zip(hits["channel"], hits["time"], hits["charge"], strict=True)):
            channel, time, charge = map(np.asarray, arrays)
            try:
                event = likelihood.prepare(channel, time, charge)
            except DataError as error:
                raise DataError(f"Event {number}: {error}") from None
            if len(event.channel):
                begin = start(channel, time, charge) if callable(start) else start
                rows.append(_fit_event(likelihood.objective(tuple(begin)), event, begin, limits or {}))
            else:
                rows.append({"valid": False, "hits": 0})
            advance(1)
    fields = dict.fromkeys(
        ["valid", "hits", *(name for row in [*rows, {} if callable(start) else start] for name in row)]
    )
    return ak.Array({name: np.array([row.get(name, np.nan) for row in rows]) for name in fields})


def write_events(path: str | Path, events: ak.Array, *, tree: str = "events") -> None:
    """Write records, such as the fitted events, as a TTree with a branch for each field."""
    write_tree(path, tree, {name: events[name] for name in events.fields})
