"""CAEN Janus text lists. Only an event's first line has its time stamp and number, before or after the hit's cells."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....errors import listing
from ...columns.base import Contents, Item, Roles
from ...request import Request
from ..encoding import decoded
from ..text.table import TextColumns

_TITLES = re.compile(r"^(?=.*Tstamp_us)(.*?)\b(Brd[ \t]+Ch\b.*?)[ \t]*(Tstamp_us.*)?$", re.M)
_CHARGES = ("HG", "LG", "ToT_LSB", "ToT_ns")


def recognises(path: Path, head: bytes) -> bool:
    return _TITLES.search(decoded(head)) is not None


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with Path(path).open("rb") as file:
        before, names, after = (part.split() for part in _TITLES.findall(decoded(file.read(4096)))[0])
    stamp = r"\d+[.,]\d*"
    leading = re.compile(rf"^[ \t]*{stamp}(?:[ \t]+\S+){{{max(len(before) - 1, 0)}}}", re.M)
    hit = rf"^([ \t]*\d+(?:[ \t]+\S+){{{len(names) - 1}}})"
    trailing = re.compile(rf"{hit}(?:[ \t]+-)*(?:[ \t]+{stamp}(?:[ \t]+\S+){{{max(len(after) - 1, 0)}}})?[ \t]*$", re.M)

    def hits_alone(block: str) -> str:
        block = leading.sub("", block) if before else block
        block = trailing.sub(r"\1", block) if after or "-" in block else block
        return re.sub(r"(?<=[ \t])-(?!\S)", "nan", block)

    columns = TextColumns(path, title, ".", hits_alone, names)
    first = columns.preview(columns.numeric)
    charge = next((name for name in _CHARGES if name in first and np.isfinite(first[name]).any()), None)
    columns.roles = Roles(charge, "Ch", "Brd", "events")
    columns.notes.append(f"Read as a Janus list, without {listing([*before, *after])}.")
    yield {"": Item("table", lambda: columns)}
