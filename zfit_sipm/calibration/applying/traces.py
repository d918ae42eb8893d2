"""Summing a channel's traces as they were calibrated, and checking that its pulses still lie in that window."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...io.traces.windows import Rows, integrated, pulse_in
from ...waveforms.integration import Integrator

_FEWEST = 100  # traces, for a mean pulse
_MOST = 5000


class Summer:
    """With a result's ``integration``, moved by ``delay`` samples.

    Attributes:
        late: By how many samples the pulses come later than they did, once enough have been seen.
        loss: The share of the charge that this costs.
    """

    def __init__(self, integration: Mapping[str, Any], delay: int) -> None:
        given = {name: value for name, value in integration.items() if name != "edge"}
        start, stop = given["window"]
        self._integrator = replace(Integrator(**given), window=(max(start + delay, 0), max(stop + delay, 1)))
        if (baseline := self._integrator.baseline) and delay < 0 and baseline[1] <= start:
            first, last = (end + delay for end in baseline)
            self._integrator = replace(self._integrator, baseline=(max(first, 0), max(last, 1)))
        self._edge = integration["edge"] + delay if "edge" in integration else None
        self._first: list[np.ndarray] = []
        self.late, self.loss, self.clipped, self.short = 0.0, 0.0, 0, 0

    def check(self) -> None:
        """On the traces that have been kept for it."""
        edge, self._edge, kept, self._first = self._edge, None, self._first, []
        if edge is None or sum(map(len, kept)) < _FEWEST:
            return
        traces = np.concatenate([part[:, : min(part.shape[1] for part in kept)] for part in kept])
        if not (pulse := pulse_in(traces, self._integrator.polarity)).is_clear:
            return
        self.late, window = pulse.edge - edge, np.array(self._integrator.window) - pulse.start
        if self._integrator.signal == "height":
            now, then = (
                pulse.shape[slice(*np.clip(window + shift, 0, None))].max(initial=0) for shift in (0, round(self.late))
            )
        else:
            held = np.append(0, np.cumsum(pulse.shape))
            now, then = (np.diff(np.interp(window + shift, np.arange(len(held)), held))[0] for shift in (0, self.late))
        self.loss = float(1 - now / then) if then > 0 else 0.0

    def __call__(self, rows: Rows) -> np.ndarray:
        """A trace that is clipped or too short gives NaN."""
        if self._edge is not None and len(traces := rows.whole()[:_MOST]):
            self._first.append(traces)
            if sum(map(len, self._first)) >= _MOST / 2:
                self.check()
        self._integrator = self._integrator.knowing_clip(rows.traces, rows.chosen)
        found = integrated(self._integrator, rows)
        self.clipped, self.short = (
            self.clipped + int(found.clipped.sum()),
            self.short + int(np.isnan(found.values).sum()),
        )
        return np.where(found.clipped, np.nan, found.values)
