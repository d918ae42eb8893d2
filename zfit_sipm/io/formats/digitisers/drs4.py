"""The PSI DRS4 evaluation board: each channel's cell widths, then events of 1,024 16-bit samples a channel."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import ReadError
from ...columns.base import Contents, Item, Roles
from ...request import Request
from ..records import Records, fits

_CELLS = 1024
_EVENT = [("_mark", "S4"), ("event", "<u4"), ("_date", "<u2", (7,)), ("_centre", "<i2")]


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith((b"DRS2TIME", b"TIMEB#"))


def _header(path: str) -> tuple[dict[int, list[int]], float, int]:
    """The channels of each board, the mean width of a cell in ns, and where the events start."""
    boards: dict[int, list[int]] = {}
    widths = []
    with Path(path).open("rb") as file:
        file.seek(file.read(8).index(b"TIME") + 4)
        while (tag := file.read(4)) != b"EHDR":
            if len(tag) == 4 and tag.startswith(b"B#"):
                channels = boards.setdefault(int.from_bytes(tag[2:], "little"), [])
            elif boards and tag[:1] == b"C" and tag[1:].isdigit() and int(tag[1:]) not in channels:
                channels.append(int(tag[1:]))
                widths.append(np.fromfile(file, "<f4", _CELLS))
            else:
                raise ReadError("its DRS4 header is damaged, or no event follows it. Copy it again.")
        with np.errstate(all="ignore"):
            return boards, float(np.concatenate(widths).mean()) if widths else 0.0, file.tell() - 4


def _layout(boards: dict[int, list[int]], has_scalers: bool) -> np.dtype:
    fields: list[Any] = list(_EVENT)
    for board, channels in boards.items():
        fields.append((f"_board_{board}", "V8"))
        for channel in channels:
            name = f"samples_{board}_{channel}" if len(boards) > 1 else f"samples_{channel}"
            fields += [(f"_{name}", "V8" if has_scalers else "V4"), (name, "<u2", (_CELLS,))]
    return np.dtype(fields)


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    boards, width, offset = _header(path)
    # Older files have no scalers. Only the place of the second event shows that.
    older = _layout(boards, has_scalers=False)
    with Path(path).open("rb") as file:
        file.seek(offset + older.itemsize)
        is_older = file.read(4) in (b"EHDR", b"")
    layout = older if is_older else _layout(boards, has_scalers=True)
    if not any(boards.values()) or not fits(path, offset, layout.itemsize):
        raise ReadError("it ends inside its first event. Copy it again.")
    roles = Roles(traces="samples_*", sample_time=width if 0 < width < np.inf else None)
    note = "Read as DRS4 traces, in ADC codes and with cells of equal width."
    yield {"": Item("traces", lambda: Records(path, offset, layout, {"_mark": b"EHDR"}, roles, note))}
