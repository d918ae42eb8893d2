"""CAEN WaveDump's text files: lines of ``Name: value``, the record length first, and then the samples."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from ....errors import ReadError
from ...columns.base import CHUNK_VALUES, Chunk, Columns, Contents, Item, Roles
from ...faults import damaged_row
from ...request import Request
from ..records import fits

_FIELD = re.compile(r"^([A-Za-z][^:\n]*):[ \t]*(\S*)", re.M)
_COLUMNS = {"board": "BoardID", "channel": "Channel", "event": "Event Number", "time_tag": "Trigger Time Stamp"}


def recognises(path: Path, head: bytes) -> bool:
    return re.match(rb"Record Length: *\d{1,9}\s", head) is not None


class _Events(Columns):
    seeks = True

    def __init__(self, path: str) -> None:
        with Path(path).open(encoding="latin-1") as file:
            header = re.match(r"([A-Za-z].*\n)*", file.read(4096))
        assert header
        self._path, fields = path, dict(_FIELD.findall(header[0]))
        self._header, self._length = header[0].count("\n"), int(fields.get("Record Length", 0))
        if not fits(path, 0, 2 * self._length):
            raise ReadError("it ends inside its first event. Copy it again.")
        self.names = [*(name for name, field in _COLUMNS.items() if field in fields), "samples"]
        self.roles = Roles(channel="channel" if "channel" in self.names else None, traces="samples")
        self.notes = ["Read as WaveDump traces."]

    def number_kind(self, name: str) -> str:
        return "i"

    def _event(self, lines: list[str], index: int) -> Chunk:
        fields = dict(_FIELD.findall("".join(lines[: self._header])))
        try:
            if int(fields["Record Length"]) == self._length:
                numbers = {name: int(fields[_COLUMNS[name]]) for name in self.names[:-1]}
                return numbers | {"samples": np.array(lines[self._header :], dtype=np.float32)}
        except (KeyError, ValueError):
            pass
        fault = f"line {1 + index * len(lines)}: this event is not laid out like the first"
        raise damaged_row(fault, index, self.rows[0])

    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]:
        size, events = self._header + self._length, []
        with Path(self._path).open(encoding="latin-1") as file:
            for index, lines in islice(enumerate(iter(lambda: list(islice(file, size)), [])), *self.rows):
                if len(lines) == size:
                    events.append(self._event(lines, index))
                elif "".join(lines).strip():
                    self.notes.append("The run ends inside an event, which was left out.")
                if len(events) == (entries or CHUNK_VALUES // size + 1):
                    yield {name: np.array([event[name] for event in events]) for name in names}
                    events = []
        if events:
            yield {name: np.array([event[name] for event in events]) for name in names}


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    yield {"": Item("traces", lambda: _Events(path))}
