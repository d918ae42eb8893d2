"""The WaveCatcher digitiser: binary events after four lines of text, or text with a line of voltages a channel."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import ReadError
from ...columns.base import CHUNK_VALUES, Chunk, Columns, Contents, Item, Roles
from ...faults import damaged_row
from ...limits import MAX_LINE_BYTES
from ...request import Request
from ..records import Records, fits

_MARK = re.compile(rb"\s*===[^\n]*(?i:DATA FILE SAVED|WaveCatcher|EVENT +\d+ +===)")
_BINARY = re.compile(
    rb"(?:===.*\n)*?=== DATA SAMPLES \[(\d{1,6})\].*?ACQUIRED: *(\d{1,3}).*?(?:MEASUREMENTS: *(\d).*)?\n"
)
_PERIOD = re.compile(rb"Sampling Period *[:=] *(\d+\.?\d*) *ps", re.I)
_CHANNEL = re.compile(r"=+ *CHANNEL *: *(\d+)|=+ *CH: *(\d+)")
_EVENT = [("event", "<i4"), ("epoch", "<f8"), ("_date", "<u4", (7,)), ("tdc", "<u8"), ("_channels", "<i4")]


def recognises(path: Path, head: bytes) -> bool:
    return _MARK.match(head) is not None


def _binary(path: str, header: re.Match[bytes], roles: Roles) -> Columns:
    samples, channels, offset = int(header[1]), int(header[2]), header.end()
    own: list[Any] = [("channel", "<i4"), ("_cell", "V8")]
    if header[3] == b"1":
        own.append(("_measurements", "V24"))
    first = np.dtype([*_EVENT, ("hits", [*own, ("samples", "<i2", (samples,))], (channels,))])
    if not samples * channels or not fits(path, offset, first.itemsize):
        raise ReadError("it ends inside its first event. Copy it again.")
    fields: list[Any] = list(_EVENT)
    constant = {"_channels": channels}
    for number in np.fromfile(path, first, 1, offset=offset)["hits"]["channel"][0].tolist():
        if f"_channel{number}" in constant:
            raise ReadError("its first event is not laid out as its header says. Let WaveCatcher save it as text.")
        fields += [*((f"_{name}{number}", kind) for name, kind in own), (f"samples_{number}", "<i2", (samples,))]
        constant[f"_channel{number}"] = number
    roles = replace(roles, time_stamp=("epoch", 1.0))
    return Records(path, offset, np.dtype(fields), constant, roles, "Read as WaveCatcher traces, in ADC codes.")


class _Text(Columns):
    seeks = True

    def __init__(self, path: str, roles: Roles) -> None:
        self._path, self.roles, self.notes = path, replace(roles, unit="V"), ["Read as WaveCatcher traces, in V."]
        first = next(self._events(), {})
        self._lengths = {name: len(line.split()) for name, line in first.items()}
        self.names = list(first)
        if not first:
            raise ReadError("it ends inside its first event. Copy it again.")

    def number_kind(self, name: str) -> str:
        return "f"

    def _events(self) -> Iterator[dict[str, str]]:
        """Each channel's line of voltages."""
        event, name = dict[str, str](), None
        with Path(self._path).open(encoding="latin-1") as file:
            for line in iter(lambda: file.readline(MAX_LINE_BYTES), ""):
                if line.startswith("=== EVENT"):
                    yield from filter(None, [event])
                    event, name = {}, None
                elif found := _CHANNEL.match(line):
                    name = f"samples_{found[1] or found[2]}"
                elif name:
                    event[name] = event.get(name, "") + line
        yield from filter(None, [event])

    def _parsed(self, event: dict[str, str]) -> Chunk | None:
        try:
            traces = {name: np.array(line.replace(",", ".").split(), float) for name, line in event.items()}
        except ValueError:
            return None
        return traces if {name: len(trace) for name, trace in traces.items()} == self._lengths else None

    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]:
        events, step = islice(enumerate(self._events()), *self.rows), CHUNK_VALUES // sum(self._lengths.values()) + 1
        while batch := list(islice(events, entries or step)):
            whole = []
            for index, event in batch:
                if traces := self._parsed(event):
                    whole.append(traces)
                elif index < batch[-1][0] or next(events, None):
                    raise damaged_row(f"event {index:,} is not laid out like the first", index, self.rows[0])
                else:
                    self.notes.append("The run ends inside an event, which was left out.")
            if whole:
                yield {name: np.array([traces[name] for traces in whole]) for name in names}


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with Path(path).open("rb") as file:
        head = file.read(4096)
    period, header = _PERIOD.search(head), _BINARY.match(head)
    roles = Roles(traces="samples_*", sample_time=(period and float(period[1]) / 1000) or None)
    yield {"": Item("traces", lambda: _binary(path, header, roles) if header and b"\0" in head else _Text(path, roles))}
