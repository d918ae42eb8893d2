"""What the user asked the reader for."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..channel import Channel
from ..errors import IgnoredOptionWarning, ReadError, listing
from .limits import MAX_BINS, check_limit

KINDS = ("counts", "events", "channels", "waveform", "pulses", "staircase")


def _is_stretch(ends: Any) -> bool:
    return np.shape(ends) == (2,) and 0 <= ends[0] < ends[1] < math.inf and all(end == int(end) for end in ends)


@dataclass(frozen=True)
class Request:
    """The options of :func:`zfit_sipm.read_spectra`."""

    key: str | None = None
    branch: str | Sequence[str] | None = None
    channel: int | str | Iterable[int | str] | None = None
    cut: str | None = None
    window: tuple[int, int] | None = None
    baseline: tuple[int, int] | None = None
    polarity: int | None = None
    channel_branch: str | None = None
    group_by: str | None = None
    kind: str | None = None
    axis: Any = None
    chunk_entries: int | None = None
    pool: bool = False
    channel_axis: str | None = None
    decimal: str | None = None
    sample_time: float | None = None
    record_length: int | None = None
    rows: tuple[int, int] | None = None
    signal: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.channel, Iterable) and not isinstance(self.channel, str):
            object.__setattr__(self, "channel", list(self.channel))
        if self.kind not in (None, *KINDS):
            raise ReadError(f"The kind '{self.kind}' is unknown. Choose from: {listing(KINDS)}.")
        if self.signal not in (None, "charge", "height"):
            raise ReadError(f"signal is {self.signal!r}. Give 'charge', 'height', or leave it out.")
        if self.channel_axis not in (None, "x", "y"):
            raise ReadError(f"channel_axis is {self.channel_axis!r}. Give x or y.")
        if self.decimal not in (None, ".", ","):
            raise ReadError(f"decimal is {self.decimal!r}. Give a dot or a comma.")
        if self.sample_time is not None and not 0 < self.sample_time < math.inf:
            raise ReadError(f"The sample time is {self.sample_time}. Give the ns between two samples.")
        if self.record_length is not None and self.record_length < 1:
            raise ReadError(f"The record length is {self.record_length}. Give the number of samples in a trace.")
        if self.kind == "pulses":
            self.refuse("--kind pulses, which finds its own", "window", "baseline")
        if self.kind == "staircase":
            self.refuse("a staircase", "window", "baseline", "axis", "sample_time", "record_length", "signal")
        if self.pool and self.group_by:
            raise ReadError("--pool sums what --group-by keeps apart. Give one of them.")
        if self.polarity not in (None, 1, -1):
            raise ReadError(f"polarity is {self.polarity}. Give +1 or -1.")
        if self.chunk_entries is not None and self.chunk_entries < 1:
            raise ReadError(f"chunk_entries is {self.chunk_entries}. Give a positive number.")
        for name in ("window", "baseline"):
            if (samples := getattr(self, name)) is not None and not _is_stretch(samples):
                raise ReadError(f"The {name} is {tuple(samples)}. Give whole sample numbers, 0 ≤ START < STOP.")
        if self.rows is not None:
            if not _is_stretch(self.rows):
                raise ReadError(f"The rows are {self.rows}. Give two whole numbers, 0 ≤ FIRST < STOP.")
            object.__setattr__(self, "rows", (int(self.rows[0]), int(self.rows[1])))
        if self.axis is not None:
            check_limit(len(self.axis), MAX_BINS, "bins", "Use a coarser axis.")

    @property
    def branches(self) -> list[str]:
        return [self.branch] if isinstance(self.branch, str) else list(self.branch or ())

    @property
    def channels(self) -> list[str]:
        if self.channel is None:
            return []
        return [str(one) for one in (self.channel if isinstance(self.channel, list) else [self.channel])]

    @property
    def wants_traces(self) -> bool:
        return bool(self.window or self.baseline or self.kind in ("waveform", "pulses"))

    def wants(self, name: str, among: Sequence[str] | None = None) -> bool:
        """A channel is chosen by its whole name, or by the number that ends it."""
        among = self.channels if among is None else among
        return not among or name in among or str(Channel.of(name).number) in among

    def check_found(self, available: Sequence[str]) -> None:
        for wanted in self.channels:
            if not any(self.wants(name, [wanted]) for name in available):
                raise ReadError(f"There is no channel {wanted}. Choose from: {listing(available)}.")

    def refuse(self, what: str, *options: str) -> None:
        """An option that cannot apply is never ignored."""
        for option in options:
            if getattr(self, option) is not None:
                raise ReadError(f"--{option.replace('_', '-')} does not apply to {what}. Leave it out.")

    def ignore(self, what: str, *options: str) -> None:
        """The same for an option that earlier releases accepted, so that no program breaks."""
        for option in options:
            if getattr(self, option) is not None:
                warnings.warn(
                    f"--{option} does not apply to {what}, and is ignored.", IgnoredOptionWarning, stacklevel=4
                )


OF_EVENTS = ("cut", "window", "baseline", "channel_branch", "group_by", "sample_time", "rows")
