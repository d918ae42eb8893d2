"""Binary files whose events are records of one size."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..columns.base import Roles, Sliced
from ..faults import damaged_row


def fits(path: str | Path, offset: int, size: int) -> bool:
    """Whether a record of the size that the file claims can be in it."""
    return 0 < size <= min(Path(path).stat().st_size - offset, 2**31 - 1)


def cut_short(left: int) -> list[str]:
    return [f"The run ends inside an event, whose {left:,} bytes were left out."] if left else []


class Records(Sliced):
    """A field that starts with _ is no column. Those in ``constant`` must have the given value in every record."""

    def __init__(
        self, path: str, offset: int, layout: np.dtype, constant: Mapping[str, Any], roles: Roles, note: str
    ) -> None:
        self._path, self._offset, self._layout, self._constant, self.roles = path, offset, layout, constant, roles
        self.names = [name for name in layout.names or () if not name.startswith("_")]
        self.entries, left = divmod(Path(path).stat().st_size - offset, layout.itemsize)
        self.notes = [note, *cut_short(left)]
        self._last: tuple[int, int, Any] = (0, 0, np.zeros(0, layout))

    def number_kind(self, name: str) -> str:
        return str(self._layout[name].base.kind)

    def read(self, name: str, start: int, stop: int) -> Any:
        if self._last[:2] != (start, stop):
            offset = self._offset + start * self._layout.itemsize
            records = np.fromfile(self._path, self._layout, stop - start, offset=offset)
            for field, value in self._constant.items():
                if len(others := np.flatnonzero(records[field] != value)):
                    fault = (
                        f"event {start + others[0]:,} is not laid out like the first. If the record length was changed "
                        "or differs between channels, save a file for each"
                    )
                    raise damaged_row(fault, start + int(others[0]), self.rows[0])
            self._last = start, stop, records
        return self._last[2][name]
