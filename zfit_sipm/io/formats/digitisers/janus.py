"""CAEN Janus text lists. Only an event's first line has its time stamp and number, so lines align from the right."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...columns.base import Contents, Item, Roles
from ...request import Request
from ..text.encoding import decoded
from ..text.table import TextColumns

_TITLES = re.compile(r"^[ \t]*Tstamp_us[ \t]+TrgID[ \t]+(Brd[ \t]+Ch[ \t].*)$", re.M)


def recognises(path: Path, head: bytes) -> bool:
    return _TITLES.search(decoded(head)) is not None


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with Path(path).open("rb") as file:
        names = _TITLES.findall(decoded(file.read(4096)))[0].split()
    first_line = re.compile(rf"^[ \t]*[\dT]\S*[ \t]+\S+(?=(?:[ \t]+\S+){{{len(names)}}}[ \t]*$)", re.M)
    columns = TextColumns(path, title, decimal=".", prepare=lambda block: first_line.sub("", block))
    columns.roles = Roles(
        next((name for name in ("HG", "LG", "ToT_LSB") if name in names), None), "Ch", "Brd", "events"
    )
    columns.notes.append("Read as a Janus list, without Tstamp_us and TrgID.")
    yield {"": Item("table", lambda: columns)}
